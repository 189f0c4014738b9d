"""Charts of the curves that a stage's summary holds."""

from spanwatch.core.serial import Json
from spanwatch.outputs.pages.chart import Chart, Trace, chart
from spanwatch.outputs.wording import number


def fragility_chart(reliability: Json) -> Chart | None:
    if not (curve := reliability.get("fragility")):
        return None
    # Stop where failure is all but certain, so that the rise fills the chart.
    shown = 1 + sum(probability < 0.98 for probability in curve["probability"])
    sa_g = curve["sa_g"][:shown]
    return chart(
        "Fragility",
        [
            Trace("band", sa_g, curve["low"], "90 % interval", curve["high"]),
            Trace("line", sa_g, curve["probability"]),
        ],
        note="probability of failure",
        x_label=f"Sa at {number(curve['period_s'], '.2g')} s (g)",
        y_kind="percent",
        x_covers=(0,),
        y_covers=(0, 1),
    )


def forecast_chart(forecast: Json) -> Chart | None:
    if not (years := forecast.get("years")):
        return None
    traces = [
        Trace("band", years, forecast["beta_low"], "90 % interval", forecast["beta_high"]),
        Trace("line", years, forecast["beta"]),
        Trace("limit", years, [forecast["target_beta"]] * len(years), "target"),
    ]
    return chart("Forecast of β", traces, note="with no repair", x_label="years ahead", x_covers=(0,))


def event_charts(event: Json) -> list[Chart]:
    charts = []
    seconds = "seconds from the onset"
    if wave := event.get("waveform"):
        trace = Trace("thin", _from_onset(wave), wave["acceleration_g"])
        charts.append(chart("Acceleration", [trace], note=f"g, channel {wave['channel']}", x_label=seconds))
    if sway := event.get("drift_history"):
        traces = [Trace("thin", _from_onset(sway), sway["drift"])]
        limit = event["piers"][sway["pier"]].get("inspect_drift")
        for level in (limit, -limit) if limit else ():
            traces.append(Trace("limit", _from_onset(sway), [level] * len(sway["time_s"]), "inspect"))
        charts.append(chart("Drift", traces, note=sway["pier"], y_kind="percent", x_label=seconds))
    if spectrum := event.get("spectrum"):
        trace = Trace("line", spectrum["period_s"], spectrum["sa_g"])
        note = "Sa (g), 5 % damping"
        charts.append(
            chart("Response spectrum", [trace], note=note, x_kind="log", x_label="period (s)", y_covers=(0,))
        )
    return [drawn for drawn in charts if drawn]


def _from_onset(history: Json) -> list[float | None]:
    """Leave out all but the last three seconds of the calm before the shaking."""
    return [time_s if time_s >= -3 else None for time_s in history["time_s"]]
