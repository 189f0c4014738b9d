"""Capacities, fragility curves and surfaces of a bridge, for an engineer to read."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.errors import InputError
from spanwatch.core.serial import Json
from spanwatch.reliability.capacity import capacity_model, pier_capacity
from spanwatch.reliability.caveats import condition_warnings, model_warnings
from spanwatch.reliability.degradation import degrade
from spanwatch.reliability.demand.shaking import Shaking
from spanwatch.reliability.draws import MEDIAN, Draws
from spanwatch.reliability.fragility.given_demand import fragility_under
from spanwatch.reliability.fragility.importance import importance
from spanwatch.reliability.fragility.margins import Margins, PierDraws
from spanwatch.reliability.fragility.system import (
    SA_GRID_G,
    FragilityCurve,
    mean_and_bounds,
    model_fragility,
    reference_period_s,
    rounded,
    shake,
)
from spanwatch.reliability.members import assessable, weight_n

SURFACE_SA_G = np.linspace(0.1, 3.0, 30)
SURFACE_PGV_MS = np.linspace(0.1, 3.0, 30)
_DRAWS = Draws(1000)
_SURFACE_DRAWS = Draws(300)


@dataclass(frozen=True)
class Questions:
    sa_g: float = 1.0  # the shaking at which importance is measured
    pgv_ms: float | None = None
    drift: float | None = None
    shear_kn: float | None = None
    after_sa_g: float | None = None

    def __post_init__(self) -> None:
        if not all(
            0 < value <= 100 for value in (self.sa_g, self.pgv_ms, self.after_sa_g) if value is not None
        ):
            raise InputError("Sa (in g) and PGV (in m/s) must lie above 0 and at most at 100")


def fragility_report(bridge: Bridge, condition: Condition, asked: Questions) -> Json:
    """Piers with no weight have capacities but no demand, and then the curves are None."""
    piers, left_out = assessable(bridge)
    capacities = {pier.name: pier_capacity(bridge, pier, condition) for pier in piers}
    entries = {name: capacity.summary() for name, capacity in capacities.items()}
    if asked.drift is not None or asked.shear_kn is not None:
        for pier in piers:
            entries[pier.name]["under_demand"] = fragility_under(
                bridge, pier, condition, asked.drift, asked.shear_kn
            )
    report: Json = {"model": capacity_model(bridge).source, "piers": entries, "system": None, "surface": None}
    if not all(weight_n(pier) for pier in piers):
        own = [text for capacity in capacities.values() for text in capacity.warnings]
        return report | {
            "warnings": [*left_out, *own, "Fragility against shaking needs weight_kn for every pier."]
        }

    period_s = reference_period_s(bridge)
    shaking = Shaking.at_sa(bridge, period_s, SA_GRID_G)
    point, drawn = (shake(bridge, condition, shaking, draws) for draws in (MEDIAN, _DRAWS))
    one_level = Shaking.at_sa(bridge, period_s, np.array([asked.sa_g]))
    one_level = one_level.with_pgv(np.array([asked.pgv_ms])) if asked.pgv_ms else one_level
    for pier in piers:
        entries[pier.name]["curves"] = _curves(point.piers[pier.name], drawn.piers[pier.name])
        entries[pier.name]["importance"] = importance(bridge, pier, condition, one_level)
    system = FragilityCurve.of_draws(period_s, SA_GRID_G, drawn.probability)
    surface = fragility_surface(bridge, condition, SURFACE_SA_G, SURFACE_PGV_MS, _SURFACE_DRAWS)
    warnings = [*model_warnings(bridge, condition), *condition_warnings(bridge, condition)]
    if condition.fragility is not None:
        warnings.append(
            "These curves are the models'. `spanwatch reliability` uses the bridge's stored campaign."
        )
    return report | {
        "system": system.summary() | {"point": rounded(point.probability[0])},
        "pier_correlation": bridge.reliability.pier_correlation,
        "surface": {"sa_g": SURFACE_SA_G, "pgv_ms": SURFACE_PGV_MS}
        | {mode: table.round(4) for mode, table in surface.items()},
        "importance_at": {"sa_g": asked.sa_g, "pgv_ms": one_level.pgv_ms.item()},
        "after_event": after_event(bridge, condition, system, asked.after_sa_g) if asked.after_sa_g else None,
        "warnings": warnings,
    }


def fragility_surface(
    bridge: Bridge, condition: Condition, sa_g: FloatArray, pgv_ms: FloatArray, draws: Draws
) -> dict[str, FloatArray]:
    """Predictive probabilities, Sa by PGV: of the bridge ("joint"), and of the worst pier in each mode."""
    sa_grid, pgv_grid = np.meshgrid(sa_g, pgv_ms, indexing="ij")
    shaking = Shaking.at_sa(bridge, reference_period_s(bridge), sa_grid.ravel()).with_pgv(pgv_grid.ravel())
    shaken = shake(bridge, condition, shaking, draws, rising=False)
    tables = {
        mode: np.max([ndtr(-getattr(pier, mode)).mean(axis=0) for pier in shaken.piers.values()], axis=0)
        for mode in ("drift", "shear")
    }
    return {
        mode: table.reshape(sa_grid.shape)
        for mode, table in (tables | {"joint": shaken.probability.mean(axis=0)}).items()
    }


def after_event(bridge: Bridge, condition: Condition, before: FragilityCurve, sa_g: float) -> Json:
    """The fragility after an earthquake of this Sa, and that of it and the next (Kumar 2012, Eq. 3-7).

    The drift of the first event is uncertain, so its effect is averaged over the demand model's error.
    """
    shaking, (errors, weights) = Shaking.at_sa(bridge, before.period_s, np.array([sa_g])), hermegauss(7)
    drifts = {}
    for pier in assessable(bridge)[0]:
        drawn = PierDraws.of(bridge, pier, condition, MEDIAN)
        asked = drawn.demand(shaking)
        log_sd = np.hypot(drawn.demand_values["drift:sigma"], asked.drift_sd_from_pgv).item()
        drifts[pier.name] = (
            pier_capacity(bridge, pier, condition),
            np.exp(asked.log_drift.item() + log_sd * errors),
        )
    later_ns = max([condition.time_ns or 0, *(repair.time_ns for repair in condition.repairs)]) + 1
    after = np.zeros_like(SA_GRID_G)
    for place, weight in enumerate(weights / weights.sum()):
        quakes = (
            degrade(capacity, name, min(drift[place], 1.0), later_ns, measured=False)
            for name, (capacity, drift) in drifts.items()
        )
        shaken = replace(condition, degradation=(*condition.degradation, *quakes))
        after += weight * model_fragility(bridge, shaken, _DRAWS).probability
    first = float(before.at(sa_g)[0])
    return {
        "sa_g": sa_g,
        "first": first,
        "next": rounded(after),
        "either": rounded(first + (1 - first) * after),
    }


def _curves(point: Margins, drawn: Margins) -> Json:
    curves = {}
    for mode, (centre, draws) in {
        "drift": (ndtr(-point.drift), ndtr(-drawn.drift)),
        "shear": (ndtr(-point.shear), ndtr(-drawn.shear)),
        "joint": (point.probability, drawn.probability),
    }.items():
        rows = (centre[0], *mean_and_bounds(draws))
        curves[mode] = dict(zip(("point", "probability", "low", "high"), map(rounded, rows), strict=True))
    return curves
