"""Measured modes as arrays on a model's channels."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.core.modes import Mode, ModeSet

# What is assumed of a mode that states no uncertainty, and the least that is believed of one that does.
_USUAL_FREQUENCY_ERROR, _LEAST_FREQUENCY_ERROR = 5e-3, 1e-5
_USUAL_SHAPE_ERROR, _LEAST_SHAPE_ERROR = 1e-2, 1e-5
_USUAL_DAMPING = 0.02
# A mode with a smaller share of its motion on the model's channels belongs to a direction that it lacks.
_LEAST_MODELLED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Measured:
    """One row for each mode. Shapes have unit length, and NaN where a channel was not measured."""

    log_hz: FloatArray
    log_sd: FloatArray
    damping: FloatArray
    shapes: FloatArray
    shape_sd: FloatArray

    def __len__(self) -> int:
        return len(self.log_hz)

    def take(self, rows: IntArray) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def mode_set(self, channels: tuple[str, ...]) -> ModeSet:
        modes = []
        for row, hz in enumerate(np.exp(self.log_hz)):
            peak = self.shapes[row, np.nanargmax(np.abs(self.shapes[row]))]
            shape, shape_sd = self.shapes[row] / peak, self.shape_sd[row] / abs(peak)
            modes.append(Mode(hz, hz * self.log_sd[row], self.damping[row], shape, shape_sd=shape_sd))
        return ModeSet(channels, tuple(modes))


def on_channels(found: ModeSet, channels: tuple[str, ...], unmodelled: tuple[str, ...] = ()) -> Measured:
    """Keep the modes that move these channels, and not only the `unmodelled` ones."""
    rows = []
    for mode in found.modes:
        shape = _pick(mode.shape, found, channels)
        length = np.sqrt(np.nansum(shape**2))
        elsewhere = np.nansum(_pick(mode.shape, found, unmodelled) ** 2)
        if not (
            0 < mode.frequency_hz < np.inf and length**2 > _LEAST_MODELLED_SHARE * (length**2 + elsewhere)
        ):
            continue
        peak = np.nanmax(np.abs(shape))
        stated = (
            np.full(len(shape), np.nan) if mode.shape_sd is None else _pick(mode.shape_sd, found, channels)
        )
        shape_sd = np.maximum(np.nan_to_num(stated, nan=_USUAL_SHAPE_ERROR * peak), _LEAST_SHAPE_ERROR * peak)
        error = mode.frequency_sd_hz / mode.frequency_hz
        rows.append(
            (
                np.log(mode.frequency_hz),
                max(error, _LEAST_FREQUENCY_ERROR) if 0 <= error < np.inf else _USUAL_FREQUENCY_ERROR,
                mode.damping_ratio if 0 < mode.damping_ratio < 1 else _USUAL_DAMPING,
                shape / length,
                np.where(np.isnan(shape), np.nan, shape_sd / length),
            )
        )
    return from_rows(rows, len(channels))


def from_rows(rows: list[tuple[float, float, float, FloatArray, FloatArray]], channels: int) -> Measured:
    """Gather each mode's values, given in the order of `Measured`'s fields, by ascending frequency."""
    rows = sorted(rows, key=lambda row: row[0])
    log_hz, log_sd, damping, shapes, shape_sd = (np.array([row[at] for row in rows]) for at in range(5))
    return Measured(log_hz, log_sd, damping, *(v.reshape(len(rows), channels) for v in (shapes, shape_sd)))


def _pick(values: FloatArray, found: ModeSet, channels: tuple[str, ...]) -> FloatArray:
    known = dict(zip(found.channels, values, strict=True))
    picked = np.array([np.nan if name in found.excluded else known.get(name, np.nan) for name in channels])
    return np.where(np.isfinite(picked), picked, np.nan)
