"""One mode from one band (Huang 2010, Eq. 4.2-4.4), with bootstrap error bars (Section 4.4.1).

The band-pass filter is ideal, so by Parseval's theorem the filtered record's covariance is a sum over the
band's spectral lines, and the modal coordinate's spectrum needs no further transform.
"""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.modes import Mode
from spanwatch.identification.shapes import real_shape
from spanwatch.identification.spectrum import Spectrum
from spanwatch.numerics.resonance import fit_resonance

_RESAMPLES = 1000
_MOST_PIECES = 96


@dataclass(frozen=True)
class Bell:
    """Where one mode dominates the spectrum, and a first guess at it."""

    frequency_hz: float
    damping_ratio: float
    fit_hz: tuple[float, float]  # the lines to which the resonance is fitted
    shape_hz: tuple[float, float]  # the lines that give the shape


def band_shape(spectrum: Spectrum, low_hz: float, high_hz: float) -> FloatArray:
    """Return the first singular vector of the band-passed covariance."""
    parts = _parts(spectrum, (low_hz, high_hz))
    return np.asarray(np.linalg.eigh(parts @ parts.T)[1][:, -1])


def isolate_mode(spectrum: Spectrum, bell: Bell, rng: np.random.Generator) -> tuple[Mode, float]:
    """Return the band's mode, and the power at resonance of its coordinate for a shape of unit length."""
    parts = _parts(spectrum, bell.shape_hz)
    values, vectors = np.linalg.eigh(parts @ parts.T)
    shape = vectors[:, -1]
    hz, lines = spectrum.between(*bell.fit_hz)
    coordinate = (shape * spectrum.scales) @ lines
    fit = fit_resonance(hz, np.abs(coordinate) ** 2, bell.frequency_hz, bell.damping_ratio)
    # Resampling takes the lines as independent, which in a record of bursts they are not.
    steadiness = _steadiness(spectrum, bell, shape)
    widen = 1 / np.sqrt(steadiness)
    hz_sd, damping_sd = widen * _resampled_sums(fit.influence, rng).std(axis=0)
    # One step of the power method from the whole band's shape gives each resample's own.
    pulls = (parts * (shape @ parts)).T.reshape(-1, 2, len(shape)).sum(axis=1)
    resampled = _resampled_sums(pulls, rng)
    errors = widen * (resampled / (resampled @ shape)[:, None] - shape) / np.sqrt(_RESAMPLES)
    real, real_sd = real_shape(shape.astype(complex), errors.astype(complex))
    quality = {"dominance": float(values[-1] / values.sum()), "steadiness": steadiness}
    return Mode(
        fit.frequency_hz, float(hz_sd), fit.damping_ratio, real, float(damping_sd), real_sd, quality
    ), fit.peak


def _parts(spectrum: Spectrum, band_hz: tuple[float, float]) -> FloatArray:
    """Return channels by the lines' real and imaginary parts, in m/s2."""
    lines = spectrum.between(*band_hz)[1].astype(complex) * spectrum.scales[:, None]
    return np.asarray(lines.view(float))


def _resampled_sums(rows: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return the sum of the rows in each resample. Many rows are first dealt into fewer pieces."""
    count = min(len(rows), _MOST_PIECES)
    pieces = np.array([rows[first::count].sum(axis=0) for first in range(count)])
    return np.asarray(rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES) @ pieces)


def _steadiness(spectrum: Spectrum, bell: Bell, shape: FloatArray) -> float:
    """Return the share of the record that counts, from the envelope of the mode's flattened spectrum."""
    reach = max(16 * bell.damping_ratio * bell.frequency_hz, 40 * spectrum.line_hz)
    coordinate = (shape * spectrum.scales) @ spectrum.between(
        bell.frequency_hz - reach, bell.frequency_hz + reach
    )[1]
    level = np.convolve(np.abs(coordinate) ** 2, np.ones(min(15, len(coordinate))), "same") + 1e-300
    power = np.abs(np.fft.ifft(coordinate / np.sqrt(level))) ** 2
    return min(float(2 * power.mean() ** 2 / np.mean(power**2)), 1.0)
