"""What every dashboard shares: its grid, links, variables and annotations."""

from collections.abc import Iterable

from spanwatch.core.serial import Json
from spanwatch.outputs.grafana.fields import link
from spanwatch.outputs.grafana.queries import DATASOURCE, OF_BRIDGE, target

_GRID_WIDTH = 24
_TAG = "spanwatch"


def dashboard_uid(name: str) -> str:
    return f"spanwatch-{name}"


def variable(name: str, query: str, *, many: bool = False) -> Json:
    return {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": DATASOURCE,
        "query": query,
        "definition": query,
        "refresh": 1,
        "sort": 7,  # natural order: 2 comes before 10
        "multi": many,
        "includeAll": many,
        "allowCustomValue": False,
        **({"current": {"text": "All", "value": "$__all"}} if many else {}),
    }


BRIDGE = variable("bridge", 'SHOW TAG VALUES WITH KEY = "bridge"')
EARTHQUAKES = {
    "name": "Earthquakes",
    "datasource": DATASOURCE,
    "enable": True,
    "iconColor": "red",
    "target": {
        "refId": "Anno",
        **target(f'SELECT "kind", "verdict" FROM "event" WHERE {OF_BRIDGE}', "$col"),
        "fromAnnotations": True,
        "titleColumn": "kind",
        "textColumn": "verdict",
    },
}


def dashboard(
    name: str,
    title: str,
    description: str,
    panels: Iterable[Json],
    *,
    since: str,
    variables: Iterable[Json] = (),
    annotations: Iterable[Json] = (),
) -> Json:
    siblings = link("Spanwatch", type="dashboards", tags=[_TAG], includeVars=True)
    return {
        "uid": dashboard_uid(name),
        "title": title,
        "description": description,
        "tags": [_TAG],
        "schemaVersion": 39,
        "timezone": "utc",
        "graphTooltip": 1,
        "refresh": "1m",
        "time": {"from": f"now-{since}", "to": "now"},
        "links": [siblings],
        "templating": {"list": list(variables)},
        "annotations": {"list": list(annotations)},
        "panels": _arrange(panels),
    }


def _arrange(panels: Iterable[Json]) -> list[Json]:
    """Number the panels, and set them in lines from left to right."""
    placed = []
    x = top = bottom = 0
    for number, panel in enumerate(panels, 1):
        size = panel["gridPos"]
        if x + size["w"] > _GRID_WIDTH:
            x, top = 0, bottom
        placed.append(panel | {"id": number, "gridPos": size | {"x": x, "y": top}})
        x, bottom = x + size["w"], max(bottom, top + size["h"])
    return placed
