"""A bridge's normal behaviour, as learnt once from its reference period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.identification.trend.climate import Climate
from spanwatch.identification.trend.joint import Regime, learn_regimes
from spanwatch.identification.trend.reference import History
from spanwatch.identification.trend.scatter import Expectation, without_strays
from spanwatch.identification.trend.thermal import ThermalModel, learn_thermal

FEWEST_WINDOWS = 10
_LEAST_SEEN = 0.4  # of the windows, for a mode to be watched
_MOST_MODES = 16


@dataclass(frozen=True, eq=False)
class Baseline:
    labels: tuple[str, ...]
    usual: FloatArray  # mean log frequency: what corrected frequencies refer to
    typical_sd: FloatArray  # the error bars that the reference windows stated, as shares
    windows: int
    regimes: tuple[Regime, ...]
    thermal: ThermalModel | None

    def levels(self, hz: Mapping[str, float]) -> FloatArray:
        return np.log([hz.get(label, np.nan) for label in self.labels])

    def expect(self, levels: FloatArray, climate: Climate) -> Expectation:
        """Return what temperature predicts or, without one, the regime that fits these levels best."""
        if self.thermal and (measured := self.thermal.expect(climate.row(self.thermal.thermometers), levels)):
            return measured
        mild, seen = self.regimes[0].expect(levels), np.isfinite(levels)
        above = np.nan_to_num(levels - mild.centre)
        if above.sum() <= 0:  # the frozen regime is wide, and would explain a fall away
            return mild
        frozen = [replace(r.expect(levels), masking=True, position=mild.position) for r in self.regimes[1:]]
        best = min([mild, *frozen], key=lambda each: _distance(levels, each))
        scores = (above / np.sqrt(np.diag(self.regimes[0].scatter.slow + self.regimes[0].scatter.noise)))[
            seen
        ]
        if _distance(levels, best) <= 2 * seen.sum() + 4 or scores.mean() <= 1 or scores.min() <= -2:
            return best
        # Frost stiffens every mode by its own amount. With no thermometer it cannot be told from a fault that
        # stiffens, so a rise is shown as outside the learnt range, and raises no alarm.
        rise = np.maximum(above, 0)
        scatter = replace(mild.scatter, slow=mild.scatter.slow + 2 * np.diag(rise**2))
        why = "the frequencies are higher than in the reference period, as in frost"
        return replace(mild, scatter=scatter, outside=why, disputed=rise, masking=True)


def learn(history: History, typical_sd: Mapping[str, float]) -> Baseline | None:
    """Learn from the modes that were seen often enough; None if there are none."""
    counts = np.isfinite(history.levels).sum(axis=0)
    often = np.flatnonzero(counts >= max(FEWEST_WINDOWS, _LEAST_SEEN * len(history.levels)))
    if not len(often):
        return None
    watched = np.sort(often[np.argsort(-counts[often], kind="stable")[:_MOST_MODES]])
    labels = tuple(history.labels[column] for column in watched)
    history = replace(history, labels=labels, levels=without_strays(history.levels[:, watched]))
    return Baseline(
        labels,
        np.nanmean(history.levels, axis=0),
        np.array([typical_sd.get(label, 0.0) for label in labels]),
        len(history.levels),
        learn_regimes(history),
        learn_thermal(history),
    )


def _distance(levels: FloatArray, expected: Expectation) -> float:
    seen = np.isfinite(levels)
    residual = (levels - expected.centre)[seen]
    covariance = (expected.scatter.slow + expected.scatter.noise)[np.ix_(seen, seen)]
    return float(residual @ np.linalg.solve(covariance, residual))
