"""Assemble a girder's frame into a `LinearModel`, which needs no OpenSees."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError
from spanwatch.structure.elements import beam_stiffness, beam_strains, freedoms, spring_stiffness
from spanwatch.structure.frame import AXES, DECK_MASS, Beam, Frame
from spanwatch.structure.girder import girder_frame, label
from spanwatch.structure.linear import Geometry, LinearModel, Part, Place, Segment, Sparse
from spanwatch.structure.places import place_rows, sensor_places


def girder_model(bridge: Bridge) -> LinearModel:
    frame = girder_frame(bridge)
    matrices = _Assembler(frame)
    places, unmodelled = sensor_places(bridge)
    parts = matrices.parts()
    names = [part.name for part in parts]
    if clash := next(
        (pier.name for pier in bridge.piers if pier.name.startswith("span_") or names.count(pier.name) > 1),
        None,
    ):
        raise InputError(
            f"{label(bridge)}: the pier name {clash!r} is kept for another of the model's parameters"
        )
    axes = matrices.free % 6
    return LinearModel(
        fixed_stiffness=matrices.stiffness(None),
        fixed_mass=matrices.mass(None),
        parts=parts,
        channels=tuple(places),
        observation=place_rows(frame, list(places.values()))[:, matrices.free],
        unmodelled=unmodelled,
        places=places,
        segments=matrices.segments(),
        influence={name: 1.0 * (axes == axis) for axis, name in enumerate(AXES[:3]) if (axes == axis).any()},
        drift=matrices.drift(),
        geometry=matrices.geometry(),
    )


def observation_at(bridge: Bridge, places: Sequence[Place]) -> Sparse:
    """Return the observation rows that sensors at these places on a girder would have."""
    frame = girder_frame(bridge)
    return place_rows(frame, places)[:, free_freedoms(frame)]


def free_freedoms(frame: Frame) -> IntArray:
    return np.setdiff1d(np.arange(6 * len(frame.nodes)), [6 * node + axis for node, axis in frame.fixed])


class _Assembler:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.free = free_freedoms(frame)
        self.size = len(self.free)
        self.equation = np.full(6 * len(frame.nodes), -1)
        self.equation[self.free] = np.arange(self.size)
        self.blocks = {beam: beam_stiffness(frame, beam) for beam in frame.beams}

    def _sum(self, blocks: Iterable[tuple[tuple[int, int], FloatArray]]) -> Sparse:
        listed = list(blocks)
        equations = np.array([self.equation[freedoms(nodes)] for nodes, _ in listed], dtype=int).reshape(
            -1, 12
        )
        values = np.array([block for _, block in listed]).reshape(-1, 12, 12)
        rows, columns = np.broadcast_arrays(equations[:, :, None], equations[:, None, :])
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(self.size, self.size))

    def stiffness(self, parameter: str | None) -> Sparse:
        beams = [(beam.nodes, block) for beam, block in self.blocks.items() if beam.parameter == parameter]
        springs = [
            (s.nodes, spring_stiffness(self.frame, s)) for s in self.frame.springs if s.parameter == parameter
        ]
        return self._sum(beams + springs)

    def mass(self, parameter: str | None) -> Sparse:
        diagonal = np.zeros((len(self.frame.nodes), 6))
        for mass in self.frame.masses:
            if mass.parameter == parameter:
                diagonal[mass.node, :4] += (mass.kg, mass.kg, mass.kg, mass.roll_kg_m2)
        return sparse.diags_array(diagonal.ravel()[self.free], format="csr")

    def parts(self) -> tuple[Part, ...]:
        members: dict[str, Any] = {
            b.parameter: "span" if b.member == "deck" else "pier" for b in self.frame.beams if b.parameter
        }
        springs: dict[str, Any] = {s.parameter: s.role for s in self.frame.springs if s.parameter}
        return (
            *(Part(name, "stiffness", self.stiffness(name), role) for name, role in members.items()),
            *(Part(name, "spring", self.stiffness(name), role) for name, role in springs.items()),
            Part(DECK_MASS, "mass", self.mass(DECK_MASS)),
        )

    def segments(self) -> tuple[Segment, ...]:
        groups: dict[tuple[str, int], list[Beam]] = defaultdict(list)
        for beam in self.frame.beams:
            if beam.member:
                groups[beam.member, beam.segment].append(beam)
        return tuple(self._segment(member, beams) for (member, _), beams in groups.items())

    def _segment(self, member: str, beams: list[Beam]) -> Segment:
        section = beams[0].section
        strains = np.array([beam_strains(self.frame, beam) for beam in beams])
        equations = np.repeat([self.equation[freedoms(beam.nodes)] for beam in beams], 2, axis=0)
        curvature, rigidity = {}, {}
        for direction, first, inertia in (
            ("vertical" if member == "deck" else "longitudinal", 4, section.inertia_y_m4),
            ("transverse", 2, section.inertia_z_m4),
        ):
            values = strains[:, first : first + 2].reshape(-1, 12)
            if (kept := (equations >= 0) & (values != 0)).any():
                entries = (values[kept], (np.nonzero(kept)[0], equations[kept]))
                curvature[direction] = sparse.csr_array(entries, shape=(len(values), self.size))
                rigidity[direction] = section.modulus_pa * inertia
        stiffness = self._sum((beam.nodes, self.blocks[beam]) for beam in beams)
        from_m, to_m = round(beams[0].from_m, 9), round(beams[-1].to_m, 9)
        return Segment(member, from_m, to_m, beams[0].parameter, stiffness, curvature, rigidity)

    def drift(self) -> dict[str, dict[str, FloatArray]]:
        """Return each pier's drift rows: the mean over its columns."""
        rows: dict[str, list[FloatArray]] = defaultdict(list)
        for column in self.frame.columns:
            height_m = self.frame.nodes[column.top][2] - self.frame.nodes[column.base][2]
            row = np.zeros((2, len(self.frame.nodes), 6))
            for axis in (0, 1):
                row[axis, [column.base, column.top], axis] = (-1 / height_m, 1 / height_m)
            rows[column.pier].append(row.reshape(2, -1)[:, self.free])
        return {
            pier: dict(zip(AXES[:2], np.mean(found, axis=0), strict=True)) for pier, found in rows.items()
        }

    def geometry(self) -> Geometry:
        everything = sparse.eye_array(len(self.equation), format="csr")
        translation = everything[np.flatnonzero(np.arange(len(self.equation)) % 6 < 3)][:, self.free]
        return Geometry(
            np.array(self.frame.nodes), tuple(beam.nodes for beam in self.frame.beams), translation
        )
