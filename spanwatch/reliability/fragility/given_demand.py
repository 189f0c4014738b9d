"""A pier's fragility under a known drift or shear (Gardoni et al. 2002, Eq. 18-24)."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge, Pier
from spanwatch.core.condition import Condition
from spanwatch.core.errors import InputError
from spanwatch.core.serial import Json
from spanwatch.numerics.normal import either_fails, reliability_index
from spanwatch.reliability.adaptation.state import pier_state
from spanwatch.reliability.capacity import capacity_model
from spanwatch.reliability.capacity.resistance import error_law, resistance
from spanwatch.reliability.coefficients import Coefficients, Values
from spanwatch.reliability.draws import MEDIAN, Draws

_DRAWS = Draws(20_000)
_STEP = 1e-4  # of a parameter's sd


def fragility_under(
    bridge: Bridge, pier: Pier, condition: Condition, drift: float | None, shear_kn: float | None
) -> Json:
    """Return the estimates of `bounded` for each demand given and, with both, for failure in either."""
    if not all(0 < value < limit for value, limit in ((drift, 1), (shear_kn, np.inf)) if value is not None):
        raise InputError("a demand must be positive, and a drift is a ratio below 1: write 2 % as 0.02")
    model = capacity_model(bridge)
    means = model.draw(MEDIAN)
    found = resistance(pier, pier_state(bridge, pier, condition, MEDIAN), model, means)

    def index(mode: str, values: Values) -> FloatArray:
        stated, median, demand, sd = {
            "drift": (pier.drift_capacity, found.log_drift, drift, error_law(pier, values)[0]),
            "shear": (
                pier.shear_capacity_kn,
                found.log_shear_n - np.log(1000),
                shear_kn,
                error_law(pier, values)[1],
            ),
        }[mode]
        if not stated:
            median = (
                median
                + model.correction(mode, found.variables, values)
                - model.correction(mode, found.variables, means)
            )
        return np.asarray((median - np.log(demand or 1.0)) / sd)

    estimates = {}
    if drift is not None:
        estimates["drift"] = bounded(model, lambda values: ndtr(-index("drift", values)))
    if shear_kn is not None:
        estimates["shear"] = bounded(model, lambda values: ndtr(-index("shear", values)))
    if len(estimates) == 2:
        estimates["joint"] = bounded(
            model, lambda v: either_fails(index("drift", v), index("shear", v), error_law(pier, v)[2])
        )
    return estimates


def bounded(model: Coefficients, probability: Callable[[Values], FloatArray]) -> Json:
    """The point estimate, the posterior mean, and Phi(-beta -/+ sd): about 15 % and 85 % (Eq. 24)."""
    moved = model.mean[:, None] + _STEP * np.hstack([np.zeros((len(model.names), 1)), np.diag(model.sd)])
    near = probability({"rho": np.zeros(moved.shape[1]), **dict(zip(model.names, moved, strict=True))})
    slopes = (reliability_index(near[1:]) - reliability_index(near[0])) / (
        _STEP * np.where(model.sd > 0, model.sd, 1)
    )
    beta_sd = max(float(slopes @ model.covariance @ slopes), 0.0) ** 0.5
    predictive = float(probability(model.draw(_DRAWS)).mean())
    low, high = ndtr(-reliability_index(predictive) + np.array([-beta_sd, beta_sd])).tolist()
    return {"point": float(near[0]), "predictive": predictive, "beta_sd": beta_sd, "low": low, "high": high}
