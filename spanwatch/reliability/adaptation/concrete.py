"""The concrete's strength in place, from the drawings, the baseline stiffness and local tests.

Beliefs are normal laws of ln(fc / fc as drawn), combined by Bayes' rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.fieldwork import LocalTest
from spanwatch.reliability.sonreb import estimate_strength

CORE_LOG_SD = 0.1
# Strength read from stiffness by E ~ sqrt(fc), through a model with faults of its own.
STIFFNESS_LOG_SD = 0.15
MOST_GAIN_FROM_STIFFNESS = math.log(1.25)
STRETCH_LOG_SD = 0.15  # how far one stretch strays from the rest of its pier


@dataclass(frozen=True)
class Belief:
    mean: float
    variance: float

    def given(self, reading: "Belief", *, wary: bool = False) -> "Belief":
        """With `wary`, a low reading that this belief cannot explain widens it, and is not averaged away."""
        gap, variance = reading.mean - self.mean, self.variance
        if wary and gap < 0:
            variance = max(variance, gap**2 - reading.variance)
        weight = variance / (variance + reading.variance)
        return Belief(self.mean + weight * gap, variance * (1 - weight))


def given_baseline(prior: Belief, stiffness_factors: FloatArray) -> Belief:
    """A stiff pier may owe it to its supports, so the gain is limited."""
    logs = 2 * np.log(stiffness_factors)
    belief = prior.given(Belief(float(np.median(logs)), float(logs.var()) + STIFFNESS_LOG_SD**2))
    return Belief(min(belief.mean, MOST_GAIN_FROM_STIFFNESS), belief.variance)


def given_tests(
    belief: Belief, tests: Sequence[LocalTest], drawn_mpa: float, coefficients: Sequence[Path]
) -> Belief:
    cores = [(test.core_mpa, CORE_LOG_SD) for test in tests if test.core_mpa]
    strengths = [
        estimate_strength(
            test.rebound,
            test.upv_km_s,
            test.water_cement_percent,
            test.age_days,
            coefficients,
            limit_age=True,
        )
        for test in tests
        if test.rebound is not None and test.upv_km_s is not None
    ]
    for readings in ([(found.median_mpa, found.log_sd) for found in strengths], cores):
        if readings:
            values, log_sds = np.array(readings).T
            # Half of a method's error comes from the concrete itself, and repeating does not remove it.
            variance = float(np.mean(log_sds**2)) * (0.5 + 0.5 / len(readings))
            belief = belief.given(Belief(float(np.log(values / drawn_mpa).mean()), variance), wary=True)
    return belief
