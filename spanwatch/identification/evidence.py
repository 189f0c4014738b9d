"""Hold a candidate against the spectrum: a mode is a peak, and its amplitude wanders."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from spanwatch.core.arrays import ComplexArray, FloatArray
from spanwatch.identification.spectrum import Spectrum

_FLANKS = ((1.7, 3.0), (3.0, 5.0), (5.0, 9.0))  # in half-widths from the peak
_NARROWEST = 1.5  # half-width, in lines
_LOADING = 0.02


@dataclass(frozen=True)
class Evidence:
    prominence: float  # the peak's power over that of the higher of its two flanks
    significance: float  # the same in standard deviations
    wander: float  # variance of the power in time over its mean squared: 1 for a mode, 0 for a tone

    def is_tone(self, cycles: float) -> bool:
        """Over few cycles even a mode's amplitude may stay put."""
        return self.wander < min(max(cycles / 5000, 0.01), 0.35)


def weigh(
    spectrum: Spectrum, frequency_hz: float, damping: float, shape: ComplexArray, steadiness: float
) -> Evidence:
    """Judge the spectrum of the candidate's modal coordinate, with the other shapes around it cancelled."""
    half_width_hz = max(min(damping, 0.06) * frequency_hz, _NARROWEST * spectrum.line_hz)
    reach_hz = _FLANKS[-1][1] * half_width_hz
    hz, lines = spectrum.between(frequency_hz - reach_hz, frequency_hz + reach_hz)
    coordinate = _isolate(lines, shape)
    power, offset = np.abs(coordinate) ** 2 + 1e-30, (hz - frequency_hz) / half_width_hz
    peak = power[np.abs(offset) <= 1]
    # Bursts make neighbouring lines move together, so that fewer of them count.
    sides = [_over_flank(peak, power, side * offset, np.sqrt(steadiness)) for side in (-1, 1)]
    envelope = np.abs(fft.ifft(coordinate[np.abs(offset) <= 6], fft.next_fast_len(len(hz)))) ** 2
    envelope = envelope[_measured(spectrum, len(envelope))]
    wander = envelope.var() / envelope.mean() ** 2 if len(envelope) > 3 and envelope.any() else 1.0
    return Evidence(min(ratio for ratio, _ in sides), min(score for _, score in sides), float(wander))


def _isolate(lines: ComplexArray, shape: ComplexArray) -> ComplexArray:
    """Return the combination of channels that passes the shape and least of all else (Capon's filter)."""
    sizes = np.sqrt(np.mean(np.abs(lines) ** 2, axis=1)) + 1e-30
    scaled, direction = lines / sizes[:, None], shape / sizes
    direction /= np.linalg.norm(direction)
    covariance = scaled @ scaled.conj().T
    # Without some loading the filter would use the shape's own small error to cancel the mode itself.
    loading = _LOADING * np.vdot(direction, covariance @ direction).real + 1e-30
    return np.asarray(np.linalg.solve(covariance + loading * np.eye(len(sizes)), direction).conj() @ scaled)


def _over_flank(peak: FloatArray, power: FloatArray, offset: FloatArray, share: float) -> tuple[float, float]:
    """Return the peak's ratio to the lowest stretch on one side, and the significance of that."""
    ratio, score = 0.0, -np.inf
    for near, far in _FLANKS:
        flank = power[(near < offset) & (offset <= far)]
        if len(flank) >= 2:
            over = float(peak.sum() / len(peak) / (flank.sum() / len(flank)))
            ratio = max(ratio, over)
            score = max(score, np.log(over) * np.sqrt(share / (1 / len(peak) + 1 / len(flank))))
    return (ratio, float(score)) if ratio else (np.inf, np.inf)  # the spectrum ends on this side


def _measured(spectrum: Spectrum, count: int) -> np.ndarray:
    """Flag those of `count` even steps through the transform's period that lie clear of ends and gaps."""
    share = np.arange(count) / count / (spectrum.duration_s * spectrum.line_hz)
    clear = (share > 0.06) & (share < 0.94)
    if spectrum.gap_window is not None:
        clear[clear] = spectrum.gap_window[(share[clear] * len(spectrum.gap_window)).astype(int)] > 0.99
    return clear
