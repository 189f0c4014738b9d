"""Enhanced frequency-domain decomposition: peaks of the first singular value, and a resonance fitted to each.

It needs no state-space model, so it is an independent check on the other methods.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray
from spanwatch.core.modes import Mode
from spanwatch.identification.decomposition.bell import Bell, isolate_mode
from spanwatch.identification.decomposition.bias import remove_bias
from spanwatch.identification.decomposition.tdd import preliminary
from spanwatch.identification.evidence import HARMONIC, NO_PEAK, Peak, doubt, is_tone, measure_peak
from spanwatch.identification.result import Picked, Rejected
from spanwatch.identification.spectrum import FEWEST_CYCLES, Spectrum

_GROUP_WIDTH, _FEWEST_LINES = 0.003, 2
_LEAST_RISE = 0.15  # of a peak over its valleys, in log power
_BELL_MAC = 0.8
_WORTH_FITTING = 2.5  # the significance of a peak at the first guess
_VAGUE_DAMPING, _CLEAR_DOMINANCE = 0.4, 0.85  # a peak without a width must at least have one clear shape
_LEAST_DOMINANCE, _FAIR_DOMINANCE = 0.35, 0.6  # noise has a first singular value too, but no larger one
_WIDEST_BELL = 0.2  # of the frequency, on each side
_LEAST_SIGNIFICANCE = 4.0  # every bump of noise is a candidate here, so more is asked than of a stable pole


def decompose_in_frequency(spectrum: Spectrum, max_damping: float, rng: np.random.Generator) -> Picked:
    accepted: list[tuple[Mode, float, Bell]] = []
    rejected = []
    for bell in _bells(spectrum):
        mode, power = isolate_mode(spectrum, bell, rng)
        verdict = _judge(spectrum, mode, bell, max_damping)
        reason = verdict if isinstance(verdict, str) else doubt(mode, [each[0] for each in accepted])
        if reason:
            rejected.append(Rejected(bell.frequency_hz, mode.damping_ratio, reason))
        elif isinstance(verdict, Peak):
            accepted.append(
                (replace(mode, quality={**mode.quality, "prominence_db": verdict.decibels}), power, bell)
            )
    if not accepted:
        return Picked([], rejected)
    modes, powers, bells = zip(*sorted(accepted, key=lambda each: each[0].frequency_hz), strict=True)
    return Picked(remove_bias(modes, bells, preliminary(modes, powers), rng), rejected)


def _judge(spectrum: Spectrum, mode: Mode, bell: Bell, max_damping: float) -> Peak | str:
    """Return a candidate's peak, or the reason against it."""
    hz, damping, shape = mode.frequency_hz, mode.damping_ratio, (mode.shape / spectrum.scales).astype(complex)
    if not bell.fit_hz[0] < hz < bell.fit_hz[1]:
        return NO_PEAK
    if damping > max_damping:
        return f"damping above {100 * max_damping:g}%"
    dominance, steadiness = mode.quality["dominance"], mode.quality["steadiness"]
    if dominance < _LEAST_DOMINANCE:
        return "no stronger than noise"
    # A peak without one clear shape may be a burst's doing, and gets no benefit of that doubt.
    share = steadiness if dominance < _FAIR_DOMINANCE else np.sqrt(steadiness)
    peak = measure_peak(spectrum, hz, damping, shape, share)
    if not peak.stands_out(_LEAST_SIGNIFICANCE):
        return NO_PEAK
    if is_tone(spectrum, hz, damping, shape):
        return HARMONIC
    vague = (mode.damping_sd or 0) > _VAGUE_DAMPING * damping and dominance < _CLEAR_DOMINANCE
    return "too uncertain" if vague else peak


def _bells(spectrum: Spectrum) -> Iterator[Bell]:
    """Yield each peak, the highest first, with the stretch over which its shape rules."""
    from scipy.signal import find_peaks  # slow to import, and no other method needs it

    edges = spectrum.proportional_edges(_GROUP_WIDTH, _FEWEST_LINES)
    groups = spectrum.covariances(edges) * np.outer(spectrum.scales, spectrum.scales)
    smooth = groups[:-4] + 2 * groups[1:-3] + 3 * groups[2:-2] + 2 * groups[3:-1] + groups[4:]
    hz = (edges[2:-3] + edges[3:-2] - 1) / 2 * spectrum.line_hz
    values, vectors = np.linalg.eigh(smooth)
    level, shapes = np.log(values[:, -1] + 1e-300), vectors[:, :, -1]
    peaks, found = find_peaks(level, prominence=_LEAST_RISE)
    # Only a deep valley parts two modes of like shape: a ragged peak has shallow ones.
    firm = peaks[found["prominences"] > np.maximum(6 / np.sqrt(4 * np.diff(edges)[peaks + 2]), 1.0)]
    taken = np.zeros(len(hz), bool)
    for peak in peaks[np.argsort(-level[peaks], kind="stable")]:
        if taken[peak] or hz[peak] * spectrum.duration_s < FEWEST_CYCLES:
            continue
        inside = ((shapes @ shapes[peak]) ** 2 > _BELL_MAC) & (np.abs(hz / hz[peak] - 1) < _WIDEST_BELL)
        low, high = (_end(inside, level, firm, peak, step) for step in (-1, 1))
        half_power = hz[low : high + 1][level[low : high + 1] > level[peak] - np.log(2)]
        half_width = max(float(np.ptp(half_power)) / 2, 2 * spectrum.line_hz)
        centre, least = float(hz[peak]), 4 * spectrum.line_hz
        fit_hz = (min(float(hz[low]), centre - least), max(float(hz[high]), centre + least))
        shape_hz = (max(centre - 1.5 * half_width, fit_hz[0]), min(centre + 1.5 * half_width, fit_hz[1]))
        taken[low : high + 1] = True
        direction = (shapes[peak] / spectrum.scales).astype(complex)
        if measure_peak(spectrum, centre, half_width / centre, direction, 1.0).stands_out(_WORTH_FITTING):
            yield Bell(centre, half_width / centre, fit_hz, shape_hz)


def _end(inside: BoolArray, level: FloatArray, firm: IntArray, peak: int, step: int) -> int:
    """Walk from a peak until another shape takes over, or to the valley before the next firm peak."""
    end = peak
    while 0 <= end + step < len(level) and inside[end + step]:
        end += step
        if end in firm:
            passed = np.arange(peak, end, step)
            valley = int(passed[level[passed].argmin()])
            if level[valley] < level[peak] - 1:
                return valley
    return end
