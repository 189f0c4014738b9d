"""Ambient vibration of a model, as its sensors would record it."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from spanwatch.core.arrays import FloatArray
from spanwatch.core.record import Record
from spanwatch.structure.linear import Factors, LinearModel, ModelModes

_PASSBAND = 0.4  # of the sampling rate, as behind a recorder's anti-alias filter


def ambient_record(
    model: LinearModel,
    seconds: float,
    rate_hz: float,
    rng: np.random.Generator,
    *,
    factors: Factors = None,
    losses: Sequence[float] | FloatArray | None = None,
    modes: int = 12,
    damping: float = 0.02,
    rms_ms2: float = 0.005,
    noise: float = 0.05,
    gains: FloatArray | None = None,
    start_ns: int = 0,
) -> Record:
    """Return accelerations at the model's channels under white forces spread like the mass.

    `losses` has one fraction for each segment (see `LinearModel.losses_over`). `noise` is the sensors' rms
    as a share of `rms_ms2`, the rms over all channels; `gains` multiply the channels.
    """
    samples = ambient_response(
        model.modes(factors, modes, losses), round(seconds * rate_hz), rate_hz, damping, rng
    )
    samples *= rms_ms2 / (samples.std() or 1.0)
    samples += noise * rms_ms2 * rng.standard_normal(samples.shape)
    return Record(samples if gains is None else samples * gains, rate_hz, model.channels, start_ns)


def ambient_response(
    modes: ModelModes, length: int, rate_hz: float, damping: float, rng: np.random.Generator
) -> FloatArray:
    """Return the stationary response, samples by channels, to independent white modal forces.

    Each modal acceleration is its force times -f^2 / (fn^2 - f^2 + 2i zeta fn f), applied to the spectrum,
    so no time step shifts a frequency.
    """
    heard = modes.frequencies_hz < _PASSBAND * rate_hz
    natural_hz = modes.frequencies_hz[heard]
    padded = fft.next_fast_len(length + length // 4, real=True)  # so that the record is not periodic
    hz = fft.rfftfreq(padded, 1 / rate_hz)[:, None]
    forces = fft.rfft(rng.standard_normal((padded, len(natural_hz))), axis=0)
    accelerations = -(hz**2) / (natural_hz**2 - hz**2 + 2j * damping * natural_hz * hz) * forces
    response: FloatArray = fft.irfft(accelerations, padded, axis=0)[:length] @ modes.shapes[:, heard].T
    return response
