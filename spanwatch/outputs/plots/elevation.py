"""A bridge from the side, with its sensors and any damage."""

import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spanwatch.core.bridge import Bridge
from spanwatch.core.posterior import SegmentFinding
from spanwatch.outputs.layout import Layout, lay_out
from spanwatch.outputs.plots.style import BLUE, INK, MUTED, RED, literal, new_figure

_MARKERS = {"vertical": "^", "transverse": "o", "longitudinal": ">"}


def elevation(bridge: Bridge, segments: Iterable[SegmentFinding] = ()) -> Figure:
    layout = lay_out(bridge)
    figure = new_figure(10, 4)
    axes = figure.subplots()
    _draw_members(axes, layout)
    _draw_sensors(axes, layout)
    for segment in segments:
        if segment.damaged and not segment.is_part:
            _draw_damage(axes, layout, segment)
    depth_m = max([column.height_m for column in layout.columns.values()], default=5.0)
    axes.set_ylim(-1.25 * depth_m, 0.5 * depth_m)
    axes.set_title(literal(bridge.title or bridge.name))
    axes.set_ylabel("Height above the deck (m)")
    caption = "Distance along the deck (m)" if layout.to_scale else "A sketch: the file gives no spans"
    if layout.unplaced:
        names = ", ".join(sensor.channel for sensor in layout.unplaced)
        caption += "\n" + textwrap.fill(literal(f"No position given for {names}"), 120, max_lines=3)
    axes.set_xlabel(caption)
    axes.grid(False)
    handles, labels = axes.get_legend_handles_labels()
    if unique := dict(zip(labels, handles, strict=True)):
        axes.legend(unique.values(), unique.keys(), loc="lower right")
    return figure


def _draw_members(axes: Axes, layout: Layout) -> None:
    solid: dict[str, Any] = {"color": "#c5ccd5", "solid_capstyle": "butt"}
    axes.plot([0, layout.supports_m[-1]], [0, 0], linewidth=9, **solid)
    for column in layout.columns.values():
        axes.plot([column.x_m] * 2, [0, -column.height_m], linewidth=12, **solid)
        _label(axes, column.name, column.x_m, -column.height_m, (0, -16), ha="center")
    piers_m = {column.x_m for column in layout.columns.values()}
    for x_m in set(layout.supports_m) - piers_m:
        _label(axes, "\N{BLACK UP-POINTING TRIANGLE}", x_m, 0, (0, -16), ha="center", color=MUTED, size=14)


def _draw_sensors(axes: Axes, layout: Layout) -> None:
    for place in layout.places:
        for sensor in place.sensors:
            moving = sensor.role != "temperature"
            axes.plot(
                place.x_m,
                -place.depth_m,
                linestyle="",
                marker=_MARKERS[sensor.direction] if moving else "s",
                color=BLUE if sensor.role == "structure" else INK,
                markerfacecolor="none",
                label=f"{sensor.role}, {sensor.direction}" if moving else "temperature",
            )
        names = ", ".join(sensor.channel for sensor in place.sensors)
        if place.depth_m:
            _label(axes, names, place.x_m, -place.depth_m, (10, -3), size=7)
        elif all(sensor.role == "ground" for sensor in place.sensors):
            # Under the abutment, clear of the names of the deck's sensors beside it.
            _label(axes, names, place.x_m, 0, (0, -22), ha="center", va="top", rotation=90, size=7)
        else:
            _label(axes, names, place.x_m, 0, (0, 9), ha="center", rotation=90, size=7)


def _draw_damage(axes: Axes, layout: Layout, segment: SegmentFinding) -> None:
    if column := layout.columns.get(segment.member):
        x_m = [column.x_m] * 2
        y_m = [segment.from_m - column.height_m, segment.to_m - column.height_m]
    else:
        x_m, y_m = [segment.from_m, segment.to_m], [0.0, 0.0]
    axes.plot(x_m, y_m, color=RED, alpha=0.6, linewidth=12, solid_capstyle="butt", label="damaged")


def _label(axes: Axes, text: str, x_m: float, y_m: float, shift: tuple[int, int], **look: Any) -> None:
    axes.annotate(literal(text), (x_m, y_m), xytext=shift, textcoords="offset points", **look)
