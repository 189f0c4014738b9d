"""The model itself, with nothing left out."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import ModelError
from spanwatch.structure.full import solve_full
from spanwatch.structure.linear import LinearModel, ModelModes
from spanwatch.updating.solvers import Solutions

_MOST_MODES = 80


@dataclass(frozen=True, eq=False)
class FullModel:
    """Solves the unreduced matrices or, where they hold only at the nominal values, runs the script."""

    bridge: Bridge
    model: LinearModel
    count: int

    def __call__(self, factors: FloatArray) -> Solutions:
        log_hz = np.full((len(factors), self.count), np.nan)
        shapes = np.full((len(factors), len(self.model.channels), self.count), np.nan)
        for point, modes in enumerate(self._solve(factors)):
            if modes is not None and len(modes.frequencies_hz) == self.count:
                log_hz[point], shapes[point] = np.log(modes.frequencies_hz), modes.shapes
        return Solutions(log_hz, shapes)

    def _solve(self, factors: FloatArray) -> list[ModelModes | None]:
        if not self.model.is_linear:
            return list(solve_full(self.bridge, factors, self.count))
        return [modes_or_none(self.model, point, self.count) for point in factors]


def modes_or_none(model: LinearModel, factors: FloatArray, count: int) -> ModelModes | None:
    """Solve the matrices, which may be a mechanism far from their nominal values."""
    try:
        return model.modes(factors, count)
    except ModelError:
        return None


def modes_up_to(model: LinearModel, factors: FloatArray, highest_hz: float, fewest: int) -> ModelModes:
    """Return the modes up to a frequency and two more, or `fewest` if that is more."""
    count = fewest + 6
    while True:
        modes = model.modes(factors, min(count, _MOST_MODES))
        wanted = max(int(np.searchsorted(modes.frequencies_hz, highest_hz)) + 2, fewest)
        if wanted <= len(modes.frequencies_hz) or len(modes.frequencies_hz) < count:
            return ModelModes(
                modes.frequencies_hz[:wanted], modes.shapes[:, :wanted], modes.vectors[:, :wanted]
            )
        count *= 2
