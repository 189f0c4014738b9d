"""A mode's shape, drawn in the direction and along the member in which it moves most."""

from collections import defaultdict
from collections.abc import Sequence

from spanwatch.core.bridge import Bridge, Sensor
from spanwatch.core.serial import Json
from spanwatch.outputs.layout import lay_out, station_m
from spanwatch.outputs.pages.chart import Chart, Trace, chart
from spanwatch.outputs.wording import number, percent

Reading = tuple[Sensor, float]


def shape_charts(bridge: Bridge, window: Json) -> list[Chart]:
    sensors = {sensor.channel: sensor for sensor in bridge.sensors}
    charts = []
    for mode in window.get("modes", ()):
        pairs = zip(window["channels"], mode["shape"], strict=True)
        readings = [(sensors[name], value) for name, value in pairs if name in sensors and value is not None]
        if readings and (drawn := _shape(bridge, mode, readings)):
            charts.append(drawn)
    return charts


def _shape(bridge: Bridge, mode: Json, readings: list[Reading]) -> Chart | None:
    direction = max(readings, key=lambda reading: abs(reading[1]))[0].direction
    moving = [(sensor, value) for sensor, value in readings if sensor.direction == direction]
    on_deck = [(sensor, value) for sensor, value in moving if sensor.pier is None and sensor.x_m is not None]
    on_piers = [(sensor, value) for sensor, value in moving if sensor.pier and sensor.height_m is not None]
    supports_m: Sequence[float] = ()
    lines: dict[object, list[tuple[float, float]]] = defaultdict(list)
    if len({sensor.x_m for sensor, _ in on_deck}) > 1:
        layout = lay_out(bridge)
        along, supports_m = "m along the deck", layout.supports_m if layout.to_scale else ()
        for sensor, value in on_deck:
            # Where the deck twists, its two edges move up and down differently.
            edge = (sensor.y_m > 0) - (sensor.y_m < 0) if direction == "vertical" else 0
            lines[edge].append((station_m(bridge, sensor), value))
    elif len(on_piers) > 1:
        along = "m up the pier"
        for sensor, value in on_piers:
            lines[sensor.pier].append((sensor.height_m or 0.0, value))
    else:
        along = "by channel: " + ", ".join(sensor.channel for sensor, _ in moving)
        lines[None] = [(place, value) for place, (_, value) in enumerate(moving, 1)]
    traces = []
    for points in lines.values():
        x, y = zip(*sorted(points), strict=True)
        traces += [Trace("line", x, y), Trace("marks", x, y)]
    return chart(
        f"Mode {mode.get('label') or ''}: {number(mode['frequency_hz'], '#.4g')} Hz",
        traces,
        note=f"{direction}, damping {percent(mode['damping_ratio'], 1)}",
        x_label=along,
        x_covers=supports_m or (0,),
        y_covers=(-1, 1),
        moments=supports_m,
    )
