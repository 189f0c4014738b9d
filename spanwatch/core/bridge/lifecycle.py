"""The forecast's horizon, and what repairs and failures cost."""

from typing import Self

from pydantic import Field, model_validator

from spanwatch.core.settings import NonNegative, Positive, Settings

# Each sum of money, as a share of the replacement cost, where the file does not give it.
_SHARES = {
    "benefit_per_year": 0.1,
    "collapse_loss": 2.0,
    "repair_cost": 0.3,
    "mobilisation_cost": 0.02,
    "closure_cost_per_day": 0.0,
    "retrofit_cost": 0.15,
}


class LifecycleSettings(Settings):
    """`[lifecycle]`. Without `replacement_cost`, money is counted in replacement costs."""

    horizon_years: int = Field(default=75, ge=1, le=300)
    discount_rate: float = Field(default=0.04, ge=0, le=0.3)
    currency: str = Field(default="", max_length=20)
    replacement_cost: Positive | None = None
    benefit_per_year: NonNegative | None = None  # of having the bridge open
    collapse_loss: NonNegative | None = None  # rebuilding included
    repair_cost: NonNegative | None = None  # were all capacity lost; a repair costs its share of that
    mobilisation_cost: NonNegative | None = None  # of any repair, however small
    closure_cost_per_day: NonNegative | None = None  # beyond the benefit lost
    retrofit_cost: NonNegative | None = None
    retrofit_factor: float = Field(default=1.5, gt=1, le=10)  # on the shaking that the bridge withstands
    repair_days: float = Field(default=90.0, ge=1, le=3650)
    retrofit_days: float = Field(default=120.0, ge=1, le=3650)
    replacement_days: float = Field(default=730.0, ge=1, le=3650)

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        given = [key for key in _SHARES if getattr(self, key) is not None]
        if given and self.replacement_cost is None:
            raise ValueError(f"{given[0]} needs replacement_cost, which sets the scale of the other sums")
        return self

    def amount(self, key: str) -> float:
        """Return a sum of money, given or by default."""
        given: float | None = getattr(self, key)
        return _SHARES[key] * (self.replacement_cost or 1.0) if given is None else given

    def defaulted(self) -> list[str]:
        """Return the sums of money that the file leaves to their defaults."""
        return [key for key in _SHARES if getattr(self, key) is None]
