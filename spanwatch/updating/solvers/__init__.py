"""Ways to get a model's modes for a batch of parameter values, from exact to very fast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from spanwatch.core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Solutions:
    """NaN at a point where the model has no solution."""

    log_hz: FloatArray  # points by modes
    shapes: FloatArray  # points by channels by modes


# Takes points by parameters, a factor for every parameter of the model.
Solver: TypeAlias = Callable[[FloatArray], Solutions]
