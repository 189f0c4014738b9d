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
from spanwatch.reliability.draws import MEDIAN
from spanwatch.reliability.members import Column, column_of

_STEPS = np.arange(1, 7) / 6


@dataclass(frozen=True, eq=False)
class Backbone:
    """The yield point of a pier's force against its drift."""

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

    def ductility(self, flexure: Flexure) -> FloatArray:
        """At which the shear strength is taken. A lower drift from another model must not raise it."""
        fitted = self.model.shear_fitted_with
        corrected = self if fitted is None else _Corrected(fitted, fitted.draw(MEDIAN))
        return np.asarray(np.exp(corrected.log_drift(flexure)) / flexure.yield_drift)

    def log_shear(self, cells: Cells, sound: Flexure, ductility: FloatArray) -> FloatArray:
        """That of the weakest cell."""
        shear = cells.shear(ductility)
        variables = {name: value[:, None] for name, value in sound.variables.items()} | shear.variables
        values = {name: value[:, None] for name, value in self.values.items()}
        by_cell = np.log(shear.force_n) + self.model.correction("shear", variables, values)
        return np.asarray(by_cell.min(axis=1))

    def lowest_on_the_way(
        self,
        intact: Cells,
        sound: Flexure,
        ductility: FloatArray,
        weakening: FloatArray,
        corrosion_m: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """The lowest log drift and shear as this damage grows from nothing. Steps are stacked as draws."""
        draws = len(ductility)
        draw, step = np.tile(np.arange(draws), len(_STEPS)), np.repeat(_STEPS, draws)[:, None]
        stacked = _Corrected(self.model, {name: value[draw] for name, value in self.values.items()})
        log_strength = intact.log_strength[draw] - step * weakening[draw]
        cells = Cells(intact.column, intact.edges_m, log_strength, step * corrosion_m[draw])
        # The hinge is tried in each cell that would be critical if it alone were damaged.
        critical = cells.yield_forces_n <= sound.yield_force_n[draw, None] * (1 + 1e-9)
        drift = np.full(len(draw), np.inf)
        for cell in np.flatnonzero(critical.any(axis=0)):
            there = stacked.log_drift(cells.flexure(np.full(len(draw), cell)))
            drift = np.where(critical[:, cell], np.minimum(drift, there), drift)
        repeated = replace(sound, variables={name: value[draw] for name, value in sound.variables.items()})
        shear = stacked.log_shear(cells, repeated, ductility[draw])
        return drift.reshape(-1, draws).min(axis=0), shear.reshape(-1, draws).min(axis=0)


def _of_column(column: Column, state: PierState, model: Coefficients, values: Values) -> Resistance:
    corrected, none = _Corrected(model, values), np.zeros_like(state.weakening)
    intact = Cells(column, state.edges_m, state.log_strength[:, None] + none, none)
    sound = intact.flexure()
    sound_drift = corrected.log_drift(sound)
    ductility = corrected.ductility(sound)
    sound_shear = corrected.log_shear(intact, sound, ductility)

    log_drift = sound_drift + np.log(intact.flexure(curvature_left=state.curvature_left).drift / sound.drift)
    log_shear = sound_shear
    for weakening, corrosion_m in ((state.weakening, none), (none, state.corrosion_m)):
        if weakening.any() or corrosion_m.any():
            drift, shear = corrected.lowest_on_the_way(intact, sound, ductility, weakening, corrosion_m)
            log_drift = log_drift + np.minimum(drift - sound_drift, 0)
            log_shear = log_shear + np.minimum(shear - sound_shear, 0)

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
