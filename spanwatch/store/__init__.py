"""Results and state: SQLite always, InfluxDB fed from it."""

from spanwatch.store.kinds import Kind, Result
from spanwatch.store.results import Store

__all__ = ["Kind", "Result", "Store"]
