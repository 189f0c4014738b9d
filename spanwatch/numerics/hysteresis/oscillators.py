"""Nonlinear single-degree oscillators under ground motion, by central differences."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.numerics.hysteresis.springs import BilinearSprings, TakedaSprings

Loop: TypeAlias = Literal["bilinear", "takeda"]

STEPS_PER_PERIOD = 64  # at 40, a strongly yielding peak can be more than 1 % off
_BLOCK = 6000  # oscillators whose state fits in the processor's cache


@dataclass(frozen=True, eq=False)
class Oscillators:
    """Properties per unit mass. Each is a number or an array, and they broadcast together."""

    period_s: ArrayLike
    yield_ms2: ArrayLike  # yield force over mass
    damping: ArrayLike = 0.05  # viscous, on the initial stiffness
    hardening: ArrayLike = 0.02  # post-yield over initial stiffness; negative for P-delta
    unloading: ArrayLike = 0.26  # Takeda's alpha
    reloading: ArrayLike = 0.0  # Takeda's b: zero aims at the former peak


@dataclass(frozen=True, eq=False)
class Response:
    """Arrays in the oscillators' shape; histories have time as a further, first axis."""

    peak_m: FloatArray  # infinite after a dynamic instability
    ductility: FloatArray
    hysteretic_energy: FloatArray  # over yield force times yield displacement
    final_m: FloatArray
    displacement_m: FloatArray | None = None
    force_ms2: FloatArray | None = None


def respond(
    ground_ms2: FloatArray,
    rate_hz: float,
    oscillators: Oscillators,
    loop: Loop = "bilinear",
    *,
    scale: ArrayLike = 1.0,
    record: ArrayLike | None = None,
    history: bool = False,
) -> Response:
    """Solve u'' + 2 zeta omega u' + f(u) = -scale * ground from rest, for every oscillator.

    `ground_ms2` is one record, or samples by records. `record` says which one drives each oscillator; by
    default records run along the last axis. It broadcasts with `scale` and the properties. An oscillator's
    result does not depend on the others in its batch.
    """
    ground = np.asarray(ground_ms2, dtype=float)
    if record is None:
        record = 0 if ground.ndim == 1 else np.arange(ground.shape[1])
    ground = np.ascontiguousarray(ground.reshape(len(ground), -1))
    given = np.broadcast_arrays(record, scale, *vars(oscillators).values())
    shape = given[0].shape
    records, scales, period, strength, *rest = (np.asarray(item, dtype=float).ravel() for item in given)
    if not (np.isfinite(ground).all() and (period > 0).all() and (strength > 0).all()):
        raise ValueError("oscillators need a finite ground motion and a positive period and strength")
    yield_m = strength * (period / (2 * np.pi)) ** 2
    substeps = 2 ** np.ceil(np.log2(STEPS_PER_PERIOD / (rate_hz * period))).clip(0).astype(int)
    totals = np.empty((3, len(period)))
    trace = np.zeros((2, len(ground) if history else 0, len(period)))
    for count in np.unique(substeps):
        alike = np.flatnonzero(substeps == count)
        for block in np.array_split(alike, -(-len(alike) // _BLOCK)):
            damping, hardening, unloading, reloading = (item[block] for item in rest)
            springs = (
                TakedaSprings(hardening, unloading, reloading)
                if loop == "takeda"
                else BilinearSprings(hardening)
            )
            totals[:, block], trace[:, :, block] = _integrate(
                _subdivided(ground, count),
                records[block].astype(np.int64),
                scales[block] / strength[block],
                2 * np.pi / (period[block] * rate_hz * count),
                damping,
                springs,
                keep_every=count if history else 0,
            )
    ductility, energy, final = totals
    return Response(
        peak_m=(ductility * yield_m).reshape(shape),
        ductility=ductility.reshape(shape),
        hysteretic_energy=energy.reshape(shape),
        final_m=(final * yield_m).reshape(shape),
        displacement_m=(trace[0] * yield_m).reshape(-1, *shape) if history else None,
        force_ms2=(trace[1] * strength).reshape(-1, *shape) if history else None,
    )


def _subdivided(ground: FloatArray, count: int) -> FloatArray:
    if count == 1:
        return ground
    shares = (np.arange(count) / count)[:, None]
    between = ground[:-1, None] + shares * np.diff(ground, axis=0)[:, None]
    return np.concatenate([between.reshape(-1, ground.shape[1]), ground[-1:]])


def _integrate(
    ground: FloatArray,
    record: IntArray,
    drive: FloatArray,
    step_rad: FloatArray,
    damping: FloatArray,
    springs: BilinearSprings | TakedaSprings,
    keep_every: int,
) -> tuple[FloatArray, FloatArray]:
    """Return peak, dissipated energy and last displacement, and the kept history, all in yield units."""
    carry = (1 - damping * step_rad) / (1 + damping * step_rad)
    gain = step_rad**2 / (1 + damping * step_rad)
    displacement, force, peak, work = np.zeros((4, len(record)))
    step = -(step_rad**2) / 2 * drive * ground[0, record]
    trace = np.zeros((2, -(-len(ground) // keep_every) if keep_every else 0, len(record)))
    with np.errstate(over="ignore", invalid="ignore"):  # a softening oscillator may run away
        for index in range(1, len(ground)):
            displacement += step
            before, force = force, springs.push(step)
            before += force
            before *= step
            work += before
            np.maximum(peak, np.abs(displacement), out=peak)
            load = ground[index].take(record)
            load *= drive
            load += force
            load *= gain
            step *= carry
            step -= load
            if keep_every and index % keep_every == 0:
                trace[:, index // keep_every] = displacement, force
        energy = np.where(peak > 1, np.maximum(work / 2 - springs.stored_energy(), 0.0), 0.0)
    lost = ~(peak < 1e6)
    peak[lost] = energy[lost] = np.inf
    return np.array([peak, energy, displacement]), trace
