"""How nonlinear runs are chosen and judged."""

from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from spanwatch.core.settings import FilePath, Positive, Settings

Analysis: TypeAlias = Literal["ida", "cloud"]
Engine: TypeAlias = Literal["opensees", "takeda", "bilinear"]
Selection: TypeAlias = Literal["all", "cms", "uhs", "magnitude-distance"]

STATES = ("slight", "moderate", "failure")


class CampaignSettings(Settings):
    """`[campaign]`"""

    records: FilePath | None = None  # a folder; without one, motions are synthetic
    selection: Selection = "all"
    count: int | None = Field(default=None, ge=4, le=10_000)
    return_period_years: float = Field(default=2475.0, ge=10, le=100_000)
    magnitude: float | None = Field(default=None, ge=4, le=9.5)
    distance_km: float | None = Field(default=None, ge=0, le=500)
    vs30_ms: float = Field(default=760.0, ge=100, le=3000)
    period_s: float | None = Field(default=None, ge=0.05, le=5)
    direction: Literal["longitudinal", "transverse"] | None = None

    analysis: Analysis = "ida"
    engine: Engine = "opensees"
    runs_per_record: int = Field(default=10, ge=4, le=100)
    max_sa_g: float = Field(default=8.0, ge=0.5, le=50)
    cloud_scales: tuple[Positive, ...] = Field(default=(0.5, 1.0, 2.0, 4.0), min_length=1)
    samples_per_record: int = Field(default=1, ge=1, le=100)
    damping: float = Field(default=0.05, gt=0, le=0.2)
    step_s: float = Field(default=0.01, ge=0.0005, le=0.05)
    run_timeout_s: Positive = 3600.0
    seed: int = Field(default=0, ge=0)

    # The median demand at which a component reaches each of `STATES`.
    limits: dict[str, tuple[Positive, Positive, Positive]] = Field(default_factory=dict)
    limit_log_sd: float = Field(default=0.25, ge=0.01, le=1.5)
    model_log_sd: float = Field(default=0.2, ge=0, le=1)
    fragility: FilePath | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, limits in self.limits.items():
            if list(limits) != sorted(limits):
                raise ValueError(f"the limits of {name} must ascend: {', '.join(STATES)}")
        if self.selection in ("cms", "magnitude-distance") and None in (self.magnitude, self.distance_km):
            raise ValueError(f'selection = "{self.selection}" needs the scenario: magnitude and distance_km')
        return self
