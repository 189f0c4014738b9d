"""Is the model valid? A classical test and a Bayes factor, after Mahmoudi (2015), section 2.1."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spanwatch.core.arrays import FloatArray

LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Normal:
    """A predictive law of the outputs."""

    mean: FloatArray
    covariance: FloatArray

    def squared_distance(self, point: FloatArray) -> float:
        offset = point - self.mean
        return float(offset @ np.linalg.solve(self.covariance, offset))

    def p_value(self, observed: FloatArray) -> float:
        """The chance of an observation further out than this one, by Mahalanobis distance."""
        return float(special.chdtrc(len(self.mean), self.squared_distance(observed)))

    def log_density(self, point: FloatArray) -> float:
        return -0.5 * (
            self.squared_distance(point) + float(np.linalg.slogdet(2 * np.pi * self.covariance)[1])
        )


@dataclass(frozen=True)
class Validation:
    p_value: float  # of the measured frequencies, under the model as drawn with its priors
    rejected: bool
    log10_bayes_factor: float  # above 0, the data favour the frequencies as drawn
    updated_p_value: float  # the same test of the updated model: low where no parameter can mend it
    updated_rejected: bool


def log_bayes_factor(prior: Normal, posterior: Normal, prediction: FloatArray) -> float:
    """ln B, the posterior over the prior density of the outputs at the prior prediction (Eq. 2-2)."""
    return posterior.log_density(prediction) - prior.log_density(prediction)


def validate(
    observed: FloatArray,
    variance: FloatArray,
    model_error: float,
    nominal: FloatArray,
    prior: FloatArray,
    posterior: FloatArray,
) -> Validation:
    """Judge measured ln f against the model's: at its nominal values, and on prior and posterior samples.

    Each law includes the error that the model was expected to have, not the one estimated, which would
    grow until it excused any misfit.
    """
    noise = np.diag(variance + model_error**2)
    before, after = (
        Normal(samples.mean(axis=0), np.atleast_2d(np.cov(samples.T)) + noise)
        for samples in (each[np.isfinite(each).all(axis=1)] for each in (prior, posterior))
    )
    p_value, updated = before.p_value(observed), after.p_value(observed)
    factor = log_bayes_factor(before, after, nominal) / np.log(10)
    return Validation(p_value, p_value < LEVEL, factor, updated, updated < LEVEL)
