"""One bridge: its state, and the evidence for it."""

from typing import Any

from spanwatch.core.bridge import Bridge
from spanwatch.core.capabilities import missing
from spanwatch.core.times import DAY_NS
from spanwatch.outputs.api import newest_results
from spanwatch.outputs.pages import briefs, curves, drawing, histories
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

    def sampled(kind: Kind) -> list[Result]:
        return store.history(name, kind, since_ns, _MOST_POINTS, spread=True)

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
    events_ns = [event.time_ns for event in events if event.data["verdict"] != "none"]
    faults = status.sensor_faults | dict.fromkeys(status.silent_channels, "silent")
    segments = [each | {"name": drawing.stretch_name(each)} for each in segment_findings(data["damage"])]
    lacking = missing(bridge) | status.not_configured
    risk_charts = (
        histories.beta_chart(sampled(Kind.RELIABILITY), events_ns, until_ns),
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
        "trend_charts": histories.trend_charts(sampled(Kind.TREND), sampled(Kind.WINDOW), events_ns),
        "risk_charts": [drawn for drawn in risk_charts if drawn],
        "next_tests": [
            (drawing.stretch_name(test), test["reason"]) for test in data["reliability"].get("next_tests", ())
        ],
        "log": sorted(listed(Kind.STATUS) + listed(Kind.ACTION), key=lambda entry: -entry.time_ns),
    }
