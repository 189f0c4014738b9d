"""From stable poles to modes: each is accepted, or rejected with its reason."""

from dataclasses import dataclass, field

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge.identification import IdentificationSettings
from spanwatch.core.modes import Mode, mac
from spanwatch.identification.evidence import Evidence, weigh
from spanwatch.identification.result import Rejected
from spanwatch.identification.shapes import collinearity, real_shape
from spanwatch.identification.spectrum import Spectrum
from spanwatch.identification.ssi.bands import Band, split
from spanwatch.identification.ssi.errors import Errors, pole_errors
from spanwatch.identification.ssi.realisation import realise
from spanwatch.identification.ssi.stabilisation import Cluster, stabilise

HARMONIC = "harmonic: a steady tone"
_LEAST_DAMPING = 3e-4
_LEAST_STRENGTH = 0.9
_LEAST_PROMINENCE = 1.6
_LEAST_SIGNIFICANCE = 2.8
_LEAST_COLLINEARITY = 0.3
_WIDEST_SD = 0.04  # of the frequency


@dataclass(frozen=True, eq=False)
class Picked:
    """Shapes cover the sound channels only."""

    modes: list[Mode] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    poles: FloatArray = field(default_factory=lambda: np.empty((0, 3)))

    def within(self, low_hz: float, high_hz: float) -> "Picked":
        return Picked(
            [mode for mode in self.modes if low_hz <= mode.frequency_hz < high_hz],
            [candidate for candidate in self.rejected if low_hz <= candidate.frequency_hz < high_hz],
            self.poles[(low_hz <= self.poles[:, 0]) & (self.poles[:, 0] < high_hz)],
        )


def pick_modes(spectrum: Spectrum, settings: IdentificationSettings) -> Picked:
    """Identify each band, and join the bands where no mode lies."""
    found = Picked()
    upper_low_hz = np.inf
    for band in split(spectrum, settings.min_hz or 0.0, settings.max_hz or np.inf):
        lower = _pick_in_band(spectrum, band, settings.max_damping)
        seam_hz = _seam_hz(upper_low_hz, band.high_hz, found.modes + lower.modes)
        lower, found = lower.within(0, seam_hz), found.within(seam_hz, np.inf)
        found = Picked(
            lower.modes + found.modes, lower.rejected + found.rejected, np.vstack([lower.poles, found.poles])
        )
        upper_low_hz = band.low_hz
    return found


def _seam_hz(low_hz: float, high_hz: float, modes: list[Mode]) -> float:
    """Return a frequency in two bands' overlap that is clear of modes, so that none counts twice or never.

    The lower band sees further back in time, so it takes as much as it safely can.
    """
    if low_hz >= high_hz:
        return high_hz
    trials = np.geomspace(high_hz, low_hz, 30)
    clearance = np.full(len(trials), 0.03)
    for mode in modes:
        clearance = np.minimum(clearance, np.abs(trials / mode.frequency_hz - 1))
    return float(trials[2 + clearance[2:].argmax()])


def _pick_in_band(spectrum: Spectrum, band: Band, max_damping: float) -> Picked:
    model = realise(band)
    if model is None:
        return Picked()
    clusters, poles = stabilise(band, model)
    rejected, passed = [], []
    for cluster in clusters:
        exponent = np.log(cluster.poles.values[cluster.index]) * band.rate_hz
        hz, damping = float(abs(exponent) / (2 * np.pi)), float(-exponent.real / abs(exponent))
        verdict = _judge(spectrum, band, cluster, hz, damping, max_damping)
        if isinstance(verdict, str):
            rejected.append(Rejected(hz, damping, verdict))
        else:
            passed.append((cluster, exponent, verdict))
    errors = pole_errors(band, model, [cluster for cluster, _, _ in passed]) if passed else []
    candidates = [_mode(spectrum, *each, error) for each, error in zip(passed, errors, strict=True)]
    modes: list[Mode] = []
    for mode in sorted(candidates, key=lambda mode: -mode.quality["strength"]):
        if reason := _doubt(mode, modes):
            rejected.append(Rejected(mode.frequency_hz, mode.damping_ratio, reason))
        else:
            modes.append(mode)
    return Picked(sorted(modes, key=lambda mode: mode.frequency_hz), rejected, poles)


def _judge(
    spectrum: Spectrum, band: Band, cluster: Cluster, hz: float, damping: float, max_damping: float
) -> Evidence | str:
    """Return the evidence for a pole, or the reason against it."""
    shape = cluster.poles.shapes[cluster.index]
    if cluster.strength < _LEAST_STRENGTH:
        return "no stronger than noise"
    if damping > max_damping:
        return f"damping above {max_damping:.0%}"
    evidence = weigh(spectrum, hz, damping, shape, band.steadiness)
    if evidence.prominence < _LEAST_PROMINENCE or evidence.significance < _LEAST_SIGNIFICANCE:
        return "no peak in the spectrum"
    if damping < _LEAST_DAMPING or evidence.is_tone(hz * spectrum.duration_s):
        return HARMONIC
    if collinearity(shape) < _LEAST_COLLINEARITY:
        return "its channels do not move in step"
    return evidence


def _mode(
    spectrum: Spectrum, cluster: Cluster, exponent: complex, evidence: Evidence, errors: Errors
) -> Mode:
    omega, shape = abs(exponent), cluster.poles.shapes[cluster.index]
    damping = -exponent.real / omega
    omega_errors = (errors.exponent * np.conj(exponent)).real / omega
    damping_errors = (errors.exponent.real + damping * omega_errors) / omega
    real, real_sd = real_shape(shape * spectrum.scales, errors.shape * spectrum.scales)
    quality = {
        "stability": cluster.stability,
        "strength": cluster.strength,
        "prominence_db": float(10 * np.log10(evidence.prominence)),
        "collinearity": collinearity(shape),
    }
    hz, hz_sd = float(omega / (2 * np.pi)), float(np.linalg.norm(omega_errors) / (2 * np.pi))
    return Mode(hz, hz_sd, float(damping), real, float(np.linalg.norm(damping_errors)), real_sd, quality)


def _doubt(mode: Mode, stronger: list[Mode]) -> str | None:
    if mode.frequency_sd_hz > _WIDEST_SD * mode.frequency_hz:
        return "too uncertain"
    for other in stronger:
        width_hz = (mode.damping_ratio + other.damping_ratio) * other.frequency_hz
        if abs(mode.frequency_hz - other.frequency_hz) < width_hz and mac(mode.shape, other.shape) > 0.9:
            return f"part of the mode at {other.frequency_hz:.4g} Hz"
    return None
