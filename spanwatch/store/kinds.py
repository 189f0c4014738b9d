"""What the store holds. A result's `data` is JSON, mostly a stage's summary, as its command prints it."""

from dataclasses import dataclass
from enum import StrEnum

from spanwatch.core.serial import Json
from spanwatch.core.version import __version__


class Kind(StrEnum):
    # At the window's start: `channels`, `excluded`, `modes` (each with its `label`), `celsius`,
    # `coverage`, and `shaken` for a window that holds an event.
    WINDOW = "window"
    # At the window's start: the trend's reading.
    TREND = "trend"
    # At the end of the newest window used: the summary of updating.
    POSTERIOR = "posterior"
    # Likewise: the summary of localisation, and `confirmed`, the segments whose finding has persisted.
    DAMAGE = "damage"
    # At the onset, the newest revision: the assessment's summary, with `id` (the key), `kind`, `time`,
    # `revision`, `revisions` (number, stage, verdict and time of each), `replay`, and later `aftershocks`.
    # The first revision has little more than these, `triggered` and the verdict `unknown`.
    EVENT = "event"
    # The summary of the assessment, and the `reason` for which it ran.
    RELIABILITY = "reliability"
    # The summary of the life-cycle forecast.
    FORECAST = "forecast"
    # What an engineer recorded: `action` (reopen, accept-baseline, test, repair or source), `by`, `note`.
    ACTION = "action"
    # The bridge's status (see `Status`), at wall-clock time: on each change, and to InfluxDB every minute.
    STATUS = "status"
    # To InfluxDB only, every minute, once for each bridge: the service's own figures, all numbers:
    # `lag_s`, `windows_waiting`, `influx_outbox`, `notifications_waiting`, `memory_mb`, `disk_free_gb`.
    SERVICE = "service"


@dataclass(frozen=True)
class Result:
    bridge: str
    kind: Kind
    key: str  # a result with the same key replaces this one
    time_ns: int
    data: Json
    inputs: str = ""  # identifies what it was computed from
    version: str = __version__
