"""The fleet at a glance."""

from collections.abc import Mapping
from typing import Any

from spanwatch.core.bridge import Bridge
from spanwatch.outputs import api, states
from spanwatch.store import Store


def fleet_view(store: Store, bridges: Mapping[str, Bridge]) -> dict[str, Any]:
    rows = api.fleet(store, bridges)
    counts = states.tally(status.state for _, status in rows)
    return {"rows": rows, "counts": counts, "headline": states.headline(counts)}
