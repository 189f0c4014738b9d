"""A pier's column as drawn, or the capacities stated for another kind of pier."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spanwatch.core.settings import NonNegative, Positive, Settings

# The limits are far outside practice: they catch millimetres, per cent and psi.
_Ratio = Annotated[float, Field(gt=0, le=0.12)]
_Steel = Annotated[float, Field(ge=100, le=2000)]
_Bar = Annotated[float, Field(ge=0.001, le=0.1)]
_Drift = Annotated[float, Field(gt=0, le=0.25)]
_LogSd = Annotated[float, Field(ge=0.01, le=1.5)]


class PierSection(Settings):
    """The keys of a pier that give its capacity. Loads and forces are per column."""

    diameter_m: float | None = Field(default=None, ge=0.05, le=15)
    cover_m: Positive | None = None  # clear, to the spiral
    bar_diameter_m: _Bar | None = None
    longitudinal_ratio: _Ratio | None = None
    spiral_ratio: _Ratio | None = None
    spiral_diameter_m: _Bar | None = None
    concrete_strength_mpa: float | None = Field(default=None, ge=5, le=200)
    bar_yield_mpa: _Steel | None = None
    spiral_yield_mpa: _Steel | None = None
    axial_load_kn: NonNegative | None = None
    weight_kn: Positive | None = None
    bending: Literal["single", "double"] | None = None

    drift_capacity: _Drift | None = None
    shear_capacity_kn: Positive | None = None
    bearing_capacity_kn: Positive | None = None
    yield_drift: _Drift | None = None
    yield_force_kn: Positive | None = None
    hardening_ratio: float | None = Field(
        default=None, ge=0, le=0.2
    )  # stiffness after yield over that before
    drift_capacity_log_sd: _LogSd = 0.4
    force_capacity_log_sd: _LogSd = 0.2

    @model_validator(mode="after")
    def _check_section(self) -> Self:
        outside = (self.cover_m or 0) + (self.spiral_diameter_m or 0) + (self.bar_diameter_m or 0)
        if self.diameter_m is not None and outside > 0.4 * self.diameter_m:
            raise ValueError("cover_m and the bars leave no core inside diameter_m; all are in metres")
        return self
