"""Build a nonlinear model in OpenSees, and say how its demands are read. Runs in a child process."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from spanwatch.core.errors import ModelError
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.structure.frame import AXES, Beam, Spring
from spanwatch.structure.nonlinear import materials
from spanwatch.structure.nonlinear.materials import Law
from spanwatch.structure.nonlinear.model import FibreColumn, NonlinearModel
from spanwatch.structure.opensees import FrameBuilder
from spanwatch.structure.scripts.user import UserScript
from spanwatch.structure.section import CircularSection

_CRACKED_TORSION = 0.2


@dataclass(frozen=True)
class Built:
    ops: Any
    axes: Mapping[str, int]  # by direction, counted from 0
    constraints: str  # the handler that the model needs
    demands: Callable[[], dict[str, float]]  # the size of each at this instant
    unit_m: float = 1.0  # the length of the model's unit
    # Of each column that stands alone: its element, its top node, and its frequency over the slowest one's.
    lone_columns: Sequence[tuple[int, int, float]] = ()


def build(model: NonlinearModel) -> Built:
    """Leave the model in OpenSees under its weight, at time zero."""
    built = _from_script(model) if model.script else _FibreBuilder(model).built()
    built.ops.loadConst("-time", 0.0)
    built.ops.wipeAnalysis()
    return built


def _drift(ops: Any, base: int, top: int, height_m: float, axes: tuple[int, ...] = (0, 1)) -> float:
    below, above = ops.nodeDisp(base), ops.nodeDisp(top)
    return math.hypot(*(above[axis] - below[axis] for axis in axes)) / height_m


def _shear_kn(ops: Any, element: int, height_m: float) -> float:
    _, first_z, second_z, first_y, second_y, _ = ops.basicForce(element)
    return math.hypot(first_z + second_z, first_y + second_y) / height_m / 1000


def _largest(gauges: list[tuple[str, Callable[[], float]]]) -> dict[str, float]:
    sizes: dict[str, float] = {}
    for name, read in gauges:
        sizes[name] = max(read(), sizes.get(name, 0.0))
    return sizes


def _from_script(model: NonlinearModel) -> Built:
    assert model.script
    script = UserScript(model.script)
    script.build(model.factors, nonlinear=True)
    level = tuple(axis for direction, axis in script.axes().items() if direction != "vertical")
    gauges: list[tuple[str, Callable[[], float]]] = [
        (f"{pier}_drift", partial(_drift, script.ops, *nodes, script.pier_height(pier), level))
        for pier, nodes in script.declared.piers.items()
    ]
    own = script.names.get("demands", dict)
    return Built(
        script.ops,
        script.axes(),
        "Transformation",
        lambda: _largest(gauges) | {str(name): abs(float(value)) for name, value in own().items()},
        script.unit_m,
    )


class _FibreBuilder(FrameBuilder):
    """The frame with force-based fibre columns under P-delta, yielding springs, and backfill behind gaps."""

    def __init__(self, model: NonlinearModel) -> None:
        assert model.frame
        super().__init__(model.frame, model.factors)
        self.model = model
        self.gauges: list[tuple[str, Callable[[], float]]] = []
        self.elements: dict[Beam, int] = {}  # of the fibre columns

    def built(self) -> Built:
        self.build()
        for joint in self.frame.joints:
            law = materials.backfill(joint.backfill, self.model.support_strength, self.model.gap)
            # The soil works in compression only, so the order of the nodes sets the side.
            ground, deck = joint.nodes
            self.add_link((deck, ground) if joint.side > 0 else (ground, deck), 0, self._material(law))
            self.gauges.append(("joint", partial(_drift, self.ops, ground, deck, 1.0, (0,))))
        self._apply_gravity()
        axes = {direction: axis for axis, direction in enumerate(AXES[:3])}
        return Built(
            self.ops, axes, "Plain", partial(_largest, self.gauges), lone_columns=self._lone_columns()
        )

    def _lone_columns(self) -> list[tuple[int, int, float]]:
        if self.frame.supports:
            return []  # a deck joins them
        masses, omegas = self.masses(), {}
        for beam, element in self.elements.items():
            top, section = beam.nodes[1], beam.section
            rigidity = (12 if (top, 3) in self.frame.fixed else 3) * section.modulus_pa * section.inertia_y_m4
            omegas[element, top] = math.sqrt(rigidity / beam.to_m**3 / masses[top, 0])
        return [(element, top, omega / min(omegas.values())) for (element, top), omega in omegas.items()]

    def _material(self, law: Law) -> int:
        self.ops.uniaxialMaterial(law[0], tag := self.tag(), *law[1:])
        return tag

    def spring_material(self, spring: Spring) -> int:
        if spring.parameter and spring.axis < 2:
            self.gauges.append(
                (spring.parameter, partial(_drift, self.ops, *spring.nodes, 1.0, (spring.axis,)))
            )
        if spring.yield_n is None:
            return super().spring_material(spring)
        law = materials.piles if spring.role == "foundation" else materials.sliding
        stiffness = self.factor(spring.parameter) * spring.stiffness
        return self._material(law(stiffness, self.model.support_strength * spring.yield_n))

    def add_beam(self, beam: Beam) -> None:
        column = self.model.columns.get(beam.member or "")
        if column is None:
            super().add_beam(beam)
            return
        tags = {section: self._section(beam, column, section) for section in dict.fromkeys(column.sections)}
        places = [tags[section] for section in column.sections]
        self.ops.beamIntegration("Lobatto", rule := self.tag(), len(places), *places)
        shape = self.transformation(beam, "PDelta")
        self.ops.element(
            "forceBeamColumn", element := self.tag(), *beam.nodes, shape, rule, "-iter", 20, 1e-6
        )
        self.elements[beam] = element
        self.gauges += [
            (f"{beam.member}_drift", partial(_drift, self.ops, *beam.nodes, beam.to_m)),
            (f"{beam.member}_shear", partial(_shear_kn, self.ops, element, beam.to_m)),
        ]

    def _section(self, beam: Beam, column: FibreColumn, section: CircularSection) -> int:
        modulus = self.factor(beam.parameter) * beam.section.modulus_pa
        laws = {
            "core": self._material(materials.concrete(section, modulus, confined=True)),
            "cover": self._material(materials.concrete(section, modulus, confined=False)),
            "steel": self._material(materials.steel(section, column.softening)),
        }
        torsion = _CRACKED_TORSION * modulus / 2.4 * 2 * section.inertia_m4
        self.ops.section("Fiber", tag := self.tag(), "-GJ", torsion)
        for y_m, z_m, area_m2, material in materials.fibres(section):
            self.ops.fiber(y_m, z_m, area_m2, laws[material])
        return tag

    def _apply_gravity(self) -> None:
        ops = self.ops
        ops.timeSeries("Linear", series := self.tag())
        ops.pattern("Plain", self.tag(), series)
        weights = self.model.loads_n or dict(enumerate((GRAVITY_MS2 * self.masses()[:, 2]).tolist()))
        for node, weight_n in weights.items():
            ops.load(node, 0.0, 0.0, -weight_n, 0.0, 0.0, 0.0)
        ops.constraints("Plain")
        ops.numberer("RCM")
        ops.system("BandGeneral")
        ops.test("NormDispIncr", 1e-8, 30)
        ops.algorithm("Newton")
        ops.integrator("LoadControl", 0.2)
        ops.analysis("Static")
        if ops.analyze(5) != 0:
            raise ModelError("the nonlinear model cannot carry its own weight; check its masses and columns")
