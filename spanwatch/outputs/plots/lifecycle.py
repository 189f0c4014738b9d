"""The life-cycle forecast, drawn from its summary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from spanwatch.core.serial import Json
from spanwatch.outputs.plots.style import BLUE, RED, literal, new_figure


def life_cycle(summary: Json) -> Figure:
    """Draw beta and survival without repair above, and beta and value under each policy below."""
    figure = new_figure(9, 6.4)
    (alone, life), (managed, value) = figure.subplots(2, 2, sharex=True)
    years = summary["years"]
    alone.fill_between(
        years,
        summary["beta_low"],
        summary["beta_high"],
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label="90 % interval",
    )
    alone.plot(years, summary["beta"], color=BLUE, label="annual beta")
    _mark_target(alone, summary, "Reliability without repair")
    alone.legend()
    life.plot(years, 1 - np.array(summary["failure_probability"]), label="standing")
    life.plot(years, summary["serving_probability"], label="standing and on target")
    life.set(title="Survival without repair", ylim=(0, 1.02), xlim=(0, years[-1]))
    life.yaxis.set_major_formatter(PercentFormatter(1))
    life.legend()
    for policy in summary["policies"]:
        managed.plot(years, policy["beta"])
        value.plot(years, policy["gain"], label=policy["name"])
    _mark_target(managed, summary, "Reliability under each policy")
    value.set(title="Net value gained over doing nothing", ylabel=literal(summary["money_unit"]))
    if max(map(abs, value.get_ylim())) > 1000:
        value.yaxis.set_major_formatter(EngFormatter())
    figure.legend(
        *value.get_legend_handles_labels(), loc="outside lower center", ncols=len(summary["policies"])
    )
    for axes in (managed, value):
        axes.set_xlabel("Years from today")
    return figure


def _mark_target(axes: Axes, summary: Json, title: str) -> None:
    axes.axhline(summary["target_beta"], color=RED, linestyle="--", linewidth=1, label="target")
    axes.set(title=title, ylabel="Annual reliability index")
