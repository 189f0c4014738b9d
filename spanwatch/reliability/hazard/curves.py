"""Hazard curves at any period: straight lines between the given points, in logarithms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spanwatch.core.arrays import FloatArray

PGA_PERIOD_S = 0.02  # the spectrum is flat below this
# The annual rates over which risk is integrated, from weak shaking to strong.
RATES = np.logspace(0, -10, 71)


def spectral_shape(period_s: ArrayLike) -> FloatArray:
    """A plain design spectrum over its PGA: 2.5 from 0.12 s to 0.6 s, then falling as 1/T."""
    period = np.maximum(np.asarray(period_s, dtype=float), PGA_PERIOD_S)
    rising = 1 + 1.5 * (period - PGA_PERIOD_S) / 0.1
    return np.asarray(np.minimum(np.minimum(rising, 2.5), 1.5 / period))


@dataclass(frozen=True, eq=False)
class SiteHazard:
    """5 %-damped Sa, tabulated by period and by annual rate of exceedance."""

    periods_s: FloatArray  # ascending
    log_rates: FloatArray  # ascending
    log_sa_g: FloatArray  # periods by rates
    given_rates: tuple[float, float]  # outside these, some curve is extrapolated
    notes: tuple[str, ...] = ()

    def sa_g(self, period_s: ArrayLike, annual_rate: ArrayLike) -> FloatArray:
        """The uniform hazard spectrum; the result has the periods' axes, then the rates'."""
        period = np.maximum(np.asarray(period_s, dtype=float), PGA_PERIOD_S)
        log_rate = np.log(np.asarray(annual_rate, dtype=float))
        table = np.array([np.interp(log_rate, self.log_rates, row) for row in self.log_sa_g])
        inside = np.clip(period, self.periods_s[0], self.periods_s[-1])
        place = np.interp(np.log(inside), np.log(self.periods_s), np.arange(len(self.periods_s)))
        below = np.floor(place).astype(int)
        above = np.minimum(below + 1, len(self.periods_s) - 1)
        spread = (..., *(None,) * log_rate.ndim)
        weight = np.asarray(place - below)[spread]
        beyond = np.asarray(spectral_shape(period) / spectral_shape(inside))[spread]
        return np.asarray(beyond * np.exp((1 - weight) * table[below] + weight * table[above]))

    def annual_rate(self, sa_g: ArrayLike, period_s: float) -> FloatArray:
        """The annual rate at which Sa at this period is exceeded."""
        log_sa = np.log(self.sa_g(period_s, np.exp(self.log_rates)))
        wanted = np.log(np.maximum(np.asarray(sa_g, dtype=float), 1e-12))
        return np.asarray(np.exp(np.interp(wanted, log_sa[::-1], self.log_rates[::-1])))

    def failure_rate(self, period_s: float, sa_g: FloatArray, probability: FloatArray) -> float:
        """Integrate a tabulated fragility over the hazard; past its end it keeps its last value."""
        rates = np.logspace(0, -10, 501)
        curve = np.interp(self.sa_g(period_s, rates), np.append(0, sa_g), np.append(0, probability))
        return float(integrate(curve, rates))

    def warnings(self, period_s: float) -> list[str]:
        """Say what had to be assumed to read the hazard at this period."""
        first, last = self.periods_s[0], self.periods_s[-1]
        if not first * 0.95 <= max(period_s, PGA_PERIOD_S) <= last * 1.05:
            nearest = first if period_s < first else last
            given = "PGA" if nearest == PGA_PERIOD_S else f"{nearest:g} s"
            return [
                *self.notes,
                f"The hazard is extrapolated from {given} to the bridge's period of {period_s:.2f} s "
                "with a standard spectral shape. Add a curve near that period.",
            ]
        return list(self.notes)


def integrate(probability: FloatArray, rates: FloatArray = RATES) -> FloatArray:
    """The annual rate of failure, the integral of P d(rate), along the last axis."""
    within = -np.trapezoid(probability * rates, np.log(rates), axis=-1)
    return np.asarray(within + probability[..., -1] * rates[-1])
