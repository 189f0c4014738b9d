"""Levels of shaking, each with a whole spectrum, since piers differ in period and damage lengthens it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.bridge.hazard import Hazard, SiteClass
from spanwatch.reliability.hazard import SiteHazard, load_hazard, spectral_shape


@dataclass(frozen=True, eq=False)
class Shaking:
    """Each level is the site's uniform hazard spectrum at `rates`, times `scale`.

    Without a hazard curve a standard shape stands in. PGV follows Sa(1 s) with scatter, unless it is given.
    """

    hazard: SiteHazard | None
    rates: FloatArray
    scale: FloatArray
    site_class: SiteClass | None
    pgv_ms_per_g: float
    pgv_log_sd: float
    given_pgv_ms: FloatArray | None = None

    @classmethod
    def at_rates(cls, bridge: Bridge, rates: FloatArray) -> Self:
        return cls._of(bridge, load_hazard(bridge), rates)

    @classmethod
    def at_sa(cls, bridge: Bridge, period_s: float, sa_g: FloatArray) -> Self:
        hazard = load_hazard(bridge) if bridge.hazard else None
        rates = np.clip(hazard.annual_rate(sa_g, period_s), 1e-10, 1) if hazard else np.ones_like(sa_g)
        unscaled = cls._of(bridge, hazard, rates)
        return replace(unscaled, scale=sa_g / unscaled.sa_g(period_s))

    @classmethod
    def _of(cls, bridge: Bridge, hazard: SiteHazard | None, rates: FloatArray) -> Self:
        site = bridge.hazard or Hazard(curve=Path())  # for its defaults
        ground = site.site_class or site.curve_site_class
        return cls(hazard, rates, np.ones_like(rates), ground, site.pgv_ms_per_g, site.pgv_log_sd)

    def with_pgv(self, pgv_ms: FloatArray) -> Self:
        return replace(self, given_pgv_ms=pgv_ms, pgv_log_sd=0.0)

    def sa_g(self, period_s: ArrayLike) -> FloatArray:
        """Return periods by levels."""
        if self.hazard is None:
            return np.asarray(np.multiply.outer(spectral_shape(period_s), self.scale))
        return self.hazard.sa_g(period_s, self.rates) * self.scale

    @property
    def pgv_ms(self) -> FloatArray:
        return self.pgv_ms_per_g * self.sa_g(1.0) if self.given_pgv_ms is None else self.given_pgv_ms
