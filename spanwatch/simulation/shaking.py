"""A model's response to an earthquake, with a column that yields."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.numerics.hysteresis import Oscillators, respond
from spanwatch.numerics.spectra import oscillator_displacement
from spanwatch.structure.linear import Factors, LinearModel

_DAMPING = 0.05


@dataclass(frozen=True, eq=False)
class Shaking:
    samples: FloatArray  # absolute accelerations, samples by the model's channels
    drift: Mapping[str, FloatArray]  # by pier: samples by (longitudinal, transverse)

    def peak_drift(self, pier: str) -> float:
        return float(np.linalg.norm(self.drift[pier], axis=1).max())


def shake(
    model: LinearModel,
    ground_ms2: Mapping[str, FloatArray],
    rate_hz: float,
    *,
    factors: Factors = None,
    yield_ms2: Mapping[str, float] | None = None,
    cracked: float = 1.0,
    modes: int = 12,
) -> Shaking:
    """Superpose modes under ground accelerations given by direction.

    In each direction that `yield_ms2` names, the mode with the most mass is a Takeda oscillator of that
    strength, with `cracked` times its stiffness (Chopra and Goel's uncoupled modal history analysis).
    """
    solved = model.modes(factors, modes)
    heard = solved.frequencies_hz < 0.4 * rate_hz  # stiffer modes ride with the ground
    vectors, shapes = solved.vectors[:, heard], solved.shapes[:, heard]
    length = len(next(iter(ground_ms2.values())))
    samples, coordinates = np.zeros((length, len(model.channels))), np.zeros((length, vectors.shape[1]))
    for direction, ground in ground_ms2.items():
        participation = vectors.T @ (model.mass(factors) @ model.influence[direction])
        periods_s = 1 / solved.frequencies_hz[heard]
        moved = np.column_stack([oscillator_displacement(ground, rate_hz, T, _DAMPING) for T in periods_s])
        force = (2 * np.pi / periods_s) ** 2 * moved
        if yield_ms2 and direction in yield_ms2:
            main = np.abs(participation).argmax()
            periods_s[main] /= np.sqrt(cracked)
            oscillator = Oscillators(periods_s[main], yield_ms2[direction], _DAMPING)
            response = respond(ground, rate_hz, oscillator, "takeda", history=True, compiled=False)
            moved[:, main], force[:, main] = response.displacement_m, response.force_ms2
        velocity = np.gradient(moved, 1 / rate_hz, axis=0)
        relative = -ground[:, None] - force - 4 * np.pi * _DAMPING / periods_s * velocity
        samples += np.outer(ground, model.observation @ model.influence[direction])
        samples += (participation * relative) @ shapes.T
        coordinates += participation * moved
    drift = {
        pier: coordinates @ (np.array(list(rows.values())) @ vectors).T for pier, rows in model.drift.items()
    }
    return Shaking(samples, drift)
