"""Follow a pier's period through the shaking, from the motion of its base (input) and top (output).

A bank of oscillators is driven by the base. In each short window, the one whose response best explains the
top's motion gives the period: output-error identification, which the ground's own spectrum cannot mislead.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.serial import Json
from spanwatch.earthquake.intensity import significant_span
from spanwatch.numerics.spectra import oscillator_displacement

_STRETCHES = np.geomspace(0.4, 2.5, 60)  # the bank's periods, over that of the strongest sway
_BAND = (0.4, 2.0)  # of that sway's frequency
_SWAY_HZ = (0.2, 8.0)
_SEGMENT_S = 8.0
_DAMPINGS = (0.02, 0.05, 0.1, 0.2)
_RATE_HZ = 50.0
_STEP_S = 0.5
_WINDOW_STEPS = 8
_LEAST_FIT = 0.35
_PARTICIPATION = (0.3, 5.0)  # wide, since the abutments may move more than the pier's base


@dataclass(frozen=True, eq=False)
class PeriodTrack:
    times_s: FloatArray  # from the record's start
    periods_s: FloatArray  # NaN where no oscillator fits
    before_s: float  # in the weak motion ahead of the strong part
    during_s: float  # where the pier moved most
    after_s: float  # in the coda

    def summary(self, zero_s: float) -> Json:
        step = -(-len(self.times_s) // 80)
        return {
            "before_s": self.before_s,
            "during_s": self.during_s,
            "after_s": self.after_s,
            "time_s": np.round(self.times_s[::step] - zero_s, 1),
            "period_s": np.round(self.periods_s[::step], 3),
        }


def track_period(base: FloatArray, top: FloatArray, rate_hz: float) -> PeriodTrack | None:
    """Return the period against time, or None where the record is too short or no oscillator fits."""
    if len(base) < _SEGMENT_S * rate_hz:
        return None
    factor = max(int(rate_hz // _RATE_HZ), 1)
    pair = signal.resample_poly(np.where(np.isfinite(top - base), [base, top], 0.0), 1, factor, axis=1)
    rate_hz /= factor
    centre_hz = sway_hz(pair[0], pair[1], rate_hz)
    band_hz = np.minimum(np.multiply(_BAND, centre_hz), 0.45 * rate_hz)
    ground, above = signal.sosfilt(signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), pair)
    relative, bank_s = above - ground, _STRETCHES / centre_hz
    step = max(round(max(_STEP_S, 0.5 / centre_hz) * rate_hz), 1)
    fits = np.max([_fits(ground, above, rate_hz, step, bank_s, damping) for damping in _DAMPINGS], axis=0)
    periods_s = np.array([_best_stretch(column) for column in fits.T]) / centre_hz
    excitation = _window_sums(ground**2, step)
    noise = min(10 * np.quantile(excitation, 0.1), 1e-5 * excitation.max())
    periods_s[excitation < noise] = np.nan
    known = np.isfinite(periods_s)
    if not known.any():
        return None
    centres = (np.arange(len(periods_s)) + 0.5) * step
    first, last = significant_span(relative, 0.01, 0.98)
    margin = _WINDOW_STEPS * step / 2
    motion = _window_sums(relative**2, step)
    return PeriodTrack(
        times_s=centres / rate_hz,
        periods_s=periods_s,
        before_s=_typical(periods_s, known & (centres < first - margin)),
        during_s=_typical(periods_s, known & (motion >= 0.5 * motion.max()), least=1),
        after_s=_typical(periods_s, known & (centres > last + margin)),
    )


def sway_hz(base: FloatArray, top: FloatArray, rate_hz: float) -> float:
    """Return the frequency at which the top's velocity most exceeds the base's."""
    size = min(round(_SEGMENT_S * rate_hz), len(base))
    frequency_hz, (below, above) = signal.welch(np.array([base, top]), rate_hz, nperseg=size)
    within = (frequency_hz >= _SWAY_HZ[0]) & (frequency_hz <= min(_SWAY_HZ[1], rate_hz / 4))
    excess = (above - below)[within] / frequency_hz[within] ** 2
    return float(frequency_hz[within][excess.argmax()]) if within.any() else _SWAY_HZ[0]


def _window_sums(values: FloatArray, step: int) -> FloatArray:
    steps = np.add.reduceat(values, np.arange(0, values.shape[-1], step), axis=-1)
    return np.asarray(ndimage.convolve1d(steps, signal.windows.hann(_WINDOW_STEPS + 1), mode="constant"))


def _fits(
    ground: FloatArray, top: FloatArray, rate_hz: float, step: int, bank_s: FloatArray, damping: float
) -> FloatArray:
    """Fit top = a oscillator + b ground; b stands for the stiffer modes. Rows are periods, columns windows.

    Return the share that the oscillator explains of what the ground alone does not.
    """
    omega = 2 * np.pi / bank_s[:, None]
    sway = np.array([oscillator_displacement(ground, rate_hz, period, damping) for period in bank_s])
    model = -(omega**2) * sway - 2 * damping * omega * np.gradient(sway, axis=1) * rate_hz
    power = np.maximum(_window_sums(ground**2, step), 1e-30)
    model_ground, top_ground = _window_sums(model * ground, step), _window_sums(top * ground, step)
    cross = _window_sums(model * top, step) - model_ground * top_ground / power
    own = np.maximum(_window_sums(model**2, step) - model_ground**2 / power, 1e-30)
    left = np.maximum(_window_sums(top**2, step) - top_ground**2 / power, 1e-30)
    participation = np.clip(cross / own, *_PARTICIPATION)
    return np.asarray((2 * participation * cross - participation**2 * own) / left)


def _best_stretch(fits: FloatArray) -> float:
    best = int(fits.argmax())
    if fits[best] < _LEAST_FIT or best in (0, len(fits) - 1):
        return np.nan
    below, peak, above = fits[best - 1 : best + 2]
    shift = 0.5 * (below - above) / min(below - 2 * peak + above, -1e-12)
    return float(_STRETCHES[best] * (_STRETCHES[1] / _STRETCHES[0]) ** shift)


def _typical(periods_s: FloatArray, chosen: BoolArray, least: int = 3) -> float:
    return float(np.median(periods_s[chosen])) if np.count_nonzero(chosen) >= least else np.nan
