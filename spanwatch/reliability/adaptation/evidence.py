"""The part of a bridge's condition that bears on one pier, cell by cell, with repairs taken into account."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.bridge import Pier
from spanwatch.core.condition import Condition
from spanwatch.core.degradation import Degradation
from spanwatch.core.fieldwork import LocalTest
from spanwatch.core.posterior import SegmentFinding
from spanwatch.reliability.members import is_double, is_inverted

_NEVER = -np.inf
_MOST_CELLS = 40  # limits are rounded to this share of the height, which no finding resolves


class Stretch(Protocol):
    @property
    def from_m(self) -> float | None: ...
    @property
    def to_m(self) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Evidence:
    """Cells cover the whole height. Each finding and test comes with the cells that it still speaks for."""

    edges_m: FloatArray
    repaired_ns: FloatArray  # each cell's latest repair
    findings: tuple[tuple[SegmentFinding, BoolArray], ...]
    tests: tuple[tuple[LocalTest, BoolArray], ...]
    earthquakes: tuple[Degradation, ...]  # since the hinges were last repaired
    change_stands: bool  # whether the posterior's change from the baseline is still unrepaired


def evidence_for(pier: Pier, condition: Condition) -> Evidence:
    findings = [
        replace(found, to_m=pier.height_m) if found.is_part else found  # a matrix part is the whole pier
        for found in condition.segments
        if found.member == pier.name and found.damaged
    ]
    tests = [test for test in condition.tests if test.member == pier.name]
    repairs = [repair for repair in condition.repairs if repair.member == pier.name]
    stretches: list[Stretch] = [*findings, *tests, *repairs]
    steps = {0, _MOST_CELLS, *(step for item in stretches for step in _steps(item, pier))}
    if is_double(pier):
        steps |= {_MOST_CELLS // 2, *(_MOST_CELLS - step for step in steps)}
    edges = np.array(sorted(steps))

    def cells(item: Stretch) -> BoolArray:
        first, last = _steps(item, pier)
        return np.asarray((edges[:-1] >= first) & (edges[1:] <= last))

    repaired = np.full(len(edges) - 1, _NEVER)
    for repair in repairs:
        repaired[cells(repair)] = np.maximum(repaired[cells(repair)], repair.time_ns)
    # Data of unknown date are taken to precede any repair.
    unrepaired = repaired == _NEVER if condition.observed_ns is None else repaired <= condition.observed_ns
    standing = tuple((found, cells(found) & unrepaired) for found in findings)
    hinges_ns = min(repaired[0], repaired[-1]) if is_double(pier) else repaired[0]
    earthquakes = [quake for quake in condition.degradation if quake.pier == pier.name]
    # Without a located finding, the loss is put down to the hinges if an earthquake came first.
    hinges_mended = bool(earthquakes) and not unrepaired[0] and not (is_double(pier) and unrepaired[-1])
    left = any(where.any() for _, where in standing) if findings else unrepaired.any() and not hinges_mended
    return Evidence(
        edges_m=edges * pier.height_m / _MOST_CELLS,
        repaired_ns=repaired,
        findings=tuple(item for item in standing if item[1].any()),
        tests=tuple((test, cells(test) & (repaired <= test.time_ns)) for test in tests),
        earthquakes=tuple(quake for quake in earthquakes if quake.time_ns >= hinges_ns),
        change_stands=bool(left),
    )


def _steps(item: Stretch, pier: Pier) -> tuple[int, int]:
    """The stretch in steps of the height; it covers at least one. Steps count from the hinge."""
    scale = _MOST_CELLS / pier.height_m
    first = min(max(round((item.from_m or 0.0) * scale), 0), _MOST_CELLS - 1)
    last = _MOST_CELLS if item.to_m is None else round(item.to_m * scale)
    last = min(max(last, first + 1), _MOST_CELLS)
    return (_MOST_CELLS - last, _MOST_CELLS - first) if is_inverted(pier) else (first, last)
