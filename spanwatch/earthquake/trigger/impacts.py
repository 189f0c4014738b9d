"""Hard motion of the structure that the ground sensors do not explain."""

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.earthquake.trigger.envelopes import WINDOW_S, Envelopes
from spanwatch.earthquake.trigger.voting import Panel, Vote, not_noisy, ranked

VERTICAL_FACTOR = 2.5  # on the impact level, since wheels strike joints
SWAY_FACTOR = 0.5  # likewise, for swaying that no traffic explains
_MARGIN = 1.15  # filters can overshoot the samples
_SUDDEN = 8.0  # times the peak of the seconds before
_RISE_S, _BEFORE_S = 0.5, 3.0
_WITNESS = 0.05  # of the level, on a second sensor
_QUIET = 0.1  # the ground's share of the structure's motion


def _sudden_peak(sensors: Envelopes, factor: float) -> FloatArray:
    """Return the peak of the last moment where it is `factor` times that of the seconds before."""
    now, lag = sensors.recent(sensors.jolt, _RISE_S), sensors.blocks(_RISE_S)
    before = sensors.recent(np.where(sensors.present, sensors.jolt, np.inf), _BEFORE_S)
    before = np.pad(before, ((0, 0), (lag, 0)), constant_values=np.inf)[:, :-lag]
    return np.where(now >= factor * before, now, 0.0)


def within_reach(panel: Panel) -> bool:
    """Tell cheaply whether a sensor of the structure strays to the level while the ground is quiet."""
    level, grid = panel.settings.impact_g * GRAVITY_MS2, panel.ground
    for channels, factor in ((panel.layout.lateral, SWAY_FACTOR), (panel.layout.vertical, VERTICAL_FACTOR)):
        for name in set(channels) & set(panel.record.channels):
            samples = panel.record.channel(name)
            known = samples[np.isfinite(samples)]
            if not len(known) or np.ptp(known) < factor * level:
                continue
            stray = np.nan_to_num(np.abs(samples - np.median(known[:: grid.block])))
            peak = _MARGIN * grid.recent(
                np.maximum.reduceat(np.minimum(stray, 1e9), np.arange(0, len(stray), grid.block)), WINDOW_S
            )
            if ((peak >= factor * level) & (panel.ground_agreed < _QUIET * peak)).any():
                return True
    return False


def _quiet_ground(panel: Panel, structure: FloatArray) -> BoolArray:
    """Return where the ground is heard, and stays far below this motion for a moment yet."""
    lead = panel.ground.blocks(_RISE_S)
    peak = ranked(panel.ground.recent(panel.ground.jolt, WINDOW_S) * not_noisy(panel.ground)[:, None])
    ground = np.pad(peak[lead:], (0, lead), constant_values=np.inf)[: len(structure)]
    return np.asarray(panel.ground.present.any(axis=0) & (ground < _QUIET * structure))


def blows(panel: Panel) -> BoolArray:
    """Return where one sensor of the structure jumps past the impact level and another feels it."""
    level = panel.settings.impact_g * GRAVITY_MS2
    groups = ((panel.lateral, 1.0), (panel.vertical, VERTICAL_FACTOR))
    trusted = np.concatenate([not_noisy(sensors) for sensors, _ in groups])
    struck = np.vstack([_sudden_peak(sensors, _SUDDEN) / factor for sensors, factor in groups])[trusted]
    felt = np.vstack([_sudden_peak(sensors, _SUDDEN / 3) for sensors, _ in groups])[trusted]
    live = np.vstack([sensors.live for sensors, _ in groups])
    witnessed = (felt >= _WITNESS * level).sum(axis=0) >= np.minimum(live.sum(axis=0), 2)
    peak = struck.max(axis=0, initial=0.0)
    return np.asarray((peak >= level) & witnessed & _quiet_ground(panel, peak))


def unexplained_shaking(panel: Panel, struck: BoolArray) -> Vote:
    """Vote for an earthquake where the structure sways hard with no blow: the ground sensors may be deaf."""
    level_g = SWAY_FACTOR * panel.settings.impact_g
    sway = ranked(panel.lateral.swing, 2)
    ringing = panel.lateral.recent(struck.astype(float), 5 * WINDOW_S) > 0
    strength = np.where(_quiet_ground(panel, sway) & ~ringing, sway / (level_g * GRAVITY_MS2), 0.0)
    basis = f"two horizontal sensors on the structure passed {level_g:g} g, though the ground sensors did not"
    return Vote(panel.lateral, level_g * GRAVITY_MS2, strength, basis)
