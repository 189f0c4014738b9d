"""One pier's capacity in a few figures."""

import math
from dataclasses import dataclass

from spanwatch.core.bridge import Bridge, Pier
from spanwatch.core.condition import Condition
from spanwatch.core.serial import Json, plain
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.reliability.adaptation.state import PierState, pier_state
from spanwatch.reliability.capacity.resistance import Resistance, resistance
from spanwatch.reliability.coefficients import Coefficients, configured, read_coefficients
from spanwatch.reliability.draws import MEDIAN
from spanwatch.reliability.members import (
    Column,
    column_of,
    drawn_values,
    is_inverted,
    lacking_keys,
    not_configured,
    weight_n,
)

_CREDIBLE_DRIFT = 0.15
_STABLE = 0.1  # the share of the strength that the P-delta effect may take at yield
_SHEAR_CRITICAL = (
    1.0  # the force at yield over the uncorrected shear strength; no test below it failed in shear
)


@dataclass(frozen=True)
class PierCapacity:
    """Medians for one column in its present condition. The log sds include the coefficients' uncertainty."""

    drift_capacity: float
    drift_log_sd: float
    shear_capacity_kn: float
    shear_log_sd: float
    error_correlation: float
    yield_drift: float
    yield_force_kn: float
    period_s: float  # of the pier's own cracked oscillator; NaN where it has no weight
    axial_ratio: float  # 0.1 is assumed where there is no section
    critical_height_m: float
    fatigue_damage: float
    shear_critical: bool  # such columns fail in tests long before the published drift capacities
    refit_drift_capacity: float | None  # by the PEER refit, where a published drift model is in use
    column: Column | None
    warnings: tuple[str, ...]

    def summary(self) -> Json:
        return {
            name: plain(value) for name, value in vars(self).items() if name not in ("column", "warnings")
        }


def capacity_model(bridge: Bridge) -> Coefficients:
    return configured(bridge.reliability.capacity_model, bridge.reliability.coefficients)


def pier_capacity(bridge: Bridge, pier: Pier | str, condition: Condition | None = None) -> PierCapacity:
    """Raise `NotConfiguredError`, naming the keys, for a pier with no section and no stated capacity."""
    if isinstance(pier, str):
        pier = {each.name: each for each in bridge.piers}[pier]
    if lacking_keys(pier):
        raise not_configured(bridge, pier)
    model, state = capacity_model(bridge), pier_state(bridge, pier, condition or Condition(), MEDIAN)
    found, column = resistance(pier, state, model, model.draw(MEDIAN)), column_of(pier)
    drift_sd, shear_sd = pier.drift_capacity_log_sd, pier.force_capacity_log_sd
    stiffness_n_per_m = found.backbone.stiffness_n.item() / pier.height_m
    return PierCapacity(
        drift_capacity=math.exp(found.log_drift.item()),
        drift_log_sd=drift_sd if pier.drift_capacity else model.predictive_sd("drift", found.variables),
        shear_capacity_kn=math.exp(found.log_shear_n.item()) / 1000,
        shear_log_sd=shear_sd if pier.shear_capacity_kn else model.predictive_sd("shear", found.variables),
        error_correlation=0.0 if pier.drift_capacity or pier.shear_capacity_kn else model.value("rho"),
        yield_drift=found.backbone.yield_drift.item(),
        yield_force_kn=found.backbone.yield_force_n.item() / 1000,
        period_s=2 * math.pi * math.sqrt((weight_n(pier) or math.nan) / GRAVITY_MS2 / stiffness_n_per_m),
        axial_ratio=column.section.axial_ratio if column else 0.1,
        critical_height_m=abs(found.hinge_m.item() - pier.height_m * is_inverted(pier)),
        fatigue_damage=state.fatigue_damage.item(),
        shear_critical=bool(column and found.variables["shear_use"].item() >= _SHEAR_CRITICAL),
        refit_drift_capacity=_refit_drift(pier, state) if uses_published_drift(bridge, pier) else None,
        column=column,
        warnings=(*_model_warnings(pier, model, found), *state.warnings),
    )


def uses_published_drift(bridge: Bridge, pier: Pier) -> bool:
    """Whether the pier's drift capacity is Huang's or Gardoni's, which the PEER tests show to be too high."""
    files = map(read_coefficients, bridge.reliability.coefficients)
    replaced = any(file.kind == "capacity" and "drift" in file.responses for file in files)
    return not (replaced or pier.drift_capacity or bridge.reliability.capacity_model == "peer")


def _refit_drift(pier: Pier, state: PierState) -> float:
    model = configured("peer", ())
    return math.exp(resistance(pier, state, model, model.draw(MEDIAN)).log_drift.item())


def _model_warnings(pier: Pier, model: Coefficients, found: Resistance) -> list[str]:
    if pier.drift_capacity and pier.shear_capacity_kn:
        return []
    warnings = []
    if (share := 1000 * (pier.axial_load_kn or 0) / found.backbone.stiffness_n.item()) > _STABLE:
        warnings.append(
            f"Pier {pier.name} is slender: at yield the P-delta effect takes {share:.0%} of its strength. "
            "It may topple before its drift capacity; state drift_capacity, or run a campaign."
        )
    if outside := model.outside({**found.variables, **drawn_values(pier)}):
        warnings.append(f"Pier {pier.name} is outside the capacity model's tests: {'; '.join(outside)}.")
    if (drift := math.exp(found.intact_log_drift.item())) > _CREDIBLE_DRIFT and not pier.drift_capacity:
        warnings.append(
            f"Pier {pier.name}: a drift capacity of {drift:.0%} is not credible; state drift_capacity."
        )
    return warnings
