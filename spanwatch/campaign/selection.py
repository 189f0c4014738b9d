"""Choose and scale records for a site, or make synthetic ones (Mahmoudi 2015, Section 2.4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.campaign.motions import Motion
from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge.campaign import CampaignSettings
from spanwatch.core.errors import InputError
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.numerics.motions import compatible_motion
from spanwatch.reliability.ground_motion import boore_atkinson, conditional_spectrum, period_correlation
from spanwatch.reliability.hazard import SiteHazard

_KM_PER_MAGNITUDE = 40.0
_USUAL_LOG_SD = 0.6  # of Sa in one scenario
_SYNTHETIC_S = 25.0


@dataclass(frozen=True, eq=False)
class Target:
    """A spectrum to match, and the scatter of real motions about it given Sa at the campaign's period."""

    periods_s: FloatArray
    sa_g: FloatArray
    log_sd: FloatArray


def target_spectrum(
    settings: CampaignSettings, hazard: SiteHazard, period_s: float, periods_s: FloatArray
) -> Target:
    """Return the conditional mean spectrum where there is a scenario, else the uniform hazard one."""
    rate = 1 / settings.return_period_years
    if settings.selection == "uhs" or settings.magnitude is None or settings.distance_km is None:
        scatter = _USUAL_LOG_SD * np.sqrt(np.maximum(1 - period_correlation(periods_s, period_s) ** 2, 0))
        return Target(periods_s, hazard.sa_g(periods_s, rate), scatter)
    mean, log_sd = boore_atkinson(
        np.r_[period_s, periods_s], settings.magnitude, settings.distance_km, settings.vs30_ms
    )
    epsilon = float((np.log(hazard.sa_g(period_s, rate)) - mean[0]) / log_sd[0])
    centre, scatter = conditional_spectrum(periods_s, mean[1:], log_sd[1:], period_s, epsilon)
    return Target(periods_s, np.exp(centre), scatter)


def matching_periods(period_s: float) -> FloatArray:
    """From 0.2 to 2 times the period, which covers higher modes and softening."""
    return period_s * np.geomspace(0.2, 2.0, 21)


def by_spectrum(
    motions: Sequence[Motion], target: Target, count: int, anchor_s: float | None
) -> list[Motion]:
    """Return the closest motions, scaled, by the sum of squared log differences (Eq. 2-15).

    Each is scaled to the target at `anchor_s` or, without one, to its least misfit.
    """
    shortfalls = np.log([target.sa_g / motion.sa_g(target.periods_s) for motion in motions])
    if anchor_s is None:
        log_scales = shortfalls.mean(axis=1)
    else:
        log_scales = np.array(
            [np.interp(np.log(anchor_s), np.log(target.periods_s), row) for row in shortfalls]
        )
    misfits = ((shortfalls - log_scales[:, None]) ** 2).sum(axis=1)
    return [motions[i].scaled(float(np.exp(log_scales[i]))) for i in _least(misfits, count)]


def by_scenario(motions: Sequence[Motion], magnitude: float, distance_km: float, count: int) -> list[Motion]:
    """Return the motions nearest in magnitude and distance, where one unit of magnitude counts as 40 km."""
    distances = []
    for motion in motions:
        if motion.magnitude is None or motion.distance_km is None:
            raise InputError(
                f"{motion.name}: selection by magnitude and distance needs both for every record,"
                " in the columns magnitude and distance_km of records.csv"
            )
        distances.append(
            np.hypot(motion.magnitude - magnitude, (motion.distance_km - distance_km) / _KM_PER_MAGNITUDE)
        )
    return [motions[i] for i in _least(np.array(distances), count)]


def _least(misfits: FloatArray, count: int) -> list[int]:
    # Rounding keeps the two orientations of a pair together and in the folder's order.
    return [int(index) for index in np.argsort(misfits.round(6), kind="stable")[:count]]


def synthetic(
    target: Target, period_s: float, count: int, rate_hz: float, rng: np.random.Generator
) -> list[Motion]:
    """Return pairs of components, each pair compatible with its own draw about the target.

    Matching all to one spectrum would hide the scatter between records, and with it the fragility's low tail.
    Draws come in opposite twos and are standardised, so even a small set has the target's median and scatter.
    """
    periods_s = target.periods_s
    with_anchor = period_correlation(periods_s, period_s)
    covariance = period_correlation(periods_s[:, None], periods_s) - np.outer(with_anchor, with_anchor)
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    draws = rng.standard_normal((-(-count // 2), len(periods_s))) @ root
    draws /= np.sqrt((draws**2).mean(axis=0)).clip(1e-9)
    motions = []
    for number, draw in enumerate(
        np.stack([draws, -draws], axis=1).reshape(-1, len(periods_s))[:count], start=1
    ):
        spectrum = GRAVITY_MS2 * target.sa_g * np.exp(target.log_sd * draw)
        pair = [compatible_motion(periods_s, spectrum, _SYNTHETIC_S, rate_hz, rng) for _ in range(2)]
        motions.append(Motion(f"synthetic-{number}", f"synthetic-{number}", np.column_stack(pair), rate_hz))
    return motions


def spectral_peakedness(motion: Motion, period_s: float) -> float:
    """Return ln(Sa(T) / mean Sa from T to 2T). Like epsilon it is high at a peak, but needs no scenario."""
    log_sa = np.log(motion.sa_g(period_s * np.geomspace(1, 2, 6)))
    return float(log_sa[0] - log_sa.mean())


def epsilon_of(motion: Motion, period_s: float, vs30_ms: float) -> float | None:
    """Return how many sds an unscaled record's Sa lies above its own earthquake's median (Eq. 2-11)."""
    if motion.magnitude is None or motion.distance_km is None:
        return None
    mean, log_sd = boore_atkinson(period_s, motion.magnitude, motion.distance_km, vs30_ms)
    return float((np.log(motion.sa_g(np.array([period_s]))[0]) - mean) / log_sd)
