"""Ground motions: synthetic ones that match a spectrum, and the strong part of recorded ones."""

import numpy as np
from scipy import fft, signal

from spanwatch.core.arrays import FloatArray
from spanwatch.numerics.spectra import response_spectrum

_PASSES = 10


def compatible_motion(
    periods_s: FloatArray, target: FloatArray, seconds: float, rate_hz: float, rng: np.random.Generator
) -> FloatArray:
    """Return an acceleration whose 5 %-damped spectrum follows `target`, and in its unit.

    Noise of random phase is shaped by Saragoni and Hart's envelope, and its Fourier amplitudes are corrected
    by the ratio of target to result until the two agree. `periods_s` ascend from above zero.
    """
    length = round(seconds * rate_hz)
    hz = fft.rfftfreq(length, 1 / rate_hz)[1:]
    log_periods = np.log(periods_s)

    def at_lines(values: FloatArray) -> FloatArray:
        return np.asarray(np.exp(np.interp(-np.log(hz), log_periods, np.log(values))))

    beyond = np.minimum(hz * periods_s[-1], 1.0) ** 2 * np.minimum(1 / (hz * periods_s[0]), 1.0) ** 2
    lines = beyond * at_lines(target) / np.sqrt(hz) * np.exp(2j * np.pi * rng.random(len(hz)))
    envelope = _envelope(np.arange(length) / length)
    # The envelope brings back the slowest waves, which would leave the ground drifting.
    steady = signal.butter(3, 0.4 / periods_s[-1], "highpass", fs=rate_hz, output="sos")
    best, least = np.zeros(length), np.inf
    for _ in range(_PASSES):
        motion = signal.sosfilt(steady, envelope * fft.irfft(np.r_[0, lines], length))
        ratio = target / response_spectrum(motion, rate_hz, periods_s)
        if (misfit := np.log(ratio).std()) < least:
            best, least = motion * np.exp(np.log(ratio).mean()), misfit
        lines *= at_lines(ratio)
    return best


def _envelope(share: FloatArray) -> FloatArray:
    """Peak at a fifth of the duration and fall to 5 % by its end, where a short taper closes it."""
    peak, last = 0.2, 0.05
    power = -peak * np.log(last) / (1 + peak * (np.log(peak) - 1))
    shape: FloatArray = (share / peak * np.exp(1 - share / peak)) ** power * np.minimum(20 * (1 - share), 1.0)
    return shape


def strong_part(
    acceleration: FloatArray, rate_hz: float, low: float = 0.005, high: float = 0.975
) -> FloatArray:
    """Return the samples between two shares of the Arias intensity, with a tapered second on each side.

    Time runs along the first axis; further axes are components, which are cut together.
    """
    energy = np.cumsum((acceleration.reshape(len(acceleration), -1) ** 2).sum(axis=1))
    first, last = np.searchsorted(energy, np.array([low, high]) * energy[-1])
    index = np.arange(len(energy))
    outside_s = np.maximum(first - index, index - last).clip(0) / rate_hz
    kept = outside_s < 1
    cut: FloatArray = (acceleration[kept].T * np.cos(np.pi / 2 * outside_s[kept]) ** 2).T
    return cut
