"""The members and earthquake scenarios of a system analysis."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from spanwatch.core.settings import NonNegative, Positive, Settings

Cov = Annotated[float, Field(ge=0, le=0.5)]


class Scenario(Settings):
    """`[[system.scenarios]]`: one row of a deaggregation."""

    magnitude: float = Field(ge=4, le=8.5)
    distance_km: float = Field(ge=0, le=300)
    weight: Positive


class Bearings(Settings):
    """`[[system.bearings]]`: a row of like bearings at each of some supports. Figures are for one bearing."""

    at: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=1)  # the first abutment is 1
    count: int = Field(ge=1, le=100)
    stiffness_kn_per_m: Positive
    capacity_kn: Positive
    yield_kn: Positive | None = None
    hardening: float = Field(default=0.1, gt=0, le=1)
    stiffness_cov: Cov = 0.08
    strength_cov: Cov = 0.05


class Columns(Settings):
    """`[[system.columns]]`: stated strengths for each column of some piers, which then fail by force."""

    piers: tuple[str, ...] = Field(min_length=1)
    rigidity_knm2: Positive  # cracked EI
    hinge_stiffness_knm_per_rad: Positive
    moment_capacity_knm: Positive
    shear_capacity_kn: Positive
    stiffness_cov: Cov = 0.10
    moment_cov: Cov = 0.11
    shear_cov: Cov = 0.12


class SystemSettings(Settings):
    """`[system]`"""

    scenarios: tuple[Scenario, ...] = Field(default=(), max_length=200)
    event_rate: Positive | None = None  # of all the scenarios together, a year
    threshold_pga_g: NonNegative = 0.0  # the PGA that each of those events exceeds
    rate_log_sd: float = Field(default=0.5, ge=0, le=2)
    damping: float = Field(default=0.05, gt=0, le=0.3)
    bearings: tuple[Bearings, ...] = ()
    columns: tuple[Columns, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.scenarios) != (self.event_rate is not None):
            raise ValueError("scenarios and event_rate go together")
        supports = [line for row in self.bearings for line in row.at]
        piers = [name for group in self.columns for name in group.piers]
        if len(set(supports)) < len(supports) or len(set(piers)) < len(piers):
            raise ValueError("a support's bearings or a pier's columns are described twice")
        return self
