"""Decide, block by block, whether enough sensors agree that the ground is shaking."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.bridge.earthquake import EarthquakeSettings
from spanwatch.core.record import Record
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.earthquake.layout import Layout
from spanwatch.earthquake.trigger.envelopes import Envelopes

_NOISY = 30.0  # times the usual level of its peers
_DEAF = 0.1  # of the sensor that is shaken
_FOLLOWS = 0.3  # a structure that moves this share of a ground sensor's motion bears it out
_STILL = 0.03  # and one that moves less than this share contradicts it


@dataclass(frozen=True, eq=False)
class Vote:
    """One way to recognise shaking."""

    sensors: Envelopes
    level_ms2: float
    strength: (
        FloatArray  # the motion that the sensors agree on, in levels; zero where this way does not apply
    )
    basis: str


def ranked(values: FloatArray, rank: int = 1) -> FloatArray:
    """Return the largest of the channels at each block, or the second largest; zero with too few."""
    return np.sort(values, axis=0)[-rank] if len(values) >= rank else np.zeros(values.shape[1])


def agreed(sensors: Envelopes, trusted: BoolArray | None = None) -> FloatArray:
    """Return the level that two sensors have passed, or that one has where only one is live."""
    live = sensors.live if trusted is None else sensors.live & trusted[:, None]
    swing = sensors.swing * live
    return np.where(live.sum(axis=0) > 1, ranked(swing, 2), ranked(swing))


def not_noisy(sensors: Envelopes) -> BoolArray:
    """Flag the channels whose usual level is not far above that of all their peers."""
    usual = np.array(
        [
            np.quantile(row[live], 0.25) if live.any() else 0.0
            for row, live in zip(sensors.energy, sensors.live, strict=True)
        ]
    )
    levels = np.sort(usual[usual > 0])
    return usual <= (_NOISY**2 * levels[-2] if len(levels) > 1 else np.inf)


@dataclass(frozen=True, eq=False)
class Panel:
    """The sensors of one record, by group. The structure is only looked at when the ground leaves doubt."""

    record: Record
    layout: Layout
    settings: EarthquakeSettings

    def _group(self, channels: tuple[str, ...], level_g: float) -> Envelopes:
        return Envelopes(self.record.select(channels), level_g * GRAVITY_MS2 / 2)

    @cached_property
    def ground(self) -> Envelopes:
        return self._group(self.layout.ground, self.settings.trigger_g)

    @cached_property
    def lateral(self) -> Envelopes:
        return self._group(self.layout.lateral, self.settings.trigger_g)

    @cached_property
    def vertical(self) -> Envelopes:
        return self._group(self.layout.vertical, self.settings.vertical_level_g)

    @cached_property
    def ground_peak(self) -> FloatArray:
        return ranked(self.ground.swing)

    @cached_property
    def ground_agreed(self) -> FloatArray:
        return agreed(self.ground)

    def votes(self) -> list[Vote]:
        level_g = self.settings.trigger_g
        level = level_g * GRAVITY_MS2
        pair = ranked(self.ground.swing, 2)
        votes = [
            Vote(self.ground, level, pair / level, f"two horizontal ground sensors passed {level_g:g} g")
        ]
        alone = (self.ground_peak >= level) & (pair < _DEAF * self.ground_peak)
        if alone.any():
            basis = f"the only horizontal ground sensor that responded passed {level_g:g} g"
            votes.append(
                Vote(self.ground, level, self.ground_peak / level * (alone & self._borne_out()), basis)
            )
        unheard = np.asarray(~self.ground.live.any(axis=0))
        return votes + (self._without_ground(unheard) if unheard.any() else [])

    def _borne_out(self) -> BoolArray:
        """Return where one ground sensor is to be believed: another sensor follows it, or none can object."""
        structure = ranked(self.lateral.swing * not_noisy(self.lateral)[:, None])
        unopposed = ~self.lateral.live.any(axis=0) | (structure >= _STILL * self.ground_peak)
        only = self.ground.live.sum(axis=0) == 1
        upward = ranked(self._group(self.layout.ground_vertical, self.settings.trigger_g).swing)
        deck = ranked(self.vertical.swing * not_noisy(self.vertical)[:, None])
        deck[deck < self.settings.vertical_level_g * GRAVITY_MS2] = 0.0  # traffic bears out nothing
        followed = np.max([structure, upward, deck], axis=0) >= _FOLLOWS * self.ground_peak
        return np.asarray(followed | (only & unopposed))

    def _without_ground(self, unheard: BoolArray) -> list[Vote]:
        cause = "no horizontal ground sensor " + ("was heard" if self.layout.ground else "is configured")
        level_g, vertical_g = self.settings.structure_level_g, self.settings.vertical_level_g
        others = self._group(self.layout.lateral + self.layout.ground_vertical, level_g)
        what = "horizontal sensors on the structure" if self.layout.lateral else "vertical ground sensors"
        strength = agreed(others, not_noisy(others)) / (level_g * GRAVITY_MS2) * unheard
        votes = [Vote(others, level_g * GRAVITY_MS2, strength, f"{cause}; {what} passed {level_g:g} g")]
        last_resort = unheard & ~others.live.any(axis=0) & ~self.ground.present.any(axis=0)
        if last_resort.any():
            strength = (
                agreed(self.vertical, not_noisy(self.vertical)) / (vertical_g * GRAVITY_MS2) * last_resort
            )
            basis = (
                f"{cause}; vertical sensors on the structure passed {vertical_g:g} g, as heavy traffic might"
            )
            votes.append(Vote(self.vertical, vertical_g * GRAVITY_MS2, strength, basis))
        return votes
