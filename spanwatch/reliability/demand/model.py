"""The probabilistic demand on a pier (Huang 2010, Eq. 3.11 and 3.12)."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge, Pier
from spanwatch.core.bridge.reliability import DemandMethod
from spanwatch.reliability.coefficients import Coefficients, Values, built_in, configured
from spanwatch.reliability.demand.estimates import Estimate, estimate
from spanwatch.reliability.demand.oscillator import Oscillator
from spanwatch.reliability.demand.shaking import Shaking
from spanwatch.reliability.members import column_of, drawn_values

SHEAR_WEIGHTS = (1.210, 9.0195)  # before and after yield: the shear's sigma is divided by their roots


@dataclass(frozen=True, eq=False)
class Demand:
    """Arrays run over draws, then levels of shaking."""

    log_drift: FloatArray
    log_shear_n: FloatArray
    log_ductility: FloatArray  # of the intact pier, by the mechanical estimate
    # What the scatter of PGV about its median adds to each; the two move together.
    drift_sd_from_pgv: FloatArray
    shear_sd_from_pgv: FloatArray
    variables: dict[str, FloatArray]


def demand_model(bridge: Bridge, pier: Pier) -> Coefficients:
    """Huang's correction belongs to the modified N2 estimate for a concrete column."""
    if column_of(pier) is None:
        return built_in("demand-uncorrected")
    name = "demand-huang" if bridge.reliability.demand_method == "mn2" else "demand-uncorrected"
    return configured(name, bridge.reliability.coefficients)


def demand(
    oscillators: tuple[Oscillator, Oscillator],
    cracking_force_n: FloatArray,
    shaking: Shaking,
    method: DemandMethod,
    model: Coefficients,
    values: Values,
) -> Demand:
    """`oscillators` are the intact pier and the pier as it is now.

    The correction was fitted to intact bridges, so it is taken there. Damage adds the growth of the
    mechanical drift. It would lower the shear, and that gain is not counted.
    """
    intact, now = oscillators
    mechanical = estimate(intact, shaking, method)
    deep_soil = np.array(float(shaking.site_class in ("D", "E")))
    variables = demand_variables(mechanical, cracking_force_n[:, None], shaking.pgv_ms, deep_soil)
    by_draw = {name: value[:, None] for name, value in values.items()}
    drift = np.maximum(estimate(now, shaking, method).log_drift, mechanical.log_drift)
    none = np.zeros_like(mechanical.period_s)
    return Demand(
        log_drift=drift + model.correction("drift", variables, by_draw),
        log_shear_n=mechanical.log_shear_n + model.correction("shear", variables, by_draw),
        log_ductility=mechanical.log_ductility,
        drift_sd_from_pgv=shaking.pgv_log_sd * by_draw.get("drift:velocity_drift", none),
        shear_sd_from_pgv=shaking.pgv_log_sd * by_draw.get("shear:velocity_drift", none),
        variables=variables,
    )


def demand_variables(
    mechanical: Estimate, cracking_force_n: FloatArray, pgv_ms: FloatArray, deep_soil: FloatArray
) -> dict[str, FloatArray]:
    """Those that correction terms may use. The cracking force is ft Ag."""
    return {
        "drift_estimate": mechanical.log_drift,
        "shear_estimate": mechanical.log_shear_n - np.log(cracking_force_n),
        "spectral_drift": mechanical.log_spectral_drift,
        "velocity_drift": np.log(pgv_ms * mechanical.period_s / mechanical.height_m),
        "deep_soil": deep_soil,
        "before_yield": np.minimum(mechanical.log_ductility, 0),
        "after_yield": np.maximum(mechanical.log_ductility, 0),
        "sa_g": mechanical.sa_g,
        "period_s": mechanical.period_s,
    }


def demand_warnings(bridge: Bridge, pier: Pier) -> list[str]:
    values = drawn_values(pier)
    if spans := bridge.model.spans_m if bridge.model else None:
        values |= {"spans": len(spans), "shorter_span_m": min(spans), "span_ratio": max(spans) / min(spans)}
    elif len(bridge.piers) > 1:
        values["spans"] = len(bridge.piers) + 1
    outside = demand_model(bridge, pier).outside(values)
    advice = "Prefer the bridge's own nonlinear runs (spanwatch campaign)."
    return (
        [f"Pier {pier.name} is outside the demand model's bridges: {'; '.join(outside)}. {advice}"]
        if outside
        else []
    )
