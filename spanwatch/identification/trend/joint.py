"""Without thermometers: the weather is read from how the frequencies move together.

Each regime, mild or frozen, is a normal law whose longest axis is the weather. The mild one is stretched
along that axis, since a reference period seldom holds the warmest day.
"""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.identification.trend.reference import History
from spanwatch.identification.trend.scatter import Expectation, Position, Scatter, measure_scatter

_FEWEST_STIFF, _FEWEST_MILD = 20, 100  # windows: a few quiet days must not pass for all mild weather
_SEASON_SD = 0.015  # log frequency: what the seasons may add along the weather's axis
_MOST_STRETCH = 4.0  # times the reference period's own standard deviation along that axis
_OWN_DOUBT = 0.06  # of the way beyond the learnt range, for each mode alone


@dataclass(frozen=True, eq=False)
class Regime:
    centre: FloatArray
    scatter: Scatter
    axis: FloatArray  # the weather's effect at one standard deviation; zero if there is none to see
    reach: tuple[float, float]  # the lowest and highest position on the axis in the reference period

    def expect(self, levels: FloatArray) -> Expectation:
        seen = np.isfinite(levels)
        size = float(np.sqrt(np.mean(self.axis**2)))
        stretch = min(_SEASON_SD / size, _MOST_STRETCH) if size else 0.0
        slow = self.scatter.slow + stretch**2 * np.outer(self.axis, self.axis)
        gain = (1 + stretch**2) * np.linalg.solve(
            (slow + self.scatter.noise)[np.ix_(seen, seen)], self.axis[seen]
        )
        position = float(gain @ (levels - self.centre)[seen])
        within = float(np.clip(position, *self.reach))
        beyond = (position - within) * self.axis
        slow = slow + np.diag((_OWN_DOUBT * min(abs(position - within), 2 * stretch) * self.axis) ** 2)
        # Only what the reference period has seen is put down to the weather: the rest may be damage.
        unknown = max((1 + stretch**2) * (1 - float(gain @ self.axis[seen])), 0.0)
        variance = np.maximum(np.diag(self.scatter.slow) - self.axis**2, 0) + unknown * self.axis**2
        outside = (
            "the frequencies have moved together beyond their learnt range"
            if abs(position - within) > 0.5
            else None
        )
        return Expectation(
            self.centre,
            Scatter(slow, self.scatter.noise),
            self.centre + within * self.axis,
            variance,
            outside,
            beyond,
            position=Position(position * size, self.reach[0] * size, size) if size else None,
        )


def learn_regimes(history: History) -> tuple[Regime, ...]:
    """Return the mild regime and, if the reference period had a distinctly stiffer one, that too."""
    stiff = _stiff_rows(history.levels)
    parts = (~stiff, stiff) if stiff.any() else (~stiff,)
    return tuple(_regime(history.levels[rows], history.windows[rows], history.levels) for rows in parts)


def _regime(levels: FloatArray, windows: FloatArray, whole: FloatArray) -> Regime:
    counts = np.isfinite(levels).sum(axis=0)
    centre = np.where(counts, np.nansum(levels, axis=0) / np.maximum(counts, 1), np.nanmean(whole, axis=0))
    scatter = measure_scatter(levels - centre, windows)
    values, vectors = np.linalg.eigh(scatter.slow)
    axis = vectors[:, -1] * np.sqrt(values[-1]) * np.sign(vectors[:, -1].sum())
    deviations = np.nan_to_num(levels - centre)
    positions = deviations @ axis / (axis @ axis)
    # Noise has a longest axis too, but no memory from one window to the next.
    if positions[1:] @ positions[:-1] <= max(0.2, 3 / np.sqrt(len(levels))) * (positions @ positions):
        return Regime(centre, scatter, np.zeros(len(centre)), (0.0, 0.0))
    return Regime(centre, scatter, axis, (float(positions.min()), float(positions.max())))


def _stiff_rows(levels: FloatArray) -> BoolArray:
    """Split off the highest frequencies where two normal laws fit far better than one."""
    rows = np.arange(len(levels))
    filled = np.array(
        [np.interp(rows, rows[np.isfinite(mode)], mode[np.isfinite(mode)]) for mode in levels.T]
    ).T
    filled -= filled.mean(axis=0)
    direction = np.linalg.svd(filled, full_matrices=False)[2][0]
    score = filled @ direction * np.sign(direction.sum())
    fewest = max(_FEWEST_STIFF, 3 * levels.shape[1])
    best, least = (
        np.zeros(len(levels), bool),
        _misfit(filled, len(levels)) - 0.15 * len(levels) - 10 * levels.shape[1],
    )
    for level in np.quantile(score, np.linspace(0.3, 0.99, 47)):
        stiff = score > level
        if fewest <= stiff.sum() <= len(levels) - _FEWEST_MILD:
            misfit = _misfit(filled[stiff], len(levels)) + _misfit(filled[~stiff], len(levels))
            if misfit < least:
                best, least = stiff, misfit
    return best


def _misfit(rows: FloatArray, total: int) -> float:
    """Return minus twice the log likelihood of one part of a mixture, but for a constant."""
    covariance = np.atleast_2d(np.cov(rows.T)) + 1e-7 * np.eye(rows.shape[1])
    return len(rows) * float(np.linalg.slogdet(covariance)[1] - 2 * np.log(len(rows) / total))
