"""The kinds of panel. Each takes a sentence that says how to read it."""

from collections.abc import Iterable

from spanwatch.core.serial import Json
from spanwatch.outputs.grafana import fields
from spanwatch.outputs.grafana.queries import DATASOURCE

_LEGEND = {"displayMode": "list", "placement": "bottom", "showLegend": True, "calcs": []}
_CHART = {"legend": _LEGEND, "tooltip": {"mode": "multi", "sort": "none"}}
_DROP_TIME = {"id": "organize", "options": {"excludeByName": {"Time": True}}}


def _panel(
    kind: str,
    title: str,
    reading: str,
    query: Json,
    size: tuple[int, int],
    look: Json,
    overrides: Iterable[Json] = (),
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": reading,
        "datasource": DATASOURCE,
        "targets": [{"refId": "A", **query}],
        "gridPos": {"w": size[0], "h": size[1]},
        "fieldConfig": {"defaults": {"noValue": "No data"} | look, "overrides": list(overrides)},
    }


def _sorted_by(field: str, descending: bool = False) -> Json:
    return {"id": "sortBy", "options": {"sort": [{"field": field, "desc": descending}]}}


def row(title: str) -> Json:
    return {"type": "row", "title": title, "collapsed": False, "panels": [], "gridPos": {"w": 24, "h": 1}}


def stat(title: str, reading: str, query: Json, look: Json, *, width: int = 4, words: bool = False) -> Json:
    """One value of each column, large. Grafana's own default colour is green; here it is plain text."""
    options = {
        "reduceOptions": {"calcs": ["last"], "fields": "/.*/" if words else "", "values": False},
        "colorMode": "background" if "mappings" in look else "value",
        "graphMode": "none",
        "textMode": "auto",
        **({"text": {"valueSize": 18}} if words else {}),
    }
    panel = _panel("stat", title, reading, query, (width, 4), fields.steps("text") | look)
    return panel | {"options": options, "transformations": [_DROP_TIME]}


def series(
    title: str,
    reading: str,
    query: Json,
    unit: str,
    *,
    overrides: Iterable[Json] = (),
    dots: bool = False,
    alarm_at: float | None = None,
    width: int = 12,
) -> Json:
    """Values against time, as lines or as dots, with a dashed line at `alarm_at`."""
    custom: Json = {"drawStyle": "points" if dots else "line", "lineWidth": 1, "pointSize": 4}
    look: Json = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": custom}
    if alarm_at is not None:
        custom["thresholdsStyle"] = {"mode": "dashed"}
        look["thresholds"] = fields.steps("transparent", (alarm_at, "red"))["thresholds"]
    return _panel("timeseries", title, reading, query, (width, 8), look, overrides) | {"options": _CHART}


def curve(title: str, reading: str, query: Json, x: str, overrides: Iterable[Json] = ()) -> Json:
    """Columns against the column `x`. The two axes differ in unit, so the title gives the units."""
    look = {"unit": "none", "custom": {"drawStyle": "line", "lineWidth": 1, "showPoints": "never"}}
    panel = _panel("trend", title, reading, query, (12, 9), look | fields.fixed("blue"), overrides)
    return panel | {"options": _CHART | {"xField": x}, "transformations": [_DROP_TIME, _sorted_by(x)]}


def bars(title: str, reading: str, query: Json, x: str, look: Json, *, width: int = 12) -> Json:
    """One bar for each value of the tag `x`."""
    options = {"xField": x, "orientation": "vertical", "showValue": "auto", "xTickLabelRotation": -45}
    panel = _panel("barchart", title, reading, query, (width, 9), look)
    return panel | {"options": _CHART | options, "transformations": [_DROP_TIME, _sorted_by(x)]}


def timeline(title: str, reading: str, query: Json, look: Json, *, gap_s: int, height: int = 8) -> Json:
    """States against time, in words. A state is not drawn across a gap longer than `gap_s`."""
    custom = {"custom": {"fillOpacity": 70, "insertNulls": gap_s * 1000}}
    # In the thresholds' colour mode this panel would show the thresholds' ranges, and not the words.
    shown = look | custom | fields.fixed(fields.UNKNOWN_COLOUR)
    panel = _panel("state-timeline", title, reading, query, (24, height), shown)
    return panel | {"options": {"mergeValues": True, "showValue": "auto", "legend": _LEGEND}}


def table(
    title: str,
    reading: str,
    query: Json,
    *,
    first: str,
    look: Json | None = None,
    overrides: Iterable[Json] = (),
    times: Iterable[str] = (),
    size: tuple[int, int] = (24, 8),
) -> Json:
    """Rows, with the largest `first` on top. The columns in `times` hold milliseconds since the epoch."""
    shown = (
        {"unit": "none", "noValue": "-", "custom": {"inspect": True}} | fields.steps("text") | (look or {})
    )
    changes = [_sorted_by(first, descending=True), *(() if first == "Time" else (_DROP_TIME,))]
    if conversions := [{"targetField": name, "destinationType": "time"} for name in times]:
        changes.append({"id": "convertFieldType", "options": {"conversions": conversions}})
    panel = _panel("table", title, reading, query, size, shown, overrides)
    return panel | {"options": {"showHeader": True, "cellHeight": "sm"}, "transformations": changes}


def state_map(title: str, reading: str, query: Json, links: list[Json]) -> Json:
    """A marker for each row's Latitude and Longitude, coloured and labelled by its State."""
    style = {
        "color": {"field": "State"},
        "size": {"fixed": 9},
        "opacity": 0.9,
        "text": {"mode": "field", "field": "State"},
        "textConfig": {"fontSize": 12, "offsetY": -18},
    }
    layer = {
        "type": "markers",
        "name": "Bridges",
        "location": {"mode": "coords", "latitude": "Latitude", "longitude": "Longitude"},
        "config": {"style": style, "showLegend": False},
        "tooltip": True,
    }
    options = {
        "view": {"id": "fit", "allLayers": True, "zoom": 12, "padding": 20},
        "basemap": {"type": "default", "name": "Map"},
        "layers": [layer],
    }
    look = fields.STATE | fields.OR_UNKNOWN | {"links": links}
    panel = _panel("geomap", title, reading, query, (24, 12), look)
    return panel | {"options": options, "transformations": [_DROP_TIME]}
