"""A dead or loose sensor may still send noise. Its zero in every shape would look like damage."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spanwatch.core.arrays import BoolArray, FloatArray, SingleArray
from spanwatch.identification.spectrum import Spectrum

DEAF = "dead: only noise, with nothing in common with the other channels"
_COHERENT = 32.0  # chi-square with one degree of freedom, for the best of some thousand tries
_BESIDE = 5  # groups of lines on each side of a peak
_FOLLOWS, _STRAYS = 0.7, 0.15  # shares of a channel's variance that the others explain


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


def deaf_shares(stretches: SingleArray) -> FloatArray:
    """Return the share of the stretches (each channels by samples) in which a channel alone stops following.

    There the others still explain each other, and say that it should move, but it shows nothing of that.
    """
    _, channels, count = stretches.shape
    if count < 3 * channels + 20:
        return np.zeros(channels)
    parts = stretches.astype(float)
    covariance = parts @ parts.transpose(0, 2, 1)
    power = np.einsum("sii->si", covariance) + 1e-30
    precision = np.linalg.inv(covariance + 1e-4 * power[:, :, None] * np.eye(channels))
    explained = 1 - count / (count - channels) / (np.einsum("sii->si", precision) * power)
    deaf = (explained < _STRAYS) & (np.median(explained, axis=1, keepdims=True) > _FOLLOWS)
    for row in np.flatnonzero(deaf.any(axis=0)):
        following = explained[:, row] > _FOLLOWS
        if np.count_nonzero(following) < 2:
            deaf[:, row] = False
            continue
        weights = np.linalg.inv(np.linalg.inv(precision[following]).sum(axis=0))[row]
        weights = np.where(np.arange(channels) == row, 0, -weights / weights[row])
        gain = covariance[:, row] @ weights / (covariance @ weights @ weights)
        deaf[:, row] &= gain < _STRAYS
    return np.asarray(deaf.mean(axis=0))
