"""The quick engine: each pier as a bilinear or Takeda oscillator, all curves in one batch."""

from collections.abc import Sequence

import numpy as np

from spanwatch.campaign.curves import Curve
from spanwatch.campaign.plan import Plan
from spanwatch.core.arrays import FloatArray
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.numerics.hysteresis import Loop, Oscillators, respond
from spanwatch.reliability.members import weight_n
from spanwatch.structure.frame import DECK_MASS
from spanwatch.structure.nonlinear.history import Outcome

_HARDENING = 0.02


def screen(plan: Plan, jobs: Sequence[tuple[Curve, float]], loop: Loop) -> list[Outcome]:
    """Run each curve at its Sa. A pair's components act one at a time, and the larger peak counts."""
    curves = [curve for curve, _ in jobs]
    ground = np.zeros((max(len(curve.motion.components_ms2) for curve in curves), len(curves), 2))
    for column, (curve, sa_g) in enumerate(jobs):
        components = curve.motion.components_ms2
        ground[: len(components), column, : components.shape[1]] = components * sa_g / curve.sa_g
    peaks: dict[str, FloatArray] = {}
    for pier in plan.capacities:
        peaks[f"{pier}_drift"], peaks[f"{pier}_shear"] = _pier_peaks(plan, pier, curves, ground, loop)
    stops, outcomes = plan.components.stops(), []
    for row in range(len(jobs)):
        found = {name: float(min(values[row], stops[name])) for name, values in peaks.items()}
        ended = [name for name, peak in found.items() if peak >= stops[name]]
        outcomes.append(
            Outcome("collapsed" if ended else "completed", found, reason=ended[0] if ended else "")
        )
    return outcomes


def _pier_peaks(
    plan: Plan, name: str, curves: Sequence[Curve], ground: FloatArray, loop: Loop
) -> tuple[FloatArray, FloatArray]:
    """Return the peak drift, and the shear in kN."""
    pier, capacity = next(pier for pier in plan.bridge.piers if pier.name == name), plan.capacities[name]
    # The capacity already holds the change that monitoring found, so only the scatter about it is sampled.
    centre = np.median([curve.sample.factors[name] for curve in plan.curves])
    stiffness, mass, steel, damping = np.array(
        [
            (s.factors[name] / centre, s.factors[DECK_MASS], s.steel, s.damping)
            for s in (c.sample for c in curves)
        ]
    ).T[:, :, None]
    weight_kn, force_kn = (weight_n(pier) or 0.0) / 1000, capacity.yield_force_kn * steel
    p_delta = (pier.axial_load_kn or weight_kn) * capacity.yield_drift / (capacity.yield_force_kn * stiffness)
    oscillators = Oscillators(
        period_s=capacity.period_s * np.sqrt(mass / stiffness),
        yield_ms2=GRAVITY_MS2 * force_kn / (weight_kn * mass),
        damping=plan.bridge.campaign.damping * damping,
        hardening=_HARDENING - p_delta,
    )
    record = np.arange(2 * len(curves)).reshape(-1, 2)
    response = respond(
        ground.reshape(len(ground), -1), curves[0].motion.rate_hz, oscillators, loop, record=record
    )
    drift = response.peak_m.max(axis=1) / pier.height_m
    ductility = np.minimum(
        response.ductility.max(axis=1), plan.components.stops()[f"{name}_drift"] / capacity.yield_drift
    )
    return drift, force_kn[:, 0] * np.minimum(ductility, 1 + _HARDENING * (ductility - 1))
