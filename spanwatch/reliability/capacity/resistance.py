"""A pier's probabilistic capacity, draw by draw: intact, and with what monitoring has found.

The corrected models were fitted to sound specimens and can reward damage: weaker concrete counts as better
confined. So each kind of damage takes the lowest capacity met on the way to it, and the losses multiply.
"""

from dataclasses import dataclass, replace

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Pier
from spanwatch.reliability.adaptation.state import PierState
from spanwatch.reliability.capacity.mechanics import Cells, Flexure
from spanwatch.reliability.coefficients import Coefficients, Values
from spanwatch.reliability.members import Column, column_of

_STEPS = (0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1.0)


@dataclass(frozen=True, eq=False)
class Backbone:
    """Elastic up to yield, then level."""

    yield_force_n: FloatArray
    yield_drift: FloatArray

    @property
    def stiffness_n(self) -> FloatArray:
        """Force for a unit of drift."""
        return self.yield_force_n / self.yield_drift


@dataclass(frozen=True, eq=False)
class Resistance:
    log_drift: FloatArray
    log_shear_n: FloatArray
    intact_log_drift: FloatArray
    intact_log_shear_n: FloatArray
    intact: Backbone
    backbone: Backbone
    hinge_m: FloatArray  # from the hinged end to the critical section
    variables: dict[str, FloatArray]  # of the intact column; empty for another kind of pier


def resistance(pier: Pier, state: PierState, model: Coefficients, values: Values) -> Resistance:
    column = column_of(pier)
    found = _of_stated(pier, state) if column is None else _of_column(column, state, model, values)
    if column is not None:
        found = _with_stated(found, pier)
    # Cracking, corrosion, the vibration and the earthquake model all tell of one loss: the worst counts.
    intact = found.intact
    stiffness = np.minimum(found.backbone.stiffness_n, intact.stiffness_n * state.stiffness_ratio)
    force = np.minimum(found.backbone.yield_force_n, intact.yield_force_n * state.yield_force_ratio)
    return replace(found, backbone=Backbone(force, force / stiffness))


def error_law(pier: Pier, values: Values) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the log sds of the drift and shear capacities about their medians, and their correlation."""
    each = np.ones_like(values["rho"])
    drift = pier.drift_capacity_log_sd * each if pier.drift_capacity else values["drift:sigma"]
    shear = pier.force_capacity_log_sd * each if pier.shear_capacity_kn else values["shear:sigma"]
    return drift, shear, 0 * each if pier.drift_capacity or pier.shear_capacity_kn else values["rho"]


@dataclass(frozen=True, eq=False)
class _Corrected:
    model: Coefficients
    values: Values

    def log_drift(self, flexure: Flexure) -> FloatArray:
        return np.log(flexure.drift) + self.model.correction("drift", flexure.variables, self.values)

    def log_shear(self, cells: Cells, intact: Flexure, ductility: FloatArray) -> FloatArray:
        """That of the weakest cell."""
        shear = cells.shear(ductility)
        variables = {name: value[:, None] for name, value in intact.variables.items()} | shear.variables
        values = {name: value[:, None] for name, value in self.values.items()}
        return np.asarray(
            (np.log(shear.force_n) + self.model.correction("shear", variables, values)).min(axis=1)
        )

    def lowest_log_drift(self, cells: Cells, intact: Cells) -> FloatArray:
        """Try the hinge in each cell that would be critical if it alone were damaged."""
        lowest = self.log_drift(cells.flexure())
        critical = cells.yield_forces_n <= intact.yield_forces_n[:, :1] * (1 + 1e-9)
        if critical.shape[1] > 1:
            for cell in np.flatnonzero(critical.any(axis=0)):
                there = self.log_drift(cells.flexure(np.full(len(lowest), cell)))
                lowest = np.where(critical[:, cell], np.minimum(lowest, there), lowest)
        return lowest


def _of_column(column: Column, state: PierState, model: Coefficients, values: Values) -> Resistance:
    corrected, none = _Corrected(model, values), np.zeros_like(state.weakening)
    intact = Cells(column, state.edges_m, state.log_strength[:, None] + none, none)
    sound = intact.flexure()
    sound_drift = corrected.log_drift(sound)
    ductility = np.exp(sound_drift) / sound.yield_drift
    sound_shear = corrected.log_shear(intact, sound, ductility)

    log_drift, log_shear = sound_drift, sound_shear
    for weakening, corrosion in ((state.weakening, none), (none, state.corrosion_m)):
        if weakening.any() or corrosion.any():
            path = [
                Cells(column, state.edges_m, intact.log_strength - step * weakening, step * corrosion)
                for step in _STEPS
            ]
            drifts = [corrected.lowest_log_drift(cells, intact) for cells in path]
            shears = [corrected.log_shear(cells, sound, ductility) for cells in path]
            log_drift = log_drift + np.min([sound_drift, *drifts], axis=0) - sound_drift
            log_shear = log_shear + np.min([sound_shear, *shears], axis=0) - sound_shear
    fatigued = intact.flexure(curvature_left=state.curvature_left).drift
    log_drift = log_drift + np.log(fatigued / sound.drift)

    damaged = Cells(column, state.edges_m, intact.log_strength - state.weakening, state.corrosion_m)
    now = damaged.flexure()
    return Resistance(
        log_drift,
        log_shear,
        sound_drift,
        sound_shear,
        Backbone(sound.yield_force_n, sound.yield_drift),
        Backbone(now.yield_force_n, now.yield_drift),
        state.edges_m[damaged.yield_forces_n.argmin(axis=1)],
        sound.variables,
    )


def _with_stated(found: Resistance, pier: Pier) -> Resistance:
    """Let stated values replace the intact column's; damage changes them in the same proportion."""
    force = pier.yield_force_kn * 1000 / found.intact.yield_force_n if pier.yield_force_kn else 1.0
    drift = pier.yield_drift / found.intact.yield_drift if pier.yield_drift else 1.0
    intact, now = (
        Backbone(b.yield_force_n * force, b.yield_drift * drift) for b in (found.intact, found.backbone)
    )
    shift = np.log(pier.drift_capacity) - found.intact_log_drift if pier.drift_capacity else 0.0
    shear = (
        np.log(1000 * pier.shear_capacity_kn) - found.intact_log_shear_n if pier.shear_capacity_kn else 0.0
    )
    return replace(
        found,
        log_drift=found.log_drift + shift,
        log_shear_n=found.log_shear_n + shear,
        intact_log_drift=found.intact_log_drift + shift,
        intact_log_shear_n=found.intact_log_shear_n + shear,
        intact=intact,
        backbone=now,
    )


def _of_stated(pier: Pier, state: PierState) -> Resistance:
    """Shear falls with the root of the weakest concrete's strength; fatigue takes the plastic drift."""
    assert pier.drift_capacity and pier.shear_capacity_kn and pier.yield_drift and pier.yield_force_kn
    each = np.ones_like(state.log_strength)
    backbone = Backbone(1000 * pier.yield_force_kn * each, pier.yield_drift * each)
    plastic = max(pier.drift_capacity - pier.yield_drift, 0.0)
    log_shear = np.log(1000 * pier.shear_capacity_kn * each)
    return Resistance(
        np.log(pier.drift_capacity - plastic * (1 - state.curvature_left)),
        log_shear - state.weakening.max(axis=1) / 2,
        np.log(pier.drift_capacity * each),
        log_shear,
        backbone,
        backbone,
        0 * each,
        {},
    )
