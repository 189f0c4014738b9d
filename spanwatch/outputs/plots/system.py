"""Members' shares of the risk, and reliability against the response modification factor."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from spanwatch.core.serial import Json
from spanwatch.outputs.plots.style import BLUE, INK, RED, literal, new_figure


def risk_shares(summary: Json, most: int) -> Figure:
    """Draw the `most` largest shares by member, place and kind, each with two standard errors."""
    figure = new_figure(9, 4.2)
    panels = figure.subplot_mosaic([["members", "places"], ["members", "kinds"]])
    for key, title in (("members", "Members"), ("places", "Places"), ("kinds", "Kinds of failure")):
        rows, axes = summary[key][:most], panels[key]
        places = np.arange(len(rows))
        errors = [2 * row["error"] for row in rows]
        axes.barh(places, [row["share"] for row in rows], xerr=errors, color=BLUE, ecolor=INK, height=0.7)
        axes.set_yticks(places, [literal(row["name"]) for row in rows])
        axes.set(title=title, xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="y", visible=False)
    for key in ("members", "kinds"):
        panels[key].set_xlabel("Share of the risk")
    return figure


def factor_curves(summary: Json) -> Figure:
    figure = new_figure(6.5, 4)
    axes = figure.subplots()
    axes.axhline(summary["target_beta"], color=RED, linestyle="--", linewidth=1, label="target")
    for state, curve in summary["states"].items():
        label = state if curve["factor"] is None else f"{state}: R = {curve['factor']:.2f}"
        axes.plot(
            summary["factors"], np.array(curve["beta"], dtype=float), marker="o", markersize=3, label=label
        )
    axes.set(
        title=f"Column of period {summary['column']['period_s']:.2f} s",
        xlabel="Response modification factor R",
        ylabel=f"Reliability index over {summary['years']:g} years",
    )
    axes.legend()
    return figure
