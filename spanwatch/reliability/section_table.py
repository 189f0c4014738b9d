"""A column's section at any concrete strength and corrosion, read from fibre analyses made once."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.corrosion import area_left
from spanwatch.reliability.members import MOST_AXIAL_RATIO, Column
from spanwatch.structure.section import CircularSection, idealise

LOG_STRENGTHS = np.arange(-3, 1.01, 0.125)  # over the strength as drawn
_DIAMETER_LOSSES = 0.9 * np.linspace(0, 1, 25) ** 2  # as a share of the bars' diameter


@dataclass(frozen=True, eq=False)
class Sections:
    ideal_moment_nm: FloatArray
    yield_curvature: FloatArray
    ultimate_curvature: FloatArray
    crushing_strain: FloatArray


def sections_at(column: Column, log_strength: FloatArray, corrosion_m: FloatArray) -> Sections:
    """`log_strength` is ln(fc / fc as drawn); `corrosion_m` is the diameter lost by bars and spiral."""
    logs = [np.interp(log_strength, LOG_STRENGTHS, row) for row in _by_strength(column)]
    if np.any(corrosion_m):
        share = corrosion_m / column.bar_diameter_m
        changes = (np.interp(share, _DIAMETER_LOSSES, row - row[0]) for row in _by_corrosion(column))
        logs = [log + change for log, change in zip(logs, changes, strict=True)]
    return Sections(*(np.exp(log) for log in logs))


def log_strength_for(column: Column, stiffness_ratio: FloatArray) -> FloatArray:
    """Lower fc until the cracked EI has fallen by this ratio (Huang 2010, section 2.5)."""
    moment, curvature = _by_strength(column)[:2]
    log_stiffness = np.maximum.accumulate(moment - curvature)
    drawn = np.interp(0.0, LOG_STRENGTHS, log_stiffness)
    return np.asarray(np.interp(drawn + np.log(stiffness_ratio), log_stiffness, LOG_STRENGTHS))


def _logs(sections: list[CircularSection]) -> FloatArray:
    law = idealise(sections)
    crushing = np.array([section.crushing_strain for section in sections])
    return np.log([law.ideal_moment_nm, law.yield_curvature, law.ultimate_curvature, crushing])


@lru_cache(maxsize=2048)
def _by_strength(column: Column) -> FloatArray:
    section = column.section
    # Weaker concrete than this could not carry the deck, which the bridge evidently does.
    ratios = np.maximum(np.exp(LOG_STRENGTHS), section.axial_ratio / MOST_AXIAL_RATIO)
    return _logs([replace(section, concrete_mpa=section.concrete_mpa * ratio) for ratio in ratios])


@lru_cache(maxsize=2048)
def _by_corrosion(column: Column) -> FloatArray:
    section, losses = column.section, _DIAMETER_LOSSES * column.bar_diameter_m
    bars = section.longitudinal_ratio * area_left(column.bar_diameter_m, losses)
    spiral = section.spiral_ratio * area_left(column.spiral_diameter_m, losses)
    return _logs(
        [replace(section, longitudinal_ratio=a, spiral_ratio=b) for a, b in zip(bars, spiral, strict=True)]
    )
