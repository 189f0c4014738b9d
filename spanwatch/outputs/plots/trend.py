"""A table's frequencies in their expected bands, over their novelty."""

import numpy as np
from matplotlib.figure import Figure

from spanwatch.identification.trend.table import TableTrend
from spanwatch.outputs.plots.style import AMBER, BLUE, INK, MUTED, RED, literal, new_figure

_SHADES = {"learning": MUTED, "outside": AMBER, "alarm": RED}


def trend_figure(trend: TableTrend) -> Figure:
    figure = new_figure(10, 1.5 * len(trend.labels) + 2.2)
    *panels, last = figure.subplots(len(trend.labels) + 1, sharex=True)
    rows, states = np.arange(1, len(trend.readings) + 1), np.array(trend.states)
    for axes, label in zip(panels, trend.labels, strict=True):
        low, high, measured = (trend.column(label, key) for key in ("low_hz", "high_hz", "measured_hz"))
        axes.fill_between(rows, low, high, color=BLUE, alpha=0.2, lw=0, label="expected")
        axes.plot(rows, measured, ".", color=INK, ms=2, label="measured")
        axes.set_ylabel(f"{literal(label)}, Hz")
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    for name, key, colour in (("one row", "novelty", BLUE), ("lasting", "lasting_novelty", INK)):
        last.plot(
            rows,
            np.array([getattr(each, key) for each in trend.readings], float),
            color=colour,
            lw=0.7,
            label=name,
        )
    for state, colour in _SHADES.items():
        height = last.get_xaxis_transform()
        last.fill_between(
            rows, 0, 1, where=states == state, transform=height, color=colour, alpha=0.15, lw=0, label=state
        )
    last.axhline(1, color=RED, lw=0.8)
    last.set(xlabel="row", ylabel="novelty", ylim=(0, min(max(last.get_ylim()[1], 1.3), 5)))
    last.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5)
    return figure
