"""The service's own figures, and their Prometheus form."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

_MEANINGS = {
    "packets_total": "Messages taken from the broker since the start.",
    "thread_restarts_total": "Threads that died and were started again.",
    "worker_restarts_total": "Worker processes that died or hung.",
    "influx_refusals_total": "Writes of which InfluxDB refused some points.",
    "samples_stored_total": "Distinct samples in the archive.",
    "packets_rejected_total": "Invalid packets.",
    "stage_seconds_total": "Wall time spent in each stage.",
    "stage_runs_total": "Runs of each stage.",
    "up": "1 while subscribed and storing.",
    "lag_seconds": "Longest wait of a closed window for its analysis.",
    "windows_waiting": "Closed windows not yet analysed.",
    "shaken_bridges": "Bridges whose shaking is being examined.",
    "influx_outbox": "Results not yet in InfluxDB.",
    "notifications_waiting": "Notifications not yet delivered.",
    "memory_bytes": "Resident memory of the main process.",
    "disk_free_bytes": "Free space for the data folder.",
}


class Metrics:
    """Values by name and label. Label values are stage and bridge names, which need no escaping."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: dict[str, dict[str, float]] = defaultdict(dict)

    def add(self, name: str, amount: float = 1, label: str = "") -> None:
        with self._lock:
            self._values[name][label] = self._values[name].get(label, 0) + amount

    def set(self, name: str, value: float) -> None:
        with self._lock:
            self._values[name][""] = value

    def set_by_bridge(self, name: str, values: Mapping[str, float]) -> None:
        with self._lock:
            self._values[name] = {f'{{bridge="{bridge}"}}': value for bridge, value in values.items()}

    def get(self, name: str) -> float:
        with self._lock:
            return sum(self._values[name].values())

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started, label = time.monotonic(), f'{{stage="{stage}"}}'
        try:
            yield
        finally:
            self.add("stage_seconds_total", time.monotonic() - started, label)
            self.add("stage_runs_total", 1, label)

    def render(self) -> str:
        lines = []
        with self._lock:
            for name, meaning in _MEANINGS.items():
                kind = "counter" if name.endswith("_total") else "gauge"
                lines += [f"# HELP spanwatch_{name} {meaning}", f"# TYPE spanwatch_{name} {kind}"]
                values = self._values[name] or {"": 0}
                lines += [f"spanwatch_{name}{label} {value:.15g}" for label, value in values.items()]
        return "\n".join(lines) + "\n"


def resident_bytes() -> float:
    """Return this process's memory, or NaN where the system does not tell."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return float("nan")
