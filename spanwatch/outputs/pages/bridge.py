"""One bridge: its state, and the evidence for it."""

from functools import lru_cache
from typing import Any

from spanwatch.core.bridge import Bridge
from spanwatch.core.capabilities import missing
from spanwatch.core.times import DAY_NS
from spanwatch.outputs.api import newest_results
from spanwatch.outputs.pages import briefs, curves, drawing, histories
from spanwatch.outputs.pages.chart import Chart
from spanwatch.outputs.pages.shapes import shape_charts
from spanwatch.store import Kind, Result, Store
from spanwatch.store.findings import segment_findings

_MOST_POINTS = 300  # of a history; a longer one is sampled evenly
_MOST_ROWS = 50
_USUAL_DAYS = 30
_FEWEST_POINTS = 20
_SHOWN = (Kind.WINDOW, Kind.TREND, Kind.POSTERIOR, Kind.DAMAGE, Kind.RELIABILITY, Kind.FORECAST)


def period_start(store: Store, bridge: str, days: int | None) -> int | None:
    """Count back from the newest window. Unless `days` is given, a sparse record is shown whole."""
    newest = store.history(bridge, Kind.TREND, limit=_FEWEST_POINTS)
    if not newest or days == 0:
        return None
    start_ns = newest[-1].time_ns - (days or _USUAL_DAYS) * DAY_NS
    return None if days is None and newest[0].time_ns < start_ns else start_ns


def bridge_view(
    store: Store, bridge: Bridge, since_ns: int | None, *, all_in_period: bool = False
) -> dict[str, Any]:
    """Gather what the page shows. Its lists hold the newest entries or, for a report, those of the period."""
    name, status = bridge.name, store.status(bridge.name)

    def listed(kind: Kind) -> list[Result]:
        found = (
            store.history(name, kind, since_ns)
            if all_in_period
            else store.history(name, kind, limit=_MOST_ROWS)
        )
        return found[::-1]

    newest = newest_results(store, name, status)
    data = {kind.value: newest[kind].data if kind in newest else {} for kind in _SHOWN}
    until_ns = max((result.time_ns for result in newest.values()), default=0)
    events = listed(Kind.EVENT)
    events_ns = tuple(event.time_ns for event in events if event.data["verdict"] != "none")
    progress = (status.windows_analysed, *(result.time_ns for result in newest.values()))
    trend_charts, beta_chart = _histories(store, name, since_ns, until_ns, events_ns, progress)
    faults = status.sensor_faults | dict.fromkeys(status.silent_channels, "silent")
    segments = [each | {"name": drawing.stretch_name(each)} for each in segment_findings(data["damage"])]
    lacking = missing(bridge) | status.not_configured
    risk_charts = (
        beta_chart,
        curves.fragility_chart(data["reliability"]),
        curves.forecast_chart(data["forecast"]),
    )
    return {
        **data,
        "bridge": bridge,
        "status": status,
        "as_of": {kind.value: result.time_ns for kind, result in newest.items()},
        "missing": lacking,
        "faults": faults,
        "segments": segments,
        "damage_in_brief": briefs.damage(data["damage"], "localisation" in lacking),
        "life_in_brief": briefs.life(data["forecast"]),
        "intervals": briefs.intervals(data["posterior"].get("parameters", {})),
        "drawing": drawing.draw(bridge, segments, faults),
        "events": events,
        "shapes": shape_charts(bridge, data["window"]),
        "trend_charts": trend_charts,
        "risk_charts": [drawn for drawn in risk_charts if drawn],
        "next_tests": [
            (drawing.stretch_name(test), test["reason"]) for test in data["reliability"].get("next_tests", ())
        ],
        "log": sorted(listed(Kind.STATUS) + listed(Kind.ACTION), key=lambda entry: -entry.time_ns),
    }


@lru_cache(maxsize=64)
def _histories(
    store: Store,
    name: str,
    since_ns: int | None,
    until_ns: int,
    events_ns: tuple[int, ...],
    _progress: object,
) -> tuple[list[Chart], Chart | None]:
    """These are most of a page's cost, and change only with `_progress`: once a window, not each refresh."""
    trends, windows, estimates = (
        store.history(name, kind, since_ns, _MOST_POINTS, spread=True)
        for kind in (Kind.TREND, Kind.WINDOW, Kind.RELIABILITY)
    )
    return histories.trend_charts(trends, windows, events_ns), histories.beta_chart(
        estimates, events_ns, until_ns
    )
