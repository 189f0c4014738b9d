"""Charts against time. Earthquakes are vertical lines on each."""

from collections import Counter
from collections.abc import Sequence

from spanwatch.core.serial import Json
from spanwatch.core.times import SECOND_NS
from spanwatch.outputs.pages.chart import Chart, Style, Trace, chart
from spanwatch.store import Result

_LEADING_MODES, _MOST_MODES = 4, 16
_SHORTEST_NS = 600 * SECOND_NS  # of a history that is worth a chart


def trend_charts(trends: list[Result], windows: list[Result], events_ns: Sequence[int]) -> list[Chart]:
    """Return the leading modes in their bands, temperature, novelty and the other modes, on one time axis."""
    span_ns = [result.time_ns for result in (*trends, *windows)]

    def against_time(title: str, traces: list[Trace], note: str = "", *y_covers: float) -> Chart | None:
        return chart(
            title, traces, note=note, x_kind="time", x_covers=span_ns, y_covers=y_covers, moments=events_ns
        )

    modes = [{mode["label"]: mode for mode in result.data.get("modes", ())} for result in trends]
    times = [result.time_ns for result in trends]
    frequencies = [
        against_time(f"Mode {label}", _in_band(times, modes, label), "Hz") for label in _labels(modes)
    ]
    charts = [*frequencies[:_LEADING_MODES], against_time("Temperature", _temperatures(windows), "°C")]
    novelty = [
        _field("dots", trends, "novelty", "each window"),
        _field("line", trends, "lasting_novelty", "lasting"),
        _field("limit", trends, "threshold", "threshold"),
    ]
    if any(value is not None for value in novelty[0].y):
        charts.append(against_time("Novelty", novelty, "of all modes together", 0))
    return [drawn for drawn in charts + frequencies[_LEADING_MODES:] if drawn]


def beta_chart(estimates: list[Result], events_ns: Sequence[int], until_ns: int) -> Chart | None:
    """Each estimate stands until the next, so the line is drawn in steps."""
    if not estimates or max(until_ns, estimates[-1].time_ns) - estimates[0].time_ns < _SHORTEST_NS:
        return None
    stepped = [estimate for estimate in estimates for _ in range(2)]
    times = [estimate.time_ns for estimate in stepped[1:]] + [max(until_ns, estimates[-1].time_ns)]
    beta, low, high, target = (
        [estimate.data.get(key) for estimate in stepped]
        for key in ("beta", "beta_low", "beta_high", "target_beta")
    )
    traces = [
        Trace("band", times, low, "90 % interval", high),
        Trace("line", times, beta),
        Trace("marks", times[-1:], beta[-1:]),
        Trace("limit", times, target, "target"),
    ]
    return chart("Reliability index β", traces, x_kind="time", moments=events_ns)


def _field(style: Style, results: list[Result], key: str, label: str = "") -> Trace:
    return Trace(style, [each.time_ns for each in results], [each.data.get(key) for each in results], label)


def _labels(modes: list[dict[str, Json]]) -> list[str]:
    """Return the modes that are often seen: first those last seen outside their band, then by frequency."""
    counts = Counter(label for found in modes for label in found)
    newest = {label: mode for found in modes for label, mode in found.items()}

    fewest = max(len(modes) / 10, min(len(modes) / 2, 4))

    def order(label: str) -> tuple[bool, float]:
        low_hz, measured_hz, high_hz = (newest[label][key] for key in ("low_hz", "measured_hz", "high_hz"))
        return low_hz is None or low_hz <= measured_hz <= high_hz, measured_hz

    return sorted((label for label, seen in counts.items() if seen >= fewest), key=order)[:_MOST_MODES]


def _in_band(times: list[int], modes: list[dict[str, Json]], label: str) -> list[Trace]:
    """The band breaks where the mode went unseen for a tenth of the chart."""
    rows: list[tuple[int, Json]] = []
    for time_ns, found in zip(times, modes, strict=True):
        if label in found:
            if rows and time_ns - rows[-1][0] > (times[-1] - times[0]) / 10:
                rows.append((time_ns, {}))
            rows.append((time_ns, found[label]))
    when = [time_ns for time_ns, _ in rows]
    measured, low, high = (
        [mode.get(key) for _, mode in rows] for key in ("measured_hz", "low_hz", "high_hz")
    )
    return [Trace("band", when, low, upper=high), Trace("dots", when, measured)]


def _temperatures(windows: list[Result]) -> list[Trace]:
    readings = [window.data.get("celsius") or {} for window in windows]
    channels = dict.fromkeys(channel for reading in readings for channel in reading)
    times = [window.time_ns for window in windows]
    return [Trace("other", times, [reading.get(channel) for reading in readings]) for channel in channels]
