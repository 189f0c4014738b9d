"""Clean each channel, and say which are faulty and which give only a lower bound."""

from dataclasses import dataclass, field, replace

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.record import Record
from spanwatch.core.times import SECOND_NS
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.earthquake.glitches import repair
from spanwatch.earthquake.layout import Layout, layout_of
from spanwatch.earthquake.screening import coverage, faults
from spanwatch.earthquake.trigger.detection import Detection, strong_g

_LAG_S = 2  # by which one device's packets may trail another's
_REST_S = 5.0  # before the onset, to take the offset from
_FOREWARNING_S = 10.0  # a blind stretch this close before the onset may have held the real one


@dataclass(frozen=True, eq=False)
class Screened:
    record: Record  # the usable channels, without offsets and glitches; gaps stay NaN
    shaking: slice  # from the onset to the end of the strong motion
    duration_s: float  # of the record as it came, before empty ends were cut
    missing: tuple[str, ...] = ()  # configured, but not in the record
    excluded: dict[str, str] = field(default_factory=dict)
    incomplete: dict[str, str] = field(default_factory=dict)  # their peaks are lower bounds
    truncated: str | None = None

    def usable(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in channels if name in self.record.channels)

    def trouble(self, name: str) -> str | None:
        """Return what is wrong with a channel, as the rest of a sentence that names it."""
        return "is not in the record" if name in self.missing else (self.excluded | self.incomplete).get(name)


def screen(bridge: Bridge, record: Record, detection: Detection | None) -> Screened:
    layout, settings = layout_of(bridge), bridge.earthquake
    missing = tuple(name for name in bridge.channels() if name not in record.channels)
    duration_s = record.duration_s
    record = _trimmed(record.select(name for name in bridge.channels() if name not in missing))
    rate_hz, level_ms2 = record.rate_hz, settings.trigger_g * GRAVITY_MS2
    shaking = slice(0, len(record.samples))
    if detection is not None:
        last = record.index(detection.strong_until_ns) + round(_REST_S * rate_hz)
        shaking = slice(record.index(detection.onset_ns), min(last, len(record.samples)))
    motion, steps, excluded = {}, {}, {}
    for name in record.channels:
        samples, steps[name] = repair(record.channel(name), rate_hz, level_ms2 / 2)
        if fault := _dead(samples):
            excluded[name] = fault
        else:
            motion[name] = coverage.bridge_short_gaps(
                samples - _offset(samples, shaking.start, rate_hz), rate_hz
            )
    if detection is None or detection.kind == "earthquake":  # a struck sensor is rightly the loudest
        excluded |= faults.implausible(motion, rate_hz, layout, shaking if detection else None)
    motion = {name: samples for name, samples in motion.items() if name not in excluded}
    screened = Screened(_holding(record, motion), shaking, duration_s, missing, excluded)
    return _with_coverage(bridge, record, screened, steps, detection) if detection and motion else screened


def _holding(record: Record, motion: dict[str, FloatArray]) -> Record:
    columns = np.column_stack([np.empty((len(record.samples), 0)), *motion.values()])
    return replace(record, samples=columns, channels=tuple(motion))


def _with_coverage(
    bridge: Bridge, raw: Record, screened: Screened, steps: dict[str, list[int]], detection: Detection
) -> Screened:
    """Add what the usable channels lost of the event: to clipping, gaps, jumps and the record's ends."""
    layout, settings, rate_hz = layout_of(bridge), bridge.earthquake, raw.rate_hz
    motion = {name: screened.record.channel(name) for name in screened.record.channels}
    witnesses = _witnesses(layout, motion, detection)
    strength = coverage.relative_motion([motion[name] for name in witnesses])
    clipped = _clipped(bridge, raw, motion)
    for name in motion.keys() - clipped.keys():
        motion[name] = np.where(coverage.frozen(raw.channel(name), strength, rate_hz), np.nan, motion[name])
    seen = [motion[name] for name in witnesses]
    watched = slice(screened.shaking.start - round(_FOREWARNING_S * rate_hz), raw.index(detection.end_ns))
    at_stake = coverage.at_stake(seen, rate_hz, watched)
    # Silence also passes for calm with the trigger, so its word counts only where the data reach that far.
    settled = detection.settled and raw.end_ns >= detection.end_ns - _LAG_S * SECOND_NS
    if settled:
        at_stake[raw.index(detection.end_ns - _LAG_S * SECOND_NS) :] = False
    incomplete = {}
    for name, samples in motion.items():
        if lost := np.count_nonzero(np.isnan(samples) & at_stake):
            incomplete[name] = f"lacks {lost / rate_hz:.3g} s of the shaking"
        elif at_stake[steps[name]].any():
            incomplete[name] = "jumped during the shaking"
    gain = 1.0 if witnesses[0] in layout.ground else settings.structure_level_g / settings.trigger_g
    level_ms2, strong_ms2 = gain * GRAVITY_MS2 * np.array([settings.trigger_g, strong_g(settings)])
    truncated = coverage.truncation(seen, rate_hz, level_ms2, strong_ms2, settled)
    return replace(
        screened, record=_holding(raw, motion), incomplete=incomplete | clipped, truncated=truncated
    )


def _trimmed(record: Record) -> Record:
    """Return the record from its first sample to its last, with whatever is not a number as a gap."""
    samples = np.where(np.isfinite(record.samples), np.clip(record.samples, -1e9, 1e9), np.nan)
    rows = np.flatnonzero(np.isfinite(samples).any(axis=1))
    first, end = (int(rows[0]), int(rows[-1]) + 1) if len(rows) else (0, 0)
    return replace(record, samples=samples[first:end], start_ns=record.time_ns(first))


def _dead(samples: FloatArray) -> str | None:
    known = samples[np.isfinite(samples)]
    if len(known) < 10:
        return "sent no data"
    if np.ptp(known) < 1e-9:
        return "is stuck at one value"
    if np.ptp(known) > 2 * faults.ABSURD_MS2:
        return f"reads {np.ptp(known) / 2 / GRAVITY_MS2:.3g} g, which cannot be: check its unit"
    return None


def _offset(samples: FloatArray, onset: int, rate_hz: float) -> float:
    before = samples[: max(onset - round(rate_hz), 0)]
    rest = before[np.isfinite(before)]
    return float(rest.mean() if len(rest) >= _REST_S * rate_hz else np.nanmean(samples))


def _witnesses(layout: Layout, motion: dict[str, FloatArray], detection: Detection) -> list[str]:
    """Return the channels that best show when the bridge was shaking."""
    groups = (layout.ground, layout.lateral) if detection.kind == "earthquake" else (layout.structure,)
    found = ([name for name in group if name in motion] for group in groups)
    return next(filter(None, found), list(motion))


def _clipped(bridge: Bridge, record: Record, motion: dict[str, FloatArray]) -> dict[str, str]:
    range_g = bridge.earthquake.sensor_range_g
    found = {}
    for name, cleaned in motion.items():
        raw = record.channel(name)
        # Where a glitch was taken out, the two differ by more than the offset; it must not hide the limit.
        offset = raw - cleaned
        sound = raw[np.abs(offset - np.nanmedian(offset)) < 1e-6]
        if len(sound) and faults.is_clipped(sound, range_g and range_g * GRAVITY_MS2):
            found[name] = f"clipped at {np.nanmax(np.abs(cleaned)) / GRAVITY_MS2:.2g} g"
    return found
