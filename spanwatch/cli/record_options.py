"""The options of every command that reads a record, and the one way to load it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanwatch.cli.output import warn
from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError
from spanwatch.core.record import Record
from spanwatch.core.spelling import suggestion
from spanwatch.core.table import Hints

if TYPE_CHECKING:
    from spanwatch.ingest.reading import Reading

RateOption = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sampling rate, for files that do not state it."),
]
UnitOption = Annotated[
    str | None,
    typer.Option(
        "--unit", metavar="UNIT", help="The unit (g, m/s2, gal...), for files that do not state it."
    ),
]
ChannelsOption = Annotated[
    str | None,
    typer.Option("--channels", metavar="A,B", help="Take these channels only, whatever they look like."),
]
ReadAsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--read-as",
        metavar="HINT",
        help="Settle an ambiguous file: decimal-comma, decimal-point, day-first, month-first, "
        "sheet=NAME, variable=NAME, or a code page such as cp1251. May be repeated.",
    ),
]


def load_record(
    paths: Path | Sequence[Path],
    rate: float | None,
    unit: str | None,
    channels: str | None = None,
    *,
    read_as: Sequence[str] | None = None,
    bridge: Bridge | None = None,
    require_unit: bool = False,
) -> Record:
    """Read one record and print what was assumed. With a bridge, read its channels, calibrated."""
    from spanwatch.ingest.reading import to_record

    reading = load_channels(
        paths, rate, unit, channels, read_as=read_as, bridge=bridge, require_unit=require_unit
    )
    record = to_record(reading)
    for note in record.notes:
        warn(f"Note: {note}")
    return record


def load_channels(
    paths: Path | Sequence[Path],
    rate: float | None,
    unit: str | None,
    channels: str | None = None,
    *,
    read_as: Sequence[str] | None = None,
    bridge: Bridge | None = None,
    require_unit: bool = False,
) -> "Reading":
    from spanwatch.ingest.reading import read_channels
    from spanwatch.ingest.traces import Request

    asked = [name.strip() for name in (channels or "").split(",") if name.strip()]
    wanted = asked or (bridge.channels() if bridge else None) or None
    request = Request(rate, unit, wanted, bridge.sensors if bridge else (), Hints.parse(read_as))
    reading = read_channels([paths] if isinstance(paths, Path) else paths, request, require_unit)
    found = [channel.trace.name for channel in reading.channels]
    for name in asked:
        if name not in found:
            known = dict.fromkeys(found + [trace.name for trace in reading.left_out])
            raise InputError(f"{reading.label}: no channel is called {name!r}; {suggestion(name, known)}")
    return reading
