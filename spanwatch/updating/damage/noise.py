"""The errors of a measured change of the modes, in coordinates where they are independent.

An identified shape errs in two ways. Other modes leak into it, which is large but confined to their shapes,
and sensor noise scatters it, which is small and everywhere. A local loss shows mostly outside the large
errors, so the two must be told apart. Their sizes are unknown: each has a prior about the stated
uncertainty, and is integrated out on a grid. A misstated error thus costs power, and raises no alarm.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spanwatch.core.arrays import FloatArray

_LOG_SCALES = np.arange(-12.0, 11.1, 1.0)  # of a variance, about its stated value
# Coarse for leakage, of which a few coordinates tell little.
_LEAKAGE_LOG_SCALES = np.arange(-9.0, 9.1, 1.5)
_OVERSTATED = 0.03  # the chance that a stated error is far too large, as that of a hammer test is


@dataclass(frozen=True, eq=False)
class Block:
    """Coordinates that share their unknown scales."""

    columns: slice
    precision: FloatArray  # grid by coordinates
    log_prior: FloatArray  # of each grid point

    @property
    def log_weight(self) -> FloatArray:
        return np.asarray(self.log_prior + 0.5 * np.log(self.precision).sum(axis=1))


@dataclass(frozen=True, eq=False)
class ShapeError:
    """What is expected of the error in the change of one unit shape."""

    shape: FloatArray  # NaN at the channels that either side lacks
    leakage: FloatArray  # channels by sources; a column is one standard deviation
    scatter: FloatArray  # each channel's standard deviation


@dataclass(frozen=True, eq=False)
class Noise:
    transform: FloatArray  # from a flattened signature to the coordinates
    blocks: tuple[Block, ...]

    def coordinates(self, signatures: FloatArray) -> FloatArray:
        return signatures.reshape(*signatures.shape[:-2], self.transform.shape[0]) @ self.transform

    @property
    def stated_precision(self) -> FloatArray:
        return np.concatenate([block.precision[block.log_prior.argmax()] for block in self.blocks])


def noise_of(frequency_sd: FloatArray, shapes: list[ShapeError]) -> Noise:
    count, width = len(shapes), 1 + len(shapes[0].shape)
    frequency = np.zeros((count, width, count))
    frequency[:, 0] = np.diag(1 / frequency_sd)
    transforms = [frequency]
    precision = np.exp(-_LOG_SCALES)[:, None] * np.ones(count)
    blocks = [Block(slice(0, count), precision, _log_prior(_LOG_SCALES, below=0.6))]
    for mode, error in enumerate(shapes):
        if np.isfinite(error.shape).sum() < 2:
            continue
        rotation, leakage = _independent(error)
        transforms.append(np.zeros((count, width, len(leakage))))
        transforms[-1][mode, 1:] = rotation
        variance = np.exp(_LEAKAGE_LOG_SCALES)[:, None, None] * leakage + np.exp(_LOG_SCALES)[:, None]
        log_prior = _log_prior(_LEAKAGE_LOG_SCALES, below=1.0)[:, None] + _log_prior(_LOG_SCALES, below=2.0)
        first = blocks[-1].columns.stop
        blocks.append(
            Block(
                slice(first, first + len(leakage)), 1 / variance.reshape(-1, len(leakage)), log_prior.ravel()
            )
        )
    return Noise(np.concatenate(transforms, axis=2).reshape(count * width, -1), tuple(blocks))


def _independent(error: ShapeError) -> tuple[FloatArray, FloatArray]:
    """Return coordinates blind to the shape's scale, with unit scatter, and the leakage's variances."""
    known = np.isfinite(error.shape)
    across = linalg.null_space((error.shape / error.scatter)[None, known]) / error.scatter[known, None]
    leakage = across.T @ error.leakage[known]
    variances, axes = np.linalg.eigh(leakage @ leakage.T)
    rotation = np.zeros((len(known), len(variances)))
    rotation[known] = across @ axes
    return rotation, np.maximum(variances, 0.0)


def _log_prior(log_scales: FloatArray, below: float) -> FloatArray:
    """Normal below the stated variance, and falling only as a power above it: errors get understated."""
    density = np.exp(np.where(log_scales < 0, -0.5 * (log_scales / below) ** 2, -0.8 * log_scales))
    return np.asarray(
        np.log(
            (1 - _OVERSTATED) * density / density.sum()
            + _OVERSTATED * (log_scales < 0) / np.sum(log_scales < 0)
        )
    )


def leakage_shares(own_hz: float, damping: float, other_hz: FloatArray) -> FloatArray:
    """The share of each other mode in a shape's error, per unit of relative error in its frequency.

    Over a finite record two modal responses correlate by chance, in proportion to the other mode's
    acceleration at this one's resonance. All are taken to have unit modal mass and equal forces.
    """
    ratio = other_hz / own_hz
    return np.asarray(2 / np.hypot(ratio**2 - 1, 4 * damping * ratio))
