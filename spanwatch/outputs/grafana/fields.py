"""How Grafana shows a value: its words, thresholds, links and line.

Grafana's published schema admits only objects as the values of an override. So units, words and
links are set for a whole panel, and a table's units stand in its headings.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from spanwatch.core.serial import Json
from spanwatch.outputs.grafana.queries import STATE_OFFSET
from spanwatch.outputs.states import LOOKS
from spanwatch.store.schema import STATE_LEVELS, VERDICT_LEVELS

_COLOURS = {
    "close": "dark-red",
    "inspect": "orange",
    "watch": "yellow",
    "unknown": "purple",
    "learning": "blue",
    "ok": "green",
}
UNKNOWN_COLOUR = _COLOURS["unknown"]
COLOURED_CELL = {"custom.cellOptions": {"type": "color-background", "mode": "basic"}}
LOGARITHMIC = {"custom.scaleDistribution": {"type": "log", "log": 10}}


def steps(base: str, *above: tuple[float, str]) -> Json:
    """Colour values `base`, and from each threshold upwards in its colour."""
    listed = [{"value": value, "color": colour} for value, colour in ((None, base), *above)]
    return {"thresholds": {"mode": "absolute", "steps": listed}, "color": {"mode": "thresholds"}}


def words(meanings: Mapping[Any, tuple[str, str]]) -> Json:
    """Show each of these values as a word in a colour."""
    options = {str(value): {"text": text, "color": colour} for value, (text, colour) in meanings.items()}
    return {"unit": "none", "mappings": [{"type": "value", "options": options}]}


def _look(name: str) -> tuple[str, str]:
    return LOOKS[name].word, _COLOURS[LOOKS[name].tone]


STATE = words({STATE_OFFSET + level: _look(state) for state, level in STATE_LEVELS.items()})
VERDICT = words({verdict: _look(verdict) for verdict in VERDICT_LEVELS})
# For a panel whose only value is a state: no value at all must not look healthy.
OR_UNKNOWN = {"noValue": "Unknown"} | steps(UNKNOWN_COLOUR)


def fixed(colour: str) -> Json:
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def link(title: str, **where: Any) -> Json:
    """Return a link to a `url` or to the dashboards with some `tags`."""
    switches = dict.fromkeys(("asDropdown", "targetBlank", "includeVars", "keepTime"), False)
    return {"title": title, "type": "link", "icon": "dashboard", "tooltip": "", "tags": []} | switches | where


def override(names: Iterable[str], *looks: Mapping[str, Json]) -> Json:
    properties = [{"id": key, "value": value} for look in looks for key, value in look.items()]
    matcher = {"id": "byNames", "options": {"mode": "include", "names": list(names)}}
    return {"matcher": matcher, "properties": properties}


def _dashed(names: Iterable[str], colour: str, dash: tuple[int, int]) -> Json:
    return override(names, fixed(colour), {"custom.lineStyle": {"fill": "dash", "dash": list(dash)}})


BAND = _dashed(("Low", "High"), "light-blue", (3, 4))
LIMIT = _dashed(("Target", "Threshold"), "red", (10, 6))
