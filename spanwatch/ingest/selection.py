"""Name the traces of one or several files, and choose the accelerations among them."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain, count, pairwise
from pathlib import PurePath

from spanwatch.core.errors import InputError
from spanwatch.core.spelling import listing
from spanwatch.core.table.cells import clean
from spanwatch.core.units import is_raw
from spanwatch.ingest.traces import Request, Trace


def name_traces(traces: list[Trace]) -> tuple[list[Trace], list[str]]:
    """Give each channel a name of its own. Traces that follow one another in time share theirs."""
    corrected = {trace.name for trace in traces if not trace.uncorrected and not trace.other_kind}
    traces = [trace for trace in traces if not (trace.uncorrected and trace.name in corrected)]
    channels = _channels(traces)
    uses = Counter(channel[0].name for channel in channels if not channel[0].other_kind)
    several_files = len({trace.file for trace in traces}) > 1
    numbers = (str(number) for number in count(1) if str(number) not in uses)
    taken: set[str] = set()
    named: list[Trace] = []
    renamed = []
    # Accelerations choose their names first.
    for channel in sorted(channels, key=lambda channel: bool(channel[0].other_kind)):
        first = channel[0]
        name = first.name or next(numbers)
        if first.name and uses[name] > 1 and several_files:
            name = f"{PurePath(first.file).stem}/{name}"
        name = next(
            free for free in chain([name], (f"{name} ({copy})" for copy in count(2))) if free not in taken
        )
        if first.name not in ("", name) and not first.other_kind:
            renamed.append(name)
        taken.add(name)
        named += (replace(trace, name=name) for trace in channel)
    return named, [f"channels that shared a name are now {listing(renamed, 6)}"] if renamed else []


def _channels(traces: list[Trace]) -> list[list[Trace]]:
    """Group the stretches of each channel: by name or, without one, by place in their files."""
    places: Counter[tuple[str, bool]] = Counter()
    groups: dict[tuple[str | int, bool], list[Trace]] = defaultdict(list)
    for trace in traces:
        is_other = bool(trace.other_kind)
        places[trace.file, is_other] += not trace.name
        groups[trace.name or places[trace.file, is_other], is_other].append(trace)
    channels = [
        part
        for group in groups.values()
        for part in ([[one] for one in group] if _overlap(group) else [group])
    ]
    position = {trace: index for index, trace in enumerate(traces)}
    return sorted(channels, key=lambda channel: position[channel[0]])


def _overlap(traces: list[Trace]) -> bool:
    """Tell whether traces of one name are different channels, and not stretches of one."""
    if len(traces) == 1:
        return False
    spans = sorted(
        (trace.timing.start_ns, trace.timing.end_ns(len(trace.values))) for trace in traces if trace.timing
    )
    if len(spans) < len(traces):
        return True
    return any(
        end - later > (end - start) / 2 and not _is_seed(traces)
        for (start, end), (later, _) in pairwise(spans)
    )


def _is_seed(traces: list[Trace]) -> bool:
    """A SEED code names one sensor in the world, so a repeat is the same data sent twice."""
    return traces[0].name.count(".") == 3 and bool(traces[0].aliases)


def choose(traces: list[Trace], request: Request) -> tuple[list[Trace], list[Trace]]:
    """Return the traces to use, and those left out, each with its reason in `other`."""
    if request.channels is not None:
        chosen = [
            replace(trace, name=name)
            for name in dict.fromkeys(request.channels)
            for trace in _called(name, traces)
        ]
        used = {id(trace.values) for trace in chosen}
        return chosen, [
            replace(trace, other="not asked for") for trace in traces if id(trace.values) not in used
        ]
    stating = {trace.file for trace in traces if trace.scale_ms2 and not trace.other_kind}
    reasons = [_reason(trace, trace.file in stating, request) for trace in traces]
    return (
        [trace for trace, reason in zip(traces, reasons, strict=True) if reason is None],
        [replace(trace, other=reason) for trace, reason in zip(traces, reasons, strict=True) if reason],
    )


def _reason(trace: Trace, others_state_units: bool, request: Request) -> str | None:
    if trace.other_kind or trace.scale_ms2 or not others_state_units:
        return trace.other_kind
    if is_raw(trace.unit):
        return f"in {trace.unit}, beside accelerations"
    return None if request.unit else "without a unit, beside accelerations"


def _called(name: str, traces: list[Trace]) -> list[Trace]:
    wanted = clean(name)
    found = (
        [trace for trace in traces if trace.name == wanted]
        or [trace for trace in traces if wanted in trace.aliases]
        or [trace for trace in traces if trace.name.casefold() == wanted.casefold()]
    )
    found = [trace for trace in found if not trace.other_kind] or found
    if len(names := sorted({trace.name for trace in found})) > 1:
        raise InputError(
            f"{found[0].file}: {name!r} may mean {names[0]!r} or {names[1]!r}; use the full name"
        )
    return found
