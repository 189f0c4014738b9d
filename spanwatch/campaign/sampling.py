"""Latin hypercube samples of a bridge's uncertain properties, as factors on their present values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from spanwatch.core.arrays import FloatArray
from spanwatch.core.posterior import Posterior

# Log sds of what vibration does not measure, and of the model's parameters where it has not measured them.
_PROPERTIES = {"concrete": 0.1, "steel": 0.05, "damping": 0.3, "support_strength": 0.2, "gap": 0.2}
_PARAMETERS = {"stiffness": 0.1, "spring": 0.3, "mass": 0.05}


@dataclass(frozen=True)
class Sample:
    factors: Mapping[str, float] = field(default_factory=dict)  # the model's parameters
    concrete: float = 1.0
    steel: float = 1.0
    damping: float = 1.0
    support_strength: float = 1.0
    gap: float = 1.0


def latin_hypercube(
    kinds: Mapping[str, str], posterior: Posterior | None, count: int, rng: np.random.Generator
) -> list[Sample]:
    """Return samples that take each of `count` equally likely slices of every variable once.

    `kinds` gives each model parameter's kind. Those that the posterior holds take its own quantiles, in the
    order of ranks of joint draws, which keeps their correlation.
    """
    levels = (np.arange(count) + 0.5) / count

    def lognormal(log_sd: float) -> FloatArray:
        return np.asarray(np.exp(log_sd * ndtri(rng.permutation(levels))))

    properties = {name: lognormal(log_sd) for name, log_sd in _PROPERTIES.items()}
    factors = {name: lognormal(_PARAMETERS[kind]) for name, kind in kinds.items()}
    if posterior is not None:
        drawn = rng.choice(posterior.samples, count, replace=count > len(posterior.samples))
        ranks = drawn.argsort(axis=0, kind="stable").argsort(axis=0)
        for column, name in enumerate(posterior.names):
            if name in kinds:
                factors[name] = np.quantile(posterior.draws(name), levels)[ranks[:, column]]
    return [
        Sample(
            {name: float(values[row]) for name, values in factors.items()},
            **{name: float(values[row]) for name, values in properties.items()},
        )
        for row in range(count)
    ]


def median_sample(kinds: Mapping[str, str], posterior: Posterior | None) -> Sample:
    measured = [name for name in kinds if posterior and name in posterior.names]
    return Sample({name: float(np.median(posterior.draws(name))) for name in measured if posterior})
