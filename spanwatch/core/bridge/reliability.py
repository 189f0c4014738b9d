"""How capacity, demand and risk are estimated."""

from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from spanwatch.core.settings import FilePath, Fraction, NonNegative, Positive, Settings

CapacityModel: TypeAlias = Literal["huang", "gardoni", "peer", "huang-bivariate", "gardoni-bivariate"]
DemandMethod: TypeAlias = Literal["mn2", "n2", "coefficient"]


class Component(Settings):
    """`[[reliability.components]]`: a part, such as an abutment bearing, with a stated fragility."""

    name: str = Field(min_length=1, max_length=100)
    period_s: float = Field(ge=0, le=10)
    median_sa_g: Positive
    log_sd: float = Field(ge=0.05, le=2)


class ReliabilitySettings(Settings):
    """`[reliability]`"""

    target_beta: float = Field(default=3.0, gt=0, le=7)  # for one year
    service_life_years: float = Field(default=75.0, ge=1, le=500)
    capacity_model: CapacityModel = "huang"
    demand_method: DemandMethod = "mn2"
    coefficients: tuple[FilePath, ...] = ()
    pushover: Literal["opensees", "section"] = "opensees"
    pier_correlation: Fraction = 0.5
    concrete_log_sd: float = Field(default=0.15, ge=0.01, le=0.5)
    stiffness_link: Literal["modulus", "cracked"] = "modulus"
    fatigue_threshold: float = Field(default=0.5, ge=0, lt=1)
    use_survived_drift: bool = False
    components: tuple[Component, ...] = ()

    @field_validator("components")
    @classmethod
    def _named_once(cls, components: tuple[Component, ...]) -> tuple[Component, ...]:
        if len({component.name for component in components}) < len(components):
            raise ValueError("two components have the same name")
        return components


class Corrosion(Settings):
    """`[corrosion]`: chloride ingress. The defaults are those of Mahmoudi (2015), Table 4-1."""

    diffusion_cm2_per_year: Positive = 0.51
    diffusion_cov: NonNegative = 0.3
    surface_chloride_kg_m3: Positive = 4.56
    surface_chloride_cov: NonNegative = 0.4
    threshold_chloride_kg_m3: Positive = 1.35
    threshold_chloride_cov: NonNegative = 0.1
    rate_mm_per_year: NonNegative = 0.062  # loss of diameter
    rate_cov: NonNegative = 0.25
    current_ua_per_cm2: Positive | None = None  # a measured corrosion current, which replaces the rate
