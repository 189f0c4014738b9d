"""A message for the people who answer for a bridge."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from spanwatch.core.serial import Json

Severity: TypeAlias = Literal["info", "warning", "critical"]


@dataclass(frozen=True)
class Notification:
    id: str  # the same on every retry, so that a receiver can drop repeats
    bridge: str
    kind: str  # earthquake, impact, change, damage, reliability, silence or drill
    time_ns: int
    severity: Severity
    title: str
    text: str
    details: Json = field(default_factory=dict)  # for an earthquake: verdict, revision, ...
    link: str | None = None
