"""What the JSON API and `spanwatch status --json` say of a bridge and of the fleet."""

from collections.abc import Mapping

from spanwatch.core.bridge import Bridge
from spanwatch.core.serial import Json, plain
from spanwatch.store import Store
from spanwatch.store.kinds import Kind
from spanwatch.store.status import URGENCY, Status

NEWEST_EVENTS = 100


def fleet(store: Store, bridges: Mapping[str, Bridge]) -> list[tuple[Bridge, Status]]:
    """Return every bridge with its status, the most urgent first."""
    rows = [(bridge, store.status(name)) for name, bridge in bridges.items()]
    return sorted(rows, key=lambda row: (URGENCY.index(row[1].state), row[0].name))


def fleet_json(store: Store, bridges: Mapping[str, Bridge]) -> Json:
    return {"bridges": [{"name": bridge.name, **plain(status)} for bridge, status in fleet(store, bridges)]}


def bridge_json(store: Store, name: str) -> Json:
    """Return the status and the newest result of each stage. Events come oldest first."""

    def newest(kind: Kind) -> Json:
        result = store.latest(name, kind)
        return result.data if result else {}

    window, posterior, damage = newest(Kind.WINDOW), newest(Kind.POSTERIOR), newest(Kind.DAMAGE)
    return {
        "name": name,
        **plain(store.status(name)),
        "channels": window.get("channels", []),
        "excluded": window.get("excluded", {}),
        "modes": window.get("modes", []),
        "trend": newest(Kind.TREND) or None,
        "parameters": posterior.get("parameters", {}),
        "converged": posterior.get("converged"),
        "segments": damage.get("segments", []),
        "confirmed": damage.get("confirmed", []),
        "reliability": newest(Kind.RELIABILITY) or None,
        "forecast": newest(Kind.FORECAST) or None,
        "events": [event.data for event in store.history(name, Kind.EVENT, limit=NEWEST_EVENTS)],
    }
