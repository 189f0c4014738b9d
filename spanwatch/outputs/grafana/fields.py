"""How Grafana shows a value: its words, thresholds, links and line."""

from collections.abc import Mapping
from typing import Any

from spanwatch.core.serial import Json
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


def steps(base: str, *above: tuple[float, str]) -> Json:
    """Colour values `base`, and from each threshold upwards in its colour."""
    listed = [{"value": value, "color": colour} for value, colour in ((None, base), *above)]
    return {"thresholds": {"mode": "absolute", "steps": listed}, "color": {"mode": "thresholds"}}


def words(meanings: Mapping[int, tuple[str, str]]) -> Json:
    """Show each whole number as a word in a colour. No value at all reads as unknown."""
    options = {str(value): {"text": text, "color": colour} for value, (text, colour) in meanings.items()}
    missing = {"match": "null+nan", "result": {"text": "Unknown", "color": UNKNOWN_COLOUR}}
    return {
        "unit": "none",
        "noValue": "Unknown",
        "mappings": [{"type": "value", "options": options}, {"type": "special", "options": missing}],
        **steps(UNKNOWN_COLOUR),
    }


def _levels(levels: Mapping[str, int]) -> Json:
    return words({level: (LOOKS[name].word, _COLOURS[LOOKS[name].tone]) for name, level in levels.items()})


STATE = _levels(STATE_LEVELS)
VERDICT = _levels(VERDICT_LEVELS)
COLOURED_CELL = {"custom.cellOptions": {"type": "color-background", "mode": "basic"}}
AGE = {"unit": "dateTimeFromNow", "noValue": "never"}
G = "suffix: g"
YEARS = "suffix: years"


def fixed(colour: str) -> Json:
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def link(title: str, url: str) -> Json:
    return {"title": title, "url": url}


def override(name: str, *looks: Mapping[str, Any]) -> Json:
    """Apply `looks` to the one field of this name."""
    properties = [{"id": key, "value": value} for look in looks for key, value in look.items()]
    return {"matcher": {"id": "byName", "options": name}, "properties": properties}


def band(low: str, high: str) -> list[Json]:
    """Shade between two fields."""
    edge = {"custom.lineWidth": 0, "custom.showPoints": "never"} | fixed("blue")
    return [override(low, edge), override(high, edge, {"custom.fillBelowTo": low, "custom.fillOpacity": 18})]


def limit(name: str) -> Json:
    """Draw a field as a dashed red line."""
    dashed = {"custom.lineStyle": {"fill": "dash", "dash": [8, 6]}, "custom.showPoints": "never"}
    return override(name, dashed, fixed("red"))
