"""How well a model predicts data, with bounds treated as bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.numerics.regression.fit import Regression
from spanwatch.numerics.regression.likelihood import Response


@dataclass(frozen=True)
class Score:
    """The normal law of measured less predicted, on the model's scale: logarithms, for capacities."""

    bias: float
    bias_sd: float
    scatter: float


def score(response: Response, prediction: FloatArray | float) -> Score:
    residual = Response.of(response.value - prediction, np.ones((len(response.value), 1)), response.bound)
    fit = Regression([replace(residual, scale=response.scale)]).maximum()
    return Score(float(fit.mean[0]), float(fit.sd[0]), float(fit.mean[1]))


def held_out(
    groups: Sequence[object], predict: Callable[[BoolArray], FloatArray], folds: int = 10
) -> FloatArray:
    """Predict each row from a fit that saw none of its group. `predict` takes the rows that it may use."""
    labels, place, sizes = np.unique(
        [str(group) for group in groups], return_inverse=True, return_counts=True
    )
    fold_of, filled = np.zeros(len(labels), dtype=int), np.zeros(min(folds, len(labels)))
    for group in np.argsort(-sizes, kind="stable"):
        fold_of[group] = filled.argmin()
        filled[fold_of[group]] += sizes[group]
    prediction = np.zeros(len(place))
    for fold in range(len(filled)):
        rows = fold_of[place] == fold
        prediction[rows] = predict(~rows)[rows]
    return prediction
