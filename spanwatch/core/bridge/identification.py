"""How modes are identified and their trend is judged."""

from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from spanwatch.core.settings import Positive, Settings

Method: TypeAlias = Literal["auto", "tdd", "ssi", "fdd"]


class IdentificationSettings(Settings):
    """`[identification]`"""

    method: Method = "auto"
    min_hz: Positive | None = None
    max_hz: Positive | None = None
    max_damping: float = Field(default=0.12, gt=0, le=0.3)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_hz is not None and self.max_hz is not None and self.min_hz >= self.max_hz:
            raise ValueError("min_hz must be below max_hz")
        return self


class TrendSettings(Settings):
    """`[trend]`"""

    reference_days: Positive = 30.0
    reference_windows: int | None = Field(default=None, ge=12)  # replaces reference_days
    false_alarms_per_year: float = Field(default=0.5, gt=0, le=100)
    persistence_windows: int = Field(default=3, ge=2, le=1000)
