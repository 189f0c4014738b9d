"""A pier's drift from the accelerometers at its top and base."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Pier
from spanwatch.earthquake.glitches import runs
from spanwatch.earthquake.intensity import significant_span
from spanwatch.earthquake.layout import Layout
from spanwatch.earthquake.piers.period import sway_hz
from spanwatch.earthquake.screening import Screened
from spanwatch.numerics.integration import fade_at_gaps, integrate, remove_shift

# Below the first corner, tilt and sensor noise outweigh a pier's motion. The others are for weak records.
_CORNERS_HZ = (0.15, 0.25, 0.4, 0.6)
_NOISE_SHARE = 0.1
_HARMLESS_DRIFT = 0.002  # the corner is never raised for a drift that could sway a verdict
_MEASURED_LOG_SD = 0.15  # a judgement: filtering loses the residual drift, and the top's tilt adds some
_REVERSED = 0.3


@dataclass(frozen=True, eq=False)
class Drift:
    """Histories of (top - base) / height, by direction."""

    histories: dict[str, FloatArray]
    source: Literal["measured", "model"]
    log_sd: float
    lower_bound: bool = False

    @property
    def history(self) -> FloatArray:
        """The drift along the line of its peak."""
        components = np.array(list(self.histories.values()))
        at_peak = components[:, np.linalg.norm(components, axis=0).argmax()]
        return np.asarray(at_peak @ components / max(float(np.linalg.norm(at_peak)), 1e-300))

    @property
    def peak(self) -> float:
        """The largest resultant of the directions."""
        return float(np.abs(self.history).max())


def pairs_of(pier: Pier, layout: Layout) -> list[tuple[str, str]]:
    """Return top and base channels that share a direction, whatever order the two lists are in."""

    def by_direction(names: tuple[str, ...]) -> list[str]:
        return sorted(names, key=lambda name: layout.direction.get(name, ""))

    return list(zip(by_direction(pier.top_channels), by_direction(pier.base_channels), strict=True))


def measure_drift(pier: Pier, layout: Layout, screened: Screened) -> tuple[Drift | None, list[str]]:
    """Return what the pier's pairs show, and each reason why that is not the whole of its drift."""
    histories: dict[str, FloatArray] = {}
    doubts = []
    for top, base in pairs_of(pier, layout):
        troubles = [f"channel {name} {why}" for name in (top, base) if (why := screened.trouble(name))]
        doubts += troubles
        if len(screened.usable((top, base))) < 2:
            doubts += [] if troubles else [f"channels {top} and {base} are not both accelerometers"]
        elif fault := _miswired(top, base, layout, screened):
            doubts.append(f"channels {top} and {base} {fault}")
        else:
            history = _relative_displacement(top, base, screened, pier.height_m) / pier.height_m
            earlier = histories.get(layout.direction[top], np.zeros(1))
            histories[layout.direction[top]] = max(history, earlier, key=lambda values: np.abs(values).max())
    if not histories:
        return None, doubts
    return Drift(histories, "measured", _MEASURED_LOG_SD, bool(doubts or screened.truncated)), doubts


def _miswired(top: str, base: str, layout: Layout, screened: Screened) -> str | None:
    if layout.direction[top] != layout.direction[base] or layout.direction[top] == "vertical":
        return "do not share a horizontal direction"
    record = screened.record
    above, below = record.channel(top), record.channel(base)
    if np.count_nonzero(np.isfinite(above - below)) < record.rate_hz:
        return "have no data in common"
    if np.nanstd(above - below) < 1e-6 * np.nanstd(below):
        return "carry the same signal"
    if top in screened.incomplete or base in screened.incomplete:
        return None
    # At long periods the top follows the base. A reversed sensor would double that motion as drift.
    apart, together = (
        np.std(
            integrate(fade_at_gaps(above + sign * below, record.rate_hz), record.rate_hz, 2, _CORNERS_HZ[0])
        )
        for sign in (-1, 1)
    )
    return "move against each other: check their signs" if together < _REVERSED * apart else None


def _dominant_hz(acceleration: FloatArray, rate_hz: float) -> float:
    """Return the frequency below which a quarter of the squared velocity lies, from 0.2 Hz up."""
    frequency_hz = fft.rfftfreq(len(acceleration), 1 / rate_hz)
    power = np.abs(fft.rfft(acceleration)) ** 2 / np.maximum(frequency_hz, 0.2) ** 2 * (frequency_hz >= 0.2)
    total = np.cumsum(power)
    return max(float(frequency_hz[np.searchsorted(total, total[-1] / 4)]), 0.2)


def _relative_displacement(top: str, base: str, screened: Screened, height_m: float) -> FloatArray:
    record, onset = screened.record, screened.shaking.start
    rate_hz, relative = record.rate_hz, record.channel(top) - record.channel(base)
    if top in screened.incomplete or base in screened.incomplete or screened.truncated:
        return _least_displacement(top, base, screened)
    settled = significant_span(record.channel(base), high=0.99)[1]
    faded = fade_at_gaps(remove_shift(relative, onset, max(settled, screened.shaking.stop)), rate_hz)
    highest_hz = _dominant_hz(faded, rate_hz) / 3
    rest = slice(0, max(onset - round(3 * rate_hz), 0))
    displacement = integrate(faded, rate_hz, 2, min(_CORNERS_HZ[0], highest_hz))
    for corner_hz in _CORNERS_HZ[1:]:
        peak_m, wander_m = np.abs(displacement).max(), np.abs(displacement[rest]).max(initial=0)
        if wander_m <= _NOISE_SHARE * peak_m or corner_hz > highest_hz or peak_m > _HARMLESS_DRIFT * height_m:
            break
        steadier = integrate(faded, rate_hz, 2, corner_hz)
        if np.abs(steadier[rest]).max() > 0.75 * wander_m:  # so that was real motion, ahead of the trigger
            break
        displacement = steadier
    return displacement


def _least_displacement(top: str, base: str, screened: Screened) -> FloatArray:
    """Integrate only the sound stretches, and only the pier's own swaying.

    Whatever is lost of an acceleration integrates to a slow wander, many times the true drift.
    """
    record, rate_hz = screened.record, screened.record.rate_hz
    pair = record.select((base, top)).samples.T
    pair[
        :, screened.spoilt.get(top, False) | screened.spoilt.get(base, False) | np.isnan(pair).any(axis=0)
    ] = np.nan
    for start, end in runs(np.isfinite(pair[0])):
        weights = np.hanning(end - start + 2)[1:-1]
        pair[:, start:end] -= (pair[:, start:end] @ weights / weights.sum())[:, None]
    centre_hz = sway_hz(fade_at_gaps(pair[0], rate_hz), fade_at_gaps(pair[1], rate_hz), rate_hz)
    faded = fade_at_gaps(pair[1] - pair[0], rate_hz, max(1.0, 1.5 / centre_hz))
    return integrate(faded, rate_hz, 2, 0.65 * centre_hz)
