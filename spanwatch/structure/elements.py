"""Stiffness and interpolation of the frame's elements, on their two nodes' twelve global freedoms."""

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.structure.frame import Beam, Frame, Spring

GAUSS_POINTS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
_ALONG_Y, _ALONG_Z = [1, 5, 7, 11], [2, 4, 8, 10]
_SLOPE_Z = np.array([1.0, -1.0, 1.0, -1.0])  # a positive turn about y lowers z


def freedoms(nodes: tuple[int, int]) -> IntArray:
    return np.ravel(6 * np.array(nodes)[:, None] + np.arange(6))


def _to_global(rows: FloatArray, axes: FloatArray) -> FloatArray:
    return (rows.reshape(-1, 4, 3) @ axes).reshape(-1, 12)


def beam_strains(frame: Frame, beam: Beam) -> FloatArray:
    """Return rows for stretch, twist, and curvature along local y and then z at both Gauss points."""
    axes, length = frame.local_axes(beam)
    rows = np.zeros((6, 12))
    rows[0, [0, 6]] = rows[1, [3, 9]] = (-1 / length, 1 / length)
    for point, s in enumerate(GAUSS_POINTS):
        hermite = np.array([12 * s - 6, length * (6 * s - 4), 6 - 12 * s, length * (6 * s - 2)]) / length**2
        rows[2 + point, _ALONG_Y] = hermite
        rows[4 + point, _ALONG_Z] = hermite * _SLOPE_Z
    return _to_global(rows, axes)


def beam_stiffness(frame: Frame, beam: Beam) -> FloatArray:
    """Return the integral of B' D B, which two Gauss points give exactly."""
    section, strains = beam.section, beam_strains(frame, beam)
    bending = section.modulus_pa / 2 * np.repeat([section.inertia_z_m4, section.inertia_y_m4], 2)
    rigidities = np.r_[
        section.modulus_pa * section.area_m2, section.shear_modulus_pa * section.torsion_m4, bending
    ]
    stiffness: FloatArray = frame.local_axes(beam)[1] * (strains.T * rigidities) @ strains
    return stiffness


def spring_stiffness(frame: Frame, spring: Spring) -> FloatArray:
    stretch = np.zeros(12)
    stretch[[spring.axis, 6 + spring.axis]] = (-1.0, 1.0)
    row = _to_global(stretch, frame.spring_axes(spring.axis))
    return spring.stiffness * row.T @ row


def beam_translation(frame: Frame, beam: Beam, s: float, offset_m: FloatArray) -> FloatArray:
    """Return rows for ux, uy and uz of a point held rigidly at `offset_m` from the share `s` of the beam."""
    axes, length = frame.local_axes(beam)
    value = np.array(
        [1 - 3 * s**2 + 2 * s**3, length * s * (1 - s) ** 2, s**2 * (3 - 2 * s), length * s**2 * (s - 1)]
    )
    slope = np.array(
        [6 * s * (s - 1) / length, (1 - s) * (1 - 3 * s), 6 * s * (1 - s) / length, s * (3 * s - 2)]
    )
    rows = np.zeros((6, 12))
    rows[0, [0, 6]] = rows[3, [3, 9]] = (1 - s, s)
    rows[1, _ALONG_Y], rows[2, _ALONG_Z] = value, value * _SLOPE_Z
    rows[4, _ALONG_Z], rows[5, _ALONG_Y] = -slope * _SLOPE_Z, slope
    local = _to_global(rows, axes)
    moved: FloatArray = axes.T @ local[:3] + np.cross(axes.T @ local[3:], offset_m, axis=0)
    return moved
