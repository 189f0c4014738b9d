"""One soft-margin SVM with Platt's probabilities, tuned on folds that keep each record whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.svm import SVC

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray
from spanwatch.reliability.fitting.lognormal import leverage

_FOLDS = 5
_TUNING_RUNS, _TRAINING_RUNS = 800, 3000  # training time grows with the square of the runs
# The simplest first: another must beat it by more than chance.
_CANDIDATES: tuple[dict[str, Any], ...] = (
    {"kernel": "linear", "C": 1.0},
    *({"kernel": "poly", "degree": 3, "coef0": 1.0, "gamma": 0.2, "C": cost} for cost in (0.1, 1.0)),
    *({"kernel": "rbf", "gamma": gamma, "C": cost} for gamma in (0.1, 0.5, 2.0) for cost in (0.3, 3.0)),
)


@dataclass(frozen=True, eq=False)
class Classifier:
    machine: Any
    intercept: float
    slope: float

    def log_odds(self, features: FloatArray) -> FloatArray:
        """Return Platt's -(A f + B) of the decision value f (Mahmoudi 2015, Eq. 6-4)."""
        return np.asarray(self.intercept + self.slope * self.machine.decision_function(features))


def train(features: FloatArray, worse: BoolArray, records: IntArray) -> Classifier:
    """Choose the kernel and its constants by held-out log loss, and scale on held-out decisions."""
    tuning = _thinned(worse, _TUNING_RUNS)
    losses = np.array(
        [_record_losses(option, features[tuning], worse[tuning], records[tuning]) for option in _CANDIDATES]
    )
    best = int(losses.sum(axis=1).argmin())
    gains = losses[0] - losses[best]
    option = _CANDIDATES[best if gains.sum() > 2 * gains.std() * np.sqrt(len(gains)) else 0]
    kept = _thinned(worse, _TRAINING_RUNS)
    machine = SVC(**option).fit(features[kept], worse[kept])
    # A line has too few constants to overfit, and its own decisions keep their scale.
    if option["kernel"] == "linear":
        return Classifier(machine, *platt(machine.decision_function(features), worse))
    decisions = _held_out(option, features[kept], worse[kept], records[kept])
    return Classifier(machine, *platt(decisions, worse[kept]))


def platt(decisions: FloatArray, worse: BoolArray) -> tuple[float, float]:
    """Return the intercept and slope of a logistic curve through the outcomes (Mahmoudi 2015, Eq. 6-4).

    Firth's penalty keeps the slope finite. Platt's softened targets (Eq. 6-5) would too, but they spread a
    made-up failure over all the survivals, the most distant included, which flattens a steep curve.
    """
    scale = float(decisions.std()) or 1.0
    design = np.column_stack([np.ones_like(decisions), (decisions - decisions.mean()) / scale])
    weights = np.zeros(2)
    for _ in range(100):
        chance = expit(design @ weights)
        information = chance * (1 - chance)
        hold = leverage(design, information)
        curvature = design.T * (information * (1 + hold)) @ design + 1e-9 * np.eye(2)
        step = np.linalg.solve(curvature, design.T @ (worse - chance + hold * (0.5 - chance)))
        weights += step
        if np.abs(step).max() < 1e-8:
            break
    return float(weights[0] - weights[1] * decisions.mean() / scale), float(weights[1] / scale)


def fold_of(records: IntArray, folds: int) -> IntArray:
    """Deal whole records into folds, so that no record is both trained and tested on."""
    names, member = np.unique(records, return_inverse=True)
    return np.asarray(np.random.default_rng(0).permutation(len(names))[member] % folds)


def _thinned(worse: BoolArray, most: int) -> IntArray:
    """Return about `most` runs, with both outcomes in their proportions."""
    share, rng = min(most / len(worse), 1.0), np.random.default_rng(0)
    sides = (np.flatnonzero(worse), np.flatnonzero(~worse))
    return np.concatenate([rng.permutation(side)[: int(np.ceil(share * len(side)))] for side in sides])


def _held_out(
    option: dict[str, Any], features: FloatArray, worse: BoolArray, records: IntArray
) -> FloatArray:
    decisions, folds = np.zeros(len(worse)), fold_of(records, _FOLDS)
    for fold in np.unique(folds):
        held = folds == fold
        if len(np.unique(worse[~held])) == 2:
            machine = SVC(**option).fit(features[~held], worse[~held])
            decisions[held] = machine.decision_function(features[held])
    return decisions


def _record_losses(
    option: dict[str, Any], features: FloatArray, worse: BoolArray, records: IntArray
) -> FloatArray:
    decisions = _held_out(option, features, worse, records)
    intercept, slope = platt(decisions, worse)
    losses = np.logaddexp(0, np.where(worse, -1, 1) * (intercept + slope * decisions))
    return np.asarray(np.bincount(np.unique(records, return_inverse=True)[1], losses), dtype=float)
