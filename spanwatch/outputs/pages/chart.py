"""The geometry of a chart, which `charts.html` draws as SVG.

Pages are made inside the service, where matplotlib would take a second from ingest for each one.
Positions are shares of the plot's size, so a chart fits any screen while its text keeps its size.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, TypeAlias

from spanwatch.outputs.pages.scales import Scale, ScaleKind, scale_for

Values: TypeAlias = Sequence[float | None]  # None is a gap
Style: TypeAlias = Literal["line", "thin", "dots", "marks", "band", "limit", "other"]

_SIZE = 1000  # of the view box in `charts.html`


@dataclass(frozen=True)
class Trace:
    style: Style
    x: Values
    y: Values
    label: str = ""
    upper: Values | None = None  # of a band, whose lower edge is `y`


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    paths: list[tuple[Style, str]]
    legend: list[tuple[Style, str]]
    x_ticks: list[tuple[str, str]]  # position and text
    y_ticks: list[tuple[str, str]]
    x_label: str
    moments: list[str]  # the positions of vertical lines


def chart(
    title: str,
    traces: Iterable[Trace],
    *,
    note: str = "",
    x_kind: ScaleKind = "linear",
    y_kind: ScaleKind = "linear",
    x_label: str = "",
    x_covers: Iterable[float] = (),
    y_covers: Iterable[float] = (),
    moments: Iterable[float] = (),
) -> Chart | None:
    """Lay out the traces that hold anything; without any there is no chart."""
    drawn = [(trace, runs) for trace in traces if (runs := _runs(trace))]
    points = [point for _, runs in drawn for run in runs for point in run]
    if not points:
        return None
    across = scale_for([*x_covers, *(point[0] for point in points)], x_kind, rounded=False)
    up = scale_for([*y_covers, *(y for point in points for y in point[1:])], y_kind, rounded=True)
    return Chart(
        title=title,
        note=note,
        paths=[(trace.style, _path(trace.style, runs, across, up)) for trace, runs in drawn],
        legend=list(dict.fromkeys((trace.style, trace.label) for trace, _ in drawn if trace.label)),
        x_ticks=[(f"{across.share(value):z.2%}", text) for value, text in across.ticks],
        y_ticks=[(f"{1 - up.share(value):z.2%}", text) for value, text in up.ticks],
        x_label=x_label,
        moments=[f"{across.share(x):.2%}" for x in moments if across.low <= x <= across.high],
    )


def _runs(trace: Trace) -> list[list[tuple[float, ...]]]:
    """Split a trace at its gaps, so that no line is drawn where nothing is known."""
    columns = (trace.x, trace.y) if trace.upper is None else (trace.x, trace.y, trace.upper)
    rows = (tuple(value for value in row if value is not None) for row in zip(*columns, strict=False))
    return [list(run) for whole, run in groupby(rows, lambda row: len(row) == len(columns)) if whole]


def _path(style: Style, runs: list[list[tuple[float, ...]]], across: Scale, up: Scale) -> str:
    def at(x: float, y: float) -> str:
        return f"{_SIZE * across.share(x):.1f} {_SIZE * (1 - up.share(y)):.0f}"

    if style in ("dots", "marks", "other"):
        # A stroke of almost no length, with round ends, stays round however the chart is stretched.
        return "".join(f"M{at(*point)}h.01" for run in runs for point in run)
    if style == "band":
        outlines = (
            [at(x, low) for x, low, _ in run] + [at(x, top) for x, _, top in run[::-1]] for run in runs
        )
        return "".join(f"M{' '.join(outline)}z" for outline in outlines)
    return "".join(f"M{' '.join(at(*point) for point in run)}h.01" for run in runs)
