"""From stable poles to modes: each is accepted, or rejected with its reason."""

import numpy as np

from spanwatch.core.bridge.identification import IdentificationSettings
from spanwatch.core.modes import Mode
from spanwatch.identification.evidence import (
    HARMONIC,
    NO_PEAK,
    SURE_STABILITY,
    Peak,
    doubt,
    is_tone,
    measure_peak,
)
from spanwatch.identification.result import Picked, Rejected
from spanwatch.identification.shapes import in_phase, real_shape
from spanwatch.identification.spectrum import Spectrum
from spanwatch.identification.ssi.bands import Band, split
from spanwatch.identification.ssi.errors import Errors, pole_errors
from spanwatch.identification.ssi.realisation import realise
from spanwatch.identification.ssi.stabilisation import Cluster, lower_orders, stabilise

_LEAST_STRENGTH = 1.0
_SURE_STRENGTH = 1.25  # needed by a pole that is missing from some orders
_SIGNIFICANCE, _SIGNIFICANCE_IF_SURE = 2.8, 2.0  # of its peak
_LEAST_COLLINEARITY = 0.3


def pick_modes(spectrum: Spectrum, settings: IdentificationSettings, diagram: bool) -> Picked:
    """Identify each band, and join the bands where no mode lies."""
    found = Picked()
    upper_low_hz = np.inf
    for band in split(spectrum, settings.min_hz or 0.0, settings.max_hz or np.inf):
        lower = _pick_in_band(spectrum, band, settings.max_damping, diagram)
        seam_hz = _seam_hz(upper_low_hz, band.high_hz, found.modes + lower.modes)
        lower, found = lower.within(0, seam_hz), found.within(seam_hz, np.inf)
        found = Picked(
            lower.modes + found.modes, lower.rejected + found.rejected, np.vstack([lower.poles, found.poles])
        )
        upper_low_hz = band.low_hz
    return found


def _seam_hz(low_hz: float, high_hz: float, modes: list[Mode]) -> float:
    """Return a frequency in two bands' overlap that is clear of modes, so that none counts twice or never."""
    if low_hz >= high_hz:
        return high_hz
    places = np.linspace(-0.9, 0.9, 31)
    trials = np.sqrt(low_hz * high_hz) * (high_hz / low_hz) ** (places / 2)
    clearance = 0.04 - 0.01 * np.abs(places)  # other things equal, the middle
    for mode in modes:
        clearance = np.minimum(clearance, np.abs(trials / mode.frequency_hz - 1))
    return float(trials[clearance.argmax()])


def _pick_in_band(spectrum: Spectrum, band: Band, max_damping: float, diagram: bool) -> Picked:
    model = realise(band)
    if model is None:
        return Picked()
    clusters, poles = stabilise(band, model)
    if diagram:
        poles = np.vstack([lower_orders(band, model, clusters), poles])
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
        in_step = mode.quality["collinearity"] >= _LEAST_COLLINEARITY
        if reason := doubt(mode, modes) if in_step else "its channels do not move in step":
            rejected.append(Rejected(mode.frequency_hz, mode.damping_ratio, reason))
        else:
            modes.append(mode)
    return Picked(sorted(modes, key=lambda mode: mode.frequency_hz), rejected, poles)


def _judge(
    spectrum: Spectrum, band: Band, cluster: Cluster, hz: float, damping: float, max_damping: float
) -> Peak | str:
    """Return a pole's peak, or the reason against it."""
    shape = cluster.poles.shapes[cluster.index]
    if cluster.strength < (_LEAST_STRENGTH if cluster.stability > SURE_STABILITY else _SURE_STRENGTH):
        return "no stronger than noise"
    if damping > max_damping:
        return f"damping above {100 * max_damping:g}%"
    if is_tone(spectrum, hz, damping, shape):
        return HARMONIC
    if damping < 0:
        return "negative damping"
    peak = measure_peak(band.levelled, hz, damping, shape, band.steadiness)
    if not peak.stands_out(_SIGNIFICANCE_IF_SURE if cluster.strength >= _SURE_STRENGTH else _SIGNIFICANCE):
        return NO_PEAK
    return peak


def _mode(spectrum: Spectrum, cluster: Cluster, exponent: complex, peak: Peak, errors: Errors) -> Mode:
    omega, shape = abs(exponent), cluster.poles.shapes[cluster.index]
    damping = -exponent.real / omega
    omega_errors = (errors.exponent * np.conj(exponent)).real / omega
    damping_errors = (errors.exponent.real + damping * omega_errors) / omega
    real, real_sd = real_shape(shape * spectrum.scales, errors.shape * spectrum.scales)
    quality = {
        "stability": cluster.stability,
        "strength": cluster.strength,
        "prominence_db": peak.decibels,
        "collinearity": in_phase(shape, errors.shape)[1],
    }
    hz, hz_sd = float(omega / (2 * np.pi)), float(np.linalg.norm(omega_errors) / (2 * np.pi))
    return Mode(hz, hz_sd, float(damping), real, float(np.linalg.norm(damping_errors)), real_sd, quality)
