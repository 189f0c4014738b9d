"""The laws of fibres, bearings, piles and backfill, as the arguments of OpenSees materials."""

import math
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from spanwatch.core.bridge.model import Backfill
from spanwatch.structure.section import SPALLING_STRAIN, STEEL_MODULUS_MPA, CircularSection

Law: TypeAlias = tuple[Any, ...]  # the material's name, then its constants

_STEEL_HARDENING = 0.01
_SLIDING_HARDENING = 0.01
_PASSIVE_PRESSURE_PA = 265e3
# The secant at half strength per metre of wall (N/m2), and the move at full strength over the wall's height.
_SOILS = {"granular": (29e6, 0.05), "cohesive": (14.5e6, 0.1)}
_SECTORS, _CORE_RINGS = 12, (0.0, 0.55, 0.83, 1.0)


def concrete(section: CircularSection, modulus_pa: float, confined: bool) -> Law:
    """Kent and Park's law without tension, through Mander's strength and crushing strain."""
    strength = 1e6 * (section.confined_mpa if confined else section.concrete_mpa)
    peak = 2 * strength / modulus_pa
    # Both fall gently, since a steep branch in so few fibres would stall the iteration.
    left, last = (0.2, 4 * section.crushing_strain) if confined else (0.0, 2 * SPALLING_STRAIN)
    return ("Concrete01", -strength, -peak, -left * strength, -max(last, 2 * peak))


def steel(section: CircularSection, softening: float) -> Law:
    modulus = 1e6 * STEEL_MODULUS_MPA * softening
    return ("Steel02", 1e6 * section.bar_yield_mpa, modulus, _STEEL_HARDENING, 18.0, 0.925, 0.15)


def fibres(section: CircularSection) -> list[tuple[float, float, float, str]]:
    """Return y, z, area and material of 60 fibres. Each ring keeps its true area and second moment."""
    core, outer = section.core_diameter_m / 2, section.diameter_m / 2
    edges = [*(core * np.array(_CORE_RINGS)), outer]
    rings = [
        (math.sqrt((a**2 + b**2) / 2), math.pi * (b**2 - a**2), "cover" if b == outer else "core")
        for a, b in pairwise(edges)
    ]
    rings.append((section.bar_circle_m / 2, section.longitudinal_ratio * section.area_m2, "steel"))
    return [
        (radius * math.cos(angle), radius * math.sin(angle), area / _SECTORS, material)
        for ring, (radius, area, material) in enumerate(rings)
        for angle in 2 * np.pi * (np.arange(_SECTORS) + ring / 2) / _SECTORS
    ]


def sliding(stiffness: float, yield_n: float) -> Law:
    """A bearing or a shear key."""
    return ("Steel01", yield_n, stiffness, _SLIDING_HARDENING)


def piles(stiffness: float, yield_n: float) -> Law:
    """The shape of Mahmoudi's (2015, App. A) pile: 2.33 K to 7.62 mm, 0.428 K to 25.4 mm, then level."""
    knee = 0.7 * yield_n / stiffness
    full = knee * 25.4 / 7.62
    return ("MultiLinear", knee, 0.7 * yield_n, full, yield_n, 1000 * full, 1.01 * yield_n)


def backfill(wall: Backfill, strength: float = 1.0, gap: float = 1.0) -> Law:
    """F = Fu (2 K ym - Fu) y / (Fu ym + 2 (K ym - Fu) y) beyond the gap (Mahmoudi 2015, Eq. A.1)."""
    secant, share = _SOILS[wall.soil]
    secant *= wall.wall_width_m * strength
    force = _PASSIVE_PRESSURE_PA * wall.wall_height_m * wall.wall_width_m * strength
    reach = share * wall.wall_height_m
    initial = 2 * secant - force / reach
    ratio = 2 * (secant * reach - force) / (2 * secant * reach - force)
    return ("HyperbolicGapMaterial", initial, initial, ratio, -force, -max(wall.gap_m * gap, 1e-6))
