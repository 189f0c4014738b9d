"""What an engineer should be told before trusting an update."""

from collections.abc import Iterator

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.result import SOLVER_TOLERANCE, Update
from spanwatch.updating.search import Problem

_FAR_SD = 3.0


def nothing_pairs(problem: Problem) -> str:
    nominal = problem.solver(problem.priors.factors(problem.priors.centre[None])).log_hz[0]
    measured, modelled = (
        ", ".join(f"{hz:.3g}" for hz in np.exp(logs[:6])) for logs in (problem.measured.log_hz, nominal)
    )
    return (
        f"no measured mode ({measured} Hz) matches one of the model's ({modelled} Hz) in shape and frequency;"
        " check the model's units and the sensors' places and directions"
    )


def about_fit(result: Update) -> Iterator[str]:
    if unseen := ", ".join(result.posterior.unseen):
        yield f"The data cannot see {unseen}: the values shown are mostly the prior's."
    if (paired := len(result.modes)) < len(result.unpaired_hz):
        yield f"Only {paired} of {paired + len(result.unpaired_hz)} measured modes pair with the model's."
    if result.validation.updated_rejected:
        yield "Even the updated model misses the frequencies: it lacks something that no parameter supplies."
    if (error := result.sampler.solver_error) > SOLVER_TOLERANCE:
        yield (
            f"The fast solver missed a frequency by up to {error:.2%}, not the {SOLVER_TOLERANCE:.1%} sought;"
            f" the model's own error is {result.model_error:.1%}."
        )
    for name, parameter in result.parameters.items():
        if abs(np.log(parameter.median / parameter.prior_median)) > _FAR_SD * parameter.prior_log_sd:
            yield f"{name} lies far outside its prior: check its nominal value and unit."


def about_channels(model: LinearModel, measured: FloatArray, modelled: FloatArray) -> Iterator[str]:
    """Name the channels that the model leaves out or contradicts. Shapes are modes by channels."""
    modelled = np.where(np.isnan(measured), 0.0, modelled)
    energy = (modelled**2).sum(axis=0)
    gains = np.nansum(measured * modelled, axis=0) / np.maximum(energy, 1e-300)
    for channel, gain, moves in zip(model.channels, gains, energy > 0.3 * energy.mean(), strict=True):
        if moves and len(measured) > 1 and not 0.5 < gain < 1.7:
            yield f"Channel {channel} moves {gain:.2f} times as modelled: check its sign, gain and place."
    for reason in dict.fromkeys(model.unmodelled.values()):
        channels = ", ".join(name for name, why in model.unmodelled.items() if why == reason)
        yield f"Not used ({reason}): {channels}."
