"""Name the traces of one or several files, and choose the accelerations among them."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

from spanwatch.core.errors import InputError
from spanwatch.core.table.cells import clean
from spanwatch.core.units import is_raw
from spanwatch.ingest.traces import Request, Trace


def name_traces(traces: list[Trace]) -> tuple[list[Trace], list[str]]:
    """Give each channel a name of its own. Traces that follow one another in time share theirs."""
    corrected = {trace.name for trace in traces if not trace.uncorrected and not trace.other_kind}
    traces = [trace for trace in traces if not (trace.uncorrected and trace.name in corrected)]
    places: Counter[tuple[str, bool]] = Counter()
    groups: dict[tuple[str, int, bool], list[int]] = defaultdict(list)
    for index, trace in enumerate(traces):
        is_other = bool(trace.other_kind)
        places[trace.file, is_other] += not trace.name
        groups[trace.name, 0 if trace.name else places[trace.file, is_other], is_other].append(index)
    clashing = {
        index for group in groups.values() if _overlap([traces[at] for at in group]) for index in group
    }
    several_files = len({trace.file for trace in traces}) > 1
    names: dict[int, str] = {}
    notes, numbered = [], 0
    for (name, _, is_other), group in sorted(groups.items(), key=lambda item: item[0][2]):
        for index in group if name else ():
            taken = index in clashing or (is_other and (name, 0, False) in groups)
            names[index] = (
                _distinct(traces[index], group.index(index), several_files and not is_other)
                if taken
                else name
            )
        if name and group[0] in clashing and not is_other:
            notes.append(
                f"{len(group)} channels are called {name!r}; they are now {', '.join(names[at] for at in group[:4])}"
            )
    first_of = {
        index: index if index in clashing else group[0] for group in groups.values() for index in group
    }
    for index in sorted(
        set(range(len(traces))) - set(names), key=lambda at: (bool(traces[at].other_kind), at)
    ):
        if first_of[index] == index:
            numbered += 1
            while str(numbered) in names.values():
                numbered += 1
        names[index] = names.get(first_of[index], str(numbered))
    return [replace(trace, name=names[index]) for index, trace in enumerate(traces)], notes


def _distinct(trace: Trace, position: int, by_file: bool) -> str:
    if trace.other_kind and trace.unit:
        return f"{trace.name} [{trace.unit}]"
    return f"{PurePath(trace.file).stem}/{trace.name}" if by_file else f"{trace.name} ({position + 1})"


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
