"""Take a stretch of time, or an event, out of the archive and into a file."""

from pathlib import Path

from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError
from spanwatch.core.spelling import suggestion
from spanwatch.core.times import DAY_NS, format_time
from spanwatch.ingest.archive import ArchiveReader
from spanwatch.ingest.limits import LATEST_TIME_NS
from spanwatch.ingest.writing import write_csv, write_miniseed
from spanwatch.service.events.ledger import load_ledger
from spanwatch.store import Store

_MINISEED = (".mseed", ".miniseed", ".ms")


def export_waveforms(
    data_dir: Path, bridge: Bridge, what: str | tuple[int | None, int | None], out: Path
) -> list[Path]:
    """Write an event, given by its id, or a span of time. Return the files written."""
    if out.suffix.lower() not in (".csv", *_MINISEED):
        raise InputError(f"{out}: the name must end in .csv or .mseed")
    start_ns, end_ns = _event_span(data_dir, bridge.name, what) if isinstance(what, str) else what
    with ArchiveReader(data_dir, readonly=True) as archive:
        extent = archive.extent(
            bridge.name, max(start_ns or 0, 0), min(end_ns or LATEST_TIME_NS, LATEST_TIME_NS)
        )
        if extent and extent[1] - extent[0] > DAY_NS:
            first, last = map(format_time, extent)
            raise InputError(
                f"the samples run from {first} to {last}; choose at most a day with --start and --end"
            )
        record = extent and archive.read(bridge.name, *extent, bridge.channels())
    if record is None:
        raise InputError(f"the archive holds no samples of {bridge.name} in that time")
    out.parent.mkdir(parents=True, exist_ok=True)
    if out.suffix.lower() in _MINISEED:
        return [out, write_miniseed(record, out, bridge)]
    write_csv(record, out)
    return [out]


def _event_span(data_dir: Path, bridge: str, event_id: str) -> tuple[int, int]:
    with Store(data_dir, readonly=True) as store:
        entries = load_ledger(store, bridge).entries
    if event_id not in entries:
        raise InputError(f"{bridge} has no event {event_id!r}; {suggestion(event_id, entries)}")
    return entries[event_id].start_ns, entries[event_id].end_ns
