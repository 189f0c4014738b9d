"""How a loss of stiffness changes the modes at the sensors, to first order.

A signature is an array of modes by (1 + channels): the change of ln f, then that of the unit shape.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.structure.eigen import factorise
from spanwatch.structure.linear import LinearModel, ModelModes, Sparse

_COINCIDENT = 0.004  # eigenvalues nearer than this mix without bound in first-order theory


@dataclass(frozen=True, eq=False)
class Reference:
    """The model in the baseline's state, and which of its modes were measured."""

    model: LinearModel
    factors: FloatArray
    modes: ModelModes
    paired: IntArray
    observation: Sparse
    # Channels by all of the model's modes, of unit modal mass. A measured shape, scaled, stands in for its
    # partner: it has the sensors' gains and whatever the model lacks.
    shapes: FloatArray

    @cached_property
    def flexibility(self) -> Any:
        return factorise(self.model.stiffness(self.factors))

    @cached_property
    def deflections(self) -> FloatArray:
        """Freedoms by channels: the static deflection under a unit force at each sensor."""
        return np.asarray(self.flexibility @ self.observation.T.toarray())

    @cached_property
    def eigenvalues(self) -> FloatArray:
        return (2 * np.pi * self.modes.frequencies_hz) ** 2

    @cached_property
    def vectors(self) -> FloatArray:
        return np.ascontiguousarray(self.modes.vectors[:, self.paired])

    @cached_property
    def _left_out(self) -> FloatArray:
        """Channels by freedoms: the flexibility of the modes that were not solved for."""
        solved = (self.observation @ self.modes.vectors / self.eigenvalues) @ self.modes.vectors.T
        return np.asarray(self.deflections.T - solved)

    def of_forces(self, forces: FloatArray) -> FloatArray:
        """The signature of a change dK, given dK v for each paired mode v (Fox and Kapoor 1968)."""
        own = self.eigenvalues[self.paired]
        coupling = self.modes.vectors.T @ forces
        gap = own - self.eigenvalues[:, None]
        change = (
            self.shapes @ (coupling * gap / (gap**2 + (_COINCIDENT * own) ** 2)) - self._left_out @ forces
        )
        frequency = coupling[self.paired, np.arange(len(own))] / (2 * own)
        return np.column_stack([frequency, (change / np.linalg.norm(self.shapes[:, self.paired], axis=0)).T])

    @cached_property
    def segment_factors(self) -> FloatArray:
        named = self.model.named(self.factors)
        return np.array([named.get(segment.parameter or "", 1.0) for segment in self.model.segments])

    @cached_property
    def of_segments(self) -> FloatArray:
        """Each segment's signature, per unit of loss."""
        pairs = zip(self.segment_factors, self.model.segments, strict=True)
        signatures = [
            self.of_forces(-factor * (segment.stiffness @ self.vectors)) for factor, segment in pairs
        ]
        return np.reshape(signatures, (-1, len(self.paired), 1 + len(self.shapes)))

    @cached_property
    def of_tilts(self) -> FloatArray:
        """Each segment's signature for a loss that runs from -1 at its start to 1 at its end.

        It is zero for a script's segments, whose curvatures are not known.
        """
        signatures = np.zeros_like(self.of_segments)
        for at, segment in enumerate(self.model.segments):
            for direction, rows in segment.curvature.items():
                points = rows.shape[0]
                tilt = (2 * np.arange(points)[:, None] + 1) / points - 1
                weight = segment.rigidity_nm2[direction] * (segment.to_m - segment.from_m) / points
                moments = self.segment_factors[at] * weight * tilt * (rows @ self.vectors)
                signatures[at] += self.of_forces(-(rows.T @ moments))
        return signatures

    @cached_property
    def of_parts(self) -> FloatArray:
        """The signature of each of the model's parameters, per unit that it falls."""
        signatures = [
            self.of_forces(
                factor
                * (part.matrix @ self.vectors)
                * (self.eigenvalues[self.paired] if part.kind == "mass" else -1)
            )
            for factor, part in zip(self.factors, self.model.parts, strict=True)
        ]
        return np.reshape(signatures, (-1, len(self.paired), 1 + len(self.shapes)))

    def exact_change(self, losses: FloatArray, part_losses: FloatArray) -> FloatArray:
        """The change that these losses really make, from a new solution, in the form of a signature."""
        factors = self.factors * (1 - part_losses)
        count = min(len(self.eigenvalues), int(self.paired.max()) + 3)
        after = self.model.modes(factors, count, losses)
        shares = self.modes.vectors.T @ (self.model.mass(self.factors) @ after.vectors)
        same = np.abs(shares[self.paired]).argmax(axis=1)
        own = shares[self.paired, same]
        # Through the baseline's modes, so that measured shapes stand in here too.
        stand_in = (self.shapes - self.observation @ self.modes.vectors) @ shares[:, same]
        moved = (self.observation @ after.vectors[:, same] + stand_in) / own
        before = self.shapes[:, self.paired]
        moved *= (before**2).sum(axis=0) / (moved * before).sum(axis=0)
        frequency = np.log(after.frequencies_hz[same] / self.modes.frequencies_hz[self.paired])
        return np.column_stack([frequency, ((moved - before) / np.linalg.norm(before, axis=0)).T])
