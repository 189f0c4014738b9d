"""A dead or loose sensor may still send noise. Its zero in every shape would look like damage."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spanwatch.core.arrays import BoolArray
from spanwatch.identification.spectrum import Spectrum

DEAF = "dead: only noise, with nothing in common with the other channels"
_COHERENT = 32.0  # chi-square with one degree of freedom, for the best of some thousand tries
_BESIDE = 5  # groups of lines on each side of a peak


def deaf_channels(spectrum: Spectrum) -> BoolArray:
    """Flag channels that share nothing with any other and have no peak, where others clearly do share.

    A lone transverse sensor among vertical ones shares nothing either, but has peaks of its own.
    """
    edges, groups = spectrum.coarse
    if len(spectrum.scales) < 3 or len(groups) <= 2 * _BESIDE:
        return np.zeros(len(spectrum.scales), bool)
    lines, power = np.diff(edges)[:, None], np.einsum("gii->gi", groups) + 1e-30
    coherence = groups**2 / (power[:, :, None] * power[:, None, :]) * (1 - np.eye(power.shape[1]))
    shared = np.max(2 * lines * coherence.max(axis=2), axis=0)
    floors = sliding_window_view(np.pad(power, ((_BESIDE, _BESIDE), (0, 0)), "edge"), _BESIDE, axis=0).min(
        axis=2
    )
    rise = np.log(power / np.maximum(floors[: len(power)], floors[_BESIDE + 1 :]))
    peaked = np.any(rise > 0.2 + 5 / np.sqrt(lines), axis=0)
    clear = shared[peaked] > 4 * _COHERENT
    return np.asarray((shared < _COHERENT) & ~peaked & (np.count_nonzero(clear) >= 2))
