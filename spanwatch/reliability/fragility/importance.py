"""Which uncertainties matter: the importance vector gamma of Huang (2010), Eq. 6.9."""

from dataclasses import replace

import numpy as np

from spanwatch.core.bridge import Bridge, Pier
from spanwatch.core.condition import Condition
from spanwatch.reliability.capacity import capacity_model
from spanwatch.reliability.capacity.resistance import error_law
from spanwatch.reliability.coefficients import Coefficients
from spanwatch.reliability.coefficients.model import Variables
from spanwatch.reliability.demand.model import SHEAR_WEIGHTS, demand_model
from spanwatch.reliability.demand.shaking import Shaking
from spanwatch.reliability.draws import MEDIAN, Draws
from spanwatch.reliability.fragility.margins import PierDraws

_STEP = 0.1  # of the concrete's sd


def importance(
    bridge: Bridge, pier: Pier, condition: Condition, shaking: Shaking
) -> dict[str, dict[str, float]]:
    """At one level of shaking, for each mode: -(d margin / d variable) times its sd, scaled to unit length.

    A positive measure marks a variable that acts as a load.
    """
    centre = PierDraws.of(bridge, pier, condition, MEDIAN)
    step = _STEP * PierDraws.of(bridge, pier, condition, Draws(200)).state.log_strength.std()
    stronger = PierDraws.in_state(
        bridge, pier, replace(centre.state, log_strength=centre.state.log_strength + step), MEDIAN
    )
    asked, capacity, demand = centre.demand(shaking), capacity_model(bridge), demand_model(bridge, pier)
    weight = SHEAR_WEIGHTS[int(asked.log_ductility.item() > 0)]
    measures = {}
    for place, (mode, stated) in enumerate(
        (("drift", pier.drift_capacity), ("shear", pier.shear_capacity_kn))
    ):
        margin = _margins(centre, shaking)[place]
        capacity_sd = error_law(pier, centre.capacity_values)[place].item()
        demand_sd = demand.value(f"{mode}:sigma") / np.sqrt(weight if mode == "shear" else 1)
        effects = {
            "capacity error": -capacity_sd,
            "demand error": demand_sd,
            "concrete strength": (margin - _margins(stronger, shaking)[place]) / _STEP,
            "PGV given Sa": (asked.drift_sd_from_pgv, asked.shear_sd_from_pgv)[place].item(),
        }
        if not stated:
            effects |= {
                f"capacity {term}": -effect
                for term, effect in _effects(capacity, mode, centre.capacity.variables).items()
            }
            # At the design point the capacity's error is -beta sigma_C / sigma, which weighs sigma_C itself.
            error = margin * capacity_sd / (capacity_sd**2 + demand_sd**2)
            effects["capacity sigma"] = error * capacity.sd[capacity.names.index(f"{mode}:sigma")]
        effects |= {
            f"demand {term}": effect for term, effect in _effects(demand, mode, asked.variables).items()
        }
        length = np.linalg.norm(list(effects.values()))
        measures[mode] = {
            name: float(effects[name] / length)
            for name in sorted(effects, key=lambda name: -abs(effects[name]))
        }
    return measures


def _margins(pier: PierDraws, shaking: Shaking) -> tuple[float, float]:
    asked = pier.demand(shaking)
    return (pier.capacity.log_drift - asked.log_drift).item(), (
        pier.capacity.log_shear_n - asked.log_shear_n
    ).item()


def _effects(model: Coefficients, mode: str, variables: Variables) -> dict[str, float]:
    """What one sd of each coefficient does; a tied coefficient is counted with the one that it follows."""
    each = model.gradient(mode, variables) * model.sd
    correlation = model.covariance / np.maximum(np.outer(model.sd, model.sd), 1e-300)
    effects: dict[str, float] = {}
    for term in model.terms(mode):
        place = model.names.index(f"{mode}:{term}")
        leader = next((other for other in range(place) if abs(correlation[place, other]) > 0.9999), place)
        name = model.names[leader].partition(":")[2]
        effects[name] = effects.get(name, 0.0) + each[place] * (np.sign(correlation[place, leader]) or 1.0)
    return effects
