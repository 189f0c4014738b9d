"""Fragility curves and surfaces, and what has moved beta. All are drawn from summaries."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from spanwatch.core.errors import NotConfiguredError
from spanwatch.core.serial import Json
from spanwatch.outputs.plots.style import AMBER, BLUE, GREEN, INK, MUTED, RED, SERIES, literal, new_figure

_LEVELS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def fragility_figure(report: Json) -> Figure:
    """The curves along the site's own PGV, beside the surface over Sa and PGV."""
    system, surface = report["system"], report["surface"]
    if system is None:
        raise NotConfiguredError("to draw the fragility, add weight_kn to every pier")
    figure = new_figure(10, 4)
    curves, contours = figure.subplots(1, 2)
    _curve(curves, system)
    for place, (name, pier) in enumerate(report["piers"].items()):
        for mode, line in (("drift", "--"), ("shear", ":")):
            colour, label = SERIES[(place + 1) % len(SERIES)], literal(f"{name}, {mode}")
            curves.plot(system["sa_g"], pier["curves"][mode]["probability"], line, color=colour, label=label)
    if after := report["after_event"]:
        curves.plot(system["sa_g"], after["next"], color=RED, label=f"bridge, after {after['sa_g']:g} g")
    curves.legend(loc="upper left")

    joint = list(zip(*surface["joint"], strict=True))
    contours.pcolormesh(
        surface["sa_g"], surface["pgv_ms"], joint, cmap="Blues", vmin=0, vmax=1.5, shading="gouraud"
    )
    lines = contours.contour(surface["sa_g"], surface["pgv_ms"], joint, _LEVELS, colors=INK, linewidths=0.8)
    contours.clabel(lines, fmt=lambda level: f"{level:.0%}")
    contours.set(title="Chance of failure at a known PGV", xlabel=curves.get_xlabel(), ylabel="PGV, m/s")
    return figure


def reliability_figure(summary: Json) -> Figure:
    """The fragility with the design shaking, beside the steps from the drawings to today's beta."""
    figure = new_figure(10, 4)
    curve, steps = figure.subplots(1, 2)
    _curve(curve, summary["fragility"])
    for colour, shaking in zip((AMBER, RED), summary.get("design_shaking", ()), strict=False):
        label = f"{shaking['return_period_years']:,}-year shaking: {shaking['failure_probability']:.1%}"
        curve.plot(shaking["sa_g"], shaking["failure_probability"], "o", color=colour, label=label)
    curve.legend(loc="upper left")
    _steps(steps, summary)
    return figure


def _curve(axes: Axes, curve: Json) -> None:
    axes.fill_between(curve["sa_g"], curve["low"], curve["high"], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(
        curve["sa_g"], curve["probability"], color=BLUE, linewidth=2, label="bridge, with 90 % interval"
    )
    axes.set(xscale="log", xlim=(0.05, 10), ylim=(0, 1), title="Chance of failure")
    axes.set_xlabel(f"Sa({curve['period_s']:.2f} s), g")
    axes.set_xticks((0.1, 0.2, 0.5, 1, 2, 5, 10))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _steps(axes: Axes, summary: Json) -> None:
    names, beta = [], summary.get("beta_as_drawn", 0.0)
    if summary.get("effects"):
        names.append("as drawn")
        axes.plot(beta, 0, "o", color=MUTED)
        for effect in summary["effects"]:
            step = effect["beta_change"]
            axes.barh(len(names), step, 0.5, left=beta, color=GREEN if step > 0 else AMBER)
            names.append(f"{effect['cause']} {step:+.2f}")
            beta += step
    interval = [[summary["beta"] - summary["beta_low"]], [summary["beta_high"] - summary["beta"]]]
    axes.errorbar(summary["beta"], len(names), xerr=interval, fmt="o", color=BLUE, capsize=4)
    names.append(f"now {summary['beta']:.2f}")
    if (refit := summary.get("beta_by_refit")) is not None:
        axes.plot(refit, len(names), "o", color=BLUE, markerfacecolor="white")
        names.append(f"by the PEER refit {refit:.2f}")
    axes.axvline(summary["target_beta"], color=RED, linestyle="--", label="target")
    low, high = axes.get_xlim()
    axes.set_xlim(low - 0.1, high + 0.1)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="beta, for one year", title="Reliability index")
    axes.legend(loc="lower right")
