"""Charts against time. Earthquakes are vertical lines on each."""

from collections import Counter
from collections.abc import Sequence

from spanwatch.core.serial import Json
from spanwatch.outputs.pages.chart import Chart, Style, Trace, chart
from spanwatch.store import Result

_MOST_MODES = 12


def trend_charts(trends: list[Result], windows: list[Result], events_ns: Sequence[int]) -> list[Chart]:
    """Return each mode's frequency in its band, the temperature and the novelty, on one time axis."""
    span_ns = [result.time_ns for result in (*trends, *windows)]

    def against_time(title: str, traces: list[Trace], note: str = "", *y_covers: float) -> Chart | None:
        return chart(
            title, traces, note=note, x_kind="time", x_covers=span_ns, y_covers=y_covers, moments=events_ns
        )

    times = [result.time_ns for result in trends]
    modes = [{mode["label"]: mode for mode in result.data.get("modes", ())} for result in trends]
    charts = []
    for label in _usual_labels(modes):
        seen = [
            (time_ns, found[label]) for time_ns, found in zip(times, modes, strict=True) if label in found
        ]
        when = [time_ns for time_ns, _ in seen]
        measured, low, high = (
            [mode[key] for _, mode in seen] for key in ("measured_hz", "low_hz", "high_hz")
        )
        traces = [Trace("band", when, low, upper=high), Trace("dots", when, measured)]
        charts.append(against_time(f"Mode {label}", traces, "Hz"))
    charts.append(against_time("Temperature", _temperatures(windows), "°C"))
    novelty = [
        _field("dots", trends, "novelty", "each window"),
        _field("line", trends, "lasting_novelty", "lasting"),
        _field("limit", trends, "threshold", "threshold"),
    ]
    if any(value is not None for value in novelty[0].y):
        charts.append(against_time("Novelty", novelty, "of all modes together", 0))
    return [drawn for drawn in charts if drawn]


def beta_chart(estimates: list[Result], events_ns: Sequence[int]) -> Chart | None:
    """Each estimate stands until the next, so the line is drawn in steps."""
    stepped = [estimate for estimate in estimates for _ in range(2)][:-1]
    times = [estimate.time_ns for estimate in estimates for _ in range(2)][1:]
    beta, low, high, target = (
        [estimate.data.get(key) for estimate in stepped]
        for key in ("beta", "beta_low", "beta_high", "target_beta")
    )
    traces = [
        Trace("band", times, low, "90 % interval", high),
        Trace("line", times, beta),
        _field("marks", estimates[-1:], "beta"),
        Trace("limit", times, target, "target"),
    ]
    return chart("Reliability index β", traces, x_kind="time", moments=events_ns) if estimates[1:] else None


def _field(style: Style, results: list[Result], key: str, label: str = "") -> Trace:
    return Trace(style, [each.time_ns for each in results], [each.data.get(key) for each in results], label)


def _usual_labels(modes: list[dict[str, Json]]) -> list[str]:
    """Return the modes that are seen most, in order of frequency. Passing ones would crowd the page."""
    counts = Counter(label for found in modes for label in found)
    usual = [label for label, seen in counts.most_common(_MOST_MODES) if seen >= len(modes) / 10]
    frequency_hz = {label: mode["measured_hz"] for found in modes for label, mode in found.items()}
    return sorted(usual, key=frequency_hz.__getitem__)


def _temperatures(windows: list[Result]) -> list[Trace]:
    readings = [window.data.get("celsius") or {} for window in windows]
    channels = dict.fromkeys(channel for reading in readings for channel in reading)
    times = [window.time_ns for window in windows]
    return [Trace("other", times, [reading.get(channel) for reading in readings]) for channel in channels]
