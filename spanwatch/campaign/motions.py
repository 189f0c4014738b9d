"""Ground motions as a campaign uses them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import signal

from spanwatch.core.arrays import FloatArray
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.numerics.motions import strong_part
from spanwatch.numerics.spectra import response_spectrum


@dataclass(frozen=True, eq=False)
class Motion:
    """One horizontal component and, where it has one, its partner at right angles."""

    name: str
    group: str  # the components of one recording share it; they are resampled and cross-validated together
    components_ms2: FloatArray  # samples by one or two
    rate_hz: float
    magnitude: float | None = None
    distance_km: float | None = None

    def sa_g(self, periods_s: FloatArray) -> FloatArray:
        """Return the 5 %-damped spectrum: of a pair, the geometric mean, as hazard curves have it."""
        spectra = response_spectrum(self.components_ms2, self.rate_hz, periods_s) / GRAVITY_MS2
        return np.asarray(np.exp(np.log(spectra).mean(axis=1)))

    def scaled(self, factor: float) -> Self:
        return replace(self, components_ms2=factor * self.components_ms2)

    def prepared(self, rate_hz: float) -> Self:
        """Keep the strong part, at the rate of the analysis."""
        strong = strong_part(self.components_ms2, self.rate_hz)
        return replace(self, components_ms2=resampled(strong, self.rate_hz, rate_hz), rate_hz=rate_hz)


def resampled(samples: FloatArray, from_hz: float, to_hz: float) -> FloatArray:
    length = max(round(len(samples) * to_hz / from_hz), 2)
    return samples if length == len(samples) else np.asarray(signal.resample(samples, length))
