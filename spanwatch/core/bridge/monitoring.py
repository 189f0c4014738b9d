"""How the service paces its work on one bridge."""

from pydantic import Field

from spanwatch.core.settings import NonNegative, Positive, Settings


class MonitoringSettings(Settings):
    """`[monitoring]`"""

    allowance_s: NonNegative = 10.0
    silent_after_s: Positive = 300.0
    locate_every_windows: int = Field(default=6, ge=1, le=144)
    update_every_windows: int = Field(default=144, ge=1)
