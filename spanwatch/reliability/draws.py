"""Repeatable draws of what is not known."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from spanwatch.core.arrays import FloatArray


@dataclass(frozen=True)
class Draws:
    """Latin hypercube samples of standard normal variables, each known by a name.

    A name always gets the same values, whatever else is drawn, so two estimates differ by their inputs
    alone. A single draw is the median.
    """

    count: int = 1000
    seed: int = 0

    def normal(self, *name: str) -> FloatArray:
        return _stratified(self.count, self.seed, "/".join(name))


MEDIAN = Draws(1)


@lru_cache(maxsize=512)
def _stratified(count: int, seed: int, name: str) -> FloatArray:
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    values: FloatArray = ndtri((rng.permutation(count) + 0.5) / count)
    values.flags.writeable = False
    return values
