"""Commands that read and describe records."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from spanwatch.cli.output import JsonFlag, number, print_json, print_table, warn
from spanwatch.cli.record_options import ChannelsOption, RateOption, ReadAsOption, UnitOption, load_channels
from spanwatch.core.serial import Json

commands = typer.Typer()

RecordFiles = Annotated[
    list[Path],
    typer.Argument(metavar="RECORD...", help="A file, an archive, a folder, or several files of one record."),
]


@commands.command()
def info(
    paths: RecordFiles,
    rate: RateOption = None,
    unit: UnitOption = None,
    channels: ChannelsOption = None,
    read_as: ReadAsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a record's channels, and how they were read."""
    from spanwatch.ingest.summary import describe

    summary = describe(load_channels(paths, rate, unit, channels, read_as=read_as))
    for note in summary["notes"]:
        warn(f"Note: {note}")
    if as_json:
        print_json(summary)
    else:
        _print_channels(summary)


def _print_channels(summary: Json) -> None:
    columns: dict[str, Callable[[Json], str]] = {
        "Channel": lambda channel: channel["name"],
        "Rate (Hz)": lambda channel: number(channel["rate_hz"], ".6g"),
        "Samples": lambda channel: f"{channel['samples']:,}",
        "Missing": lambda channel: f"{channel['missing']:,}" if channel["missing"] else "",
        "Peak (m/s2)": lambda channel: number(channel["peak_ms2"], ".4g"),
        "Stored in": lambda channel: channel["stored_unit"] or "",
        "Start": lambda channel: channel["start"] or "",
        "Description": lambda channel: channel["description"] or "",
    }
    channels = summary["channels"]
    shown = {title: cell for title, cell in columns.items() if any(map(cell, channels))}
    if channels:
        title = (
            f"{', '.join(summary['formats'])}, {max(channel['duration_s'] for channel in channels):,.6g} s"
        )
        if len(starts := {channel["start"] for channel in channels}) == 1 and "Start" in shown:
            del shown["Start"]
            title += f" from {starts.pop()}"
        print_table(title, list(shown), ([cell(channel) for cell in shown.values()] for channel in channels))
    if summary["left_out"]:
        rows = (
            (
                other["name"],
                number(other["rate_hz"], ".6g"),
                f"{other['samples']:,}",
                other["stored_unit"] or "",
                other["reason"],
            )
            for other in summary["left_out"]
        )
        print_table("Left out", ("Column", "Rate (Hz)", "Samples", "Stored in", "Reason"), rows)
