"""The test that every packet takes: could this be part of an event?"""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.record import Record
from spanwatch.core.times import SECOND_NS
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.earthquake.layout import layout_of
from spanwatch.earthquake.trigger.envelopes import WINDOW_S
from spanwatch.earthquake.trigger.impacts import SWAY_FACTOR, VERTICAL_FACTOR

_MARGIN = 0.85  # the trigger's filter can overshoot the samples
_MAX_GROUPS = 256
_HEARD_NS = 2 * SECOND_NS


@dataclass
class _Group:
    """The channels that arrive together, and the extremes of their last few seconds."""

    ground: BoolArray
    with_ground: FloatArray  # the swing that stirs each channel while the ground is heard
    without_ground: FloatArray
    high: FloatArray
    low: FloatArray
    older_high: FloatArray
    older_low: FloatArray
    seconds: float = 0.0


class Gate:
    """Compare each channel's swing over the last seconds with its level. Offsets cancel in a swing."""

    def __init__(self, bridge: Bridge) -> None:
        layout, settings = layout_of(bridge), bridge.earthquake
        blow, vertical_blow = SWAY_FACTOR * settings.impact_g, VERTICAL_FACTOR * settings.impact_g
        self._ground = layout.ground
        self._levels_g = (
            dict.fromkeys(layout.ground, (settings.trigger_g, settings.trigger_g))
            | dict.fromkeys(layout.ground_vertical, (np.inf, settings.structure_level_g))
            | dict.fromkeys(layout.lateral, (blow, min(blow, settings.structure_level_g)))
            | dict.fromkeys(layout.vertical, (vertical_blow, min(vertical_blow, settings.vertical_level_g)))
        )
        self._groups: dict[tuple[str, ...], _Group] = {}
        self._ground_heard_ns: int | None = None

    def stirred(self, record: Record) -> bool:
        if not len(record.samples):
            return False
        group = self._groups.get(record.channels) or self._add(record.channels)
        if group.seconds >= WINDOW_S:
            group.older_high, group.older_low, group.seconds = group.high, group.low, 0.0
        high, low = np.fmax.reduce(record.samples), np.fmin.reduce(record.samples)
        if np.count_nonzero((high > low) & group.ground):
            self._ground_heard_ns = record.start_ns
        if group.seconds:
            high, low = np.fmax(high, group.high), np.fmin(low, group.low)
        group.high, group.low = high, low
        group.seconds += record.duration_s
        swing = np.fmax(high, group.older_high) - np.fmin(low, group.older_low)
        heard = (
            self._ground_heard_ns is not None and abs(record.start_ns - self._ground_heard_ns) <= _HEARD_NS
        )
        # Within a long packet the ground may have been silent for a part of the time.
        trusted = heard and record.duration_s <= WINDOW_S
        return bool(np.count_nonzero(swing >= (group.with_ground if trusted else group.without_ground)))

    def _add(self, channels: tuple[str, ...]) -> _Group:
        if len(self._groups) >= _MAX_GROUPS:
            self._groups.clear()
        levels = np.array([self._levels_g.get(name, (np.inf, np.inf)) for name in channels]).reshape(-1, 2)
        with_ground, without_ground = _MARGIN * GRAVITY_MS2 * levels.T
        ground = np.array([name in self._ground for name in channels], dtype=bool)
        unknown = np.full(len(channels), np.nan)
        self._groups[channels] = _Group(
            ground, with_ground, without_ground, unknown, unknown, unknown, unknown
        )
        return self._groups[channels]
