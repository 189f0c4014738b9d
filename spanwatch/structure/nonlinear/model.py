"""One realisation of a bridge for nonlinear runs, as plain data that can be sent to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from spanwatch.core.units import GRAVITY_MS2
from spanwatch.structure.frame import DECK_MASS, Beam, Column, Frame, Mass, Section
from spanwatch.structure.section import CircularSection

# Gauss-Lobatto points along a column. The end weights, 1/12 of its height, are about a plastic hinge.
STATIONS = (0.0, 0.2764, 0.7236, 1.0)


@dataclass(frozen=True)
class FibreColumn:
    sections: tuple[CircularSection, ...]  # one at each of `STATIONS`
    softening: float = 1.0  # on the bars' modulus, for the cracked stiffness that damage has taken


@dataclass(frozen=True)
class NonlinearModel:
    """Either a frame whose columns are single beams, or a script."""

    frame: Frame | None = None
    script: Path | None = None
    factors: Mapping[str, float] = field(default_factory=dict)
    columns: Mapping[str, FibreColumn] = field(default_factory=dict)  # by pier
    loads_n: Mapping[int, float] | None = None  # downward, by node; by default the frame's own weight
    support_strength: float = 1.0  # on the yield forces of springs and on backfill
    gap: float = 1.0  # on the width of joints
    damping: float = 0.05


def add_cantilever(
    frame: Frame, pier: str, height_m: float, section: CircularSection, weight_n: float, guided: bool
) -> int:
    """Add a column that stands alone under its seismic weight, and return its top node.

    The top of a `guided` column cannot turn, so it bends in double curvature.
    """
    x_m = 10.0 * len(frame.columns)
    base, top = frame.add_node(x_m, 0.0, 0.0), frame.add_node(x_m, 0.0, height_m)
    frame.fixed.update((base, axis) for axis in range(6))
    frame.fixed.update((top, axis) for axis in (3, 4, 5) if guided)
    modulus, inertia = 1e6 * section.modulus_mpa, section.inertia_m4
    elastic = Section(modulus, modulus / 2.4, section.area_m2, 2 * inertia, inertia, inertia)
    frame.beams.append(Beam((base, top), elastic, pier, pier, 0.0, height_m))
    frame.masses.append(Mass(top, weight_n / GRAVITY_MS2, parameter=DECK_MASS))
    frame.columns.append(Column(pier, base, top))
    return top
