"""Batches of hysteretic springs. Displacement and force are in units of their yield values."""

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray


class BilinearSprings:
    """Kinematic hardening: an elastic spring of stiffness r beside a slider of strength 1 - r."""

    def __init__(self, hardening: FloatArray) -> None:
        self._hardening = hardening
        self._slider_share = 1 - hardening
        self._slider = np.zeros_like(hardening)
        self._displacement = np.zeros_like(hardening)

    def push(self, step: FloatArray) -> FloatArray:
        """Move every spring by `step` and return its force."""
        self._displacement += step
        self._slider += step
        self._slider.clip(-1.0, 1.0, out=self._slider)
        return self._hardening * self._displacement + self._slider_share * self._slider

    def stored_energy(self) -> FloatArray:
        """Return what unloading would give back."""
        return (self._hardening * self._displacement + self._slider_share * self._slider) ** 2 / 2


class TakedaSprings:
    """Takeda's loop as in Mechakhchekh (2008), Eq. 4.12 and 4.13.

    Unloading has the stiffness x_max^-alpha, and reloading aims at the backbone at x_max - b (x_max - 1),
    x_max being the peak on that side. The state is mirrored so that the force is never negative. A step is
    then the least of three lines, and the rules need looking at only where a force changes sign or a peak
    grows.
    """

    def __init__(self, hardening: FloatArray, unloading: FloatArray, reloading: FloatArray) -> None:
        self._hardening, self._unloading, self._reloading = hardening, unloading, reloading
        self._intercept = 1 - hardening
        self._softens = bool((hardening < 0).any())
        self._position, self._force, self._origin = np.zeros((3, len(hardening)))
        self._side, self._slope, self._stiffness, self._peak = np.ones((4, len(hardening)))
        self._far_stiffness, self._far_peak = np.ones((2, len(hardening)))

    def push(self, step: FloatArray) -> FloatArray:
        """Move every spring by `step` and return its force."""
        forward = self._side * step
        self._position += forward
        forward *= self._stiffness
        self._force += forward
        if len(crossed := (self._force < 0).nonzero()[0]):
            self._change_side(crossed)
        limit = self._position - self._origin
        limit *= self._slope
        backbone = self._hardening * self._position
        backbone += self._intercept
        np.minimum(limit, backbone, out=limit)
        if self._softens:
            np.maximum(limit, 0.0, out=limit)
        np.minimum(self._force, limit, out=self._force)
        if len(beyond := (self._position > self._peak).nonzero()[0]):
            self._extend_peak(beyond)
        return self._side * self._force

    def stored_energy(self) -> FloatArray:
        """Return what unloading would give back."""
        return np.asarray(self._force**2 / (2 * self._stiffness))

    def _change_side(self, which: IntArray) -> None:
        stiffness, peak = self._far_stiffness[which], self._far_peak[which]
        left_stiffness = self._stiffness[which]
        self._far_stiffness[which], self._far_peak[which] = left_stiffness, self._peak[which]
        self._stiffness[which], self._peak[which] = stiffness, peak
        past_zero = -self._force[which] / left_stiffness
        position = -self._position[which]
        origin = position - past_zero
        target = peak - self._reloading[which] * (peak - 1)
        strength = np.maximum(self._intercept[which] + self._hardening[which] * target, 1e-9)
        self._slope[which] = strength / np.maximum(target - origin, strength / stiffness)
        self._position[which], self._origin[which] = position, origin
        self._force[which] = stiffness * past_zero
        self._side[which] *= -1

    def _extend_peak(self, which: IntArray) -> None:
        self._peak[which] = peak = self._position[which]
        # Unloading along less than the secant would create energy.
        secant = self._force[which] / np.maximum(peak - self._origin[which], 1e-9)
        self._stiffness[which] = np.maximum(peak ** -self._unloading[which], secant)
