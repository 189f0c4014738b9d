"""Frequencies as a function of measured temperature: straight pieces, with a bend for frost."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.identification.trend.climate import FROST_C
from spanwatch.identification.trend.reference import History
from spanwatch.identification.trend.scatter import Expectation, Scatter, measure_scatter
from spanwatch.numerics.hinges import HingeFit, fit_hinges

_KNOTS_C = np.array([-15, -10, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 5, 8, 12, 16, 20, 25, 30], float)
_FEWEST_ROWS = 10
_FEWEST_FROZEN = 30
_MARGIN_C = 1.0  # beyond the learnt range, before conditions count as outside it
# Standard deviations for what no fit can know.
_SHARED_DOUBT, _OWN_DOUBT = 0.25, 0.08  # of the extrapolated change: all modes together, and each alone
_SLOPE_DOUBT = 1e-4  # log frequency per degree beyond the range
_FROST_RISE = 0.06  # log frequency, upwards only


@dataclass(frozen=True, eq=False)
class ThermalModel:
    thermometers: tuple[str, ...]
    usual_c: FloatArray  # each thermometer's mean
    spread_c: float  # how far one thermometer strays from the mean of all
    lowest_c: FloatArray  # for each input
    highest_c: FloatArray
    fits: tuple[HingeFit, ...]  # for each mode
    mild: Scatter
    frozen: Scatter | None  # None if the reference period had too little frost

    def expect(self, celsius: FloatArray, levels: FloatArray) -> Expectation | None:
        """Return the expectation for thermometers by delays, or None if none was read."""
        if np.isnan(celsius).all():
            return None
        point = _inputs(celsius[None], self.usual_c)[0]
        nearest = np.clip(point, self.lowest_c, self.highest_c)
        centre, at_edge, warmer = np.array(
            [fit.predict(np.array([point, nearest, point + 1])) for fit in self.fits]
        ).T
        beyond_c = float(np.abs(point - nearest).max())
        frosty = bool(_frosty(point[None])[0])
        scatter = self.frozen if frosty and self.frozen else self.mild

        # The further a line is carried beyond the span it was drawn through, the less it is believed.
        spans = beyond_c / max(float(np.max(self.highest_c - self.lowest_c)), 1.0)
        change = (centre - at_edge) * (1 + min(spans, 3.0))
        own = (
            (_OWN_DOUBT * change) ** 2
            + (_SLOPE_DOUBT * beyond_c) ** 2
            + [fit.variance(point) for fit in self.fits]
        )
        slow = scatter.slow + _SHARED_DOUBT**2 * np.outer(change, change) + np.diag(own)
        if np.isnan(celsius).any():  # a thermometer was guessed from the others
            slow = slow + self.spread_c**2 * np.outer(warmer - centre, warmer - centre)
        outside = self._outside(point, nearest) if beyond_c > _MARGIN_C else None
        unlearnt = frosty and (self.frozen is None or bool((point < self.lowest_c).any()))
        if frosty:
            # Ice lags the thermometers in ways that one winter does not teach. It only ever stiffens.
            if unlearnt:
                slow = slow + np.diag(_FROST_RISE**2 * (levels > centre))
                outside = outside or "frost, of which the reference period had too little"
            slow = slow + 2 * scatter.slow * (scatter is self.frozen)
        masking = unlearnt and bool((levels > centre).any())
        return Expectation(centre, Scatter(slow, scatter.noise), centre, np.diag(slow), outside, 0.0, masking)

    def _outside(self, point: FloatArray, nearest: FloatArray) -> str:
        worst = np.abs(point - nearest).argmax()
        side = "warmer" if point[worst] > nearest[worst] else "colder"
        return f"{abs(point[worst] - nearest[worst]):.0f} °C {side} than the reference period"


def learn_thermal(history: History) -> ThermalModel | None:
    """Fit each mode to the temperatures, or return None where too few were measured."""
    read = np.isfinite(history.celsius[:, :, 0])
    useful = read.mean(axis=0) >= 0.3
    rows = read[:, useful].any(axis=1)
    levels, celsius = history.levels[rows], history.celsius[rows][:, useful]
    if np.isfinite(levels).sum(axis=0).min() < _FEWEST_ROWS:
        return None
    usual = np.nanmean(celsius[:, :, 0], axis=0)
    points = _inputs(celsius, usual)
    if np.ptp(points, axis=0).max() < 0.2:  # a stuck thermometer explains nothing
        return None
    fits = tuple(
        fit_hinges(points[np.isfinite(mode)], mode[np.isfinite(mode)], _KNOTS_C) for mode in levels.T
    )
    residuals = levels - np.array([fit.predict(points) for fit in fits]).T
    frosty, windows = _frosty(points), history.windows[rows]
    frozen = measure_scatter(residuals[frosty], windows[frosty]) if frosty.sum() >= _FEWEST_FROZEN else None
    mild = ~frosty if np.count_nonzero(~frosty) >= _FEWEST_FROZEN else np.ones(len(points), bool)
    anomalies = celsius[:, :, 0] - usual
    return ThermalModel(
        tuple(name for name, kept in zip(history.thermometers, useful, strict=True) if kept),
        usual,
        float(np.nanstd(anomalies - np.nanmean(anomalies, axis=1, keepdims=True))),
        points.min(axis=0),
        points.max(axis=0),
        fits,
        measure_scatter(residuals[mild], windows[mild]),
        frozen,
    )


def _inputs(celsius: FloatArray, usual_c: FloatArray) -> FloatArray:
    """Return rows by inputs: each thermometer at each delay. One not read moves as the others do."""
    anomaly = np.nanmean(celsius - usual_c[:, None], axis=1, keepdims=True)
    return np.where(np.isnan(celsius), usual_c[:, None] + anomaly, celsius).reshape(len(celsius), -1)


def _frosty(points: FloatArray) -> BoolArray:
    return np.asarray(points.min(axis=1) < FROST_C)
