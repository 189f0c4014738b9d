"""Rebuild the whole model and solve it, with no reduction: the check on every faster path."""

from collections.abc import Mapping, Sequence

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.structure import linear_model
from spanwatch.structure.frame import Frame
from spanwatch.structure.girder import girder_frame
from spanwatch.structure.isolation import run_isolated
from spanwatch.structure.linear import Factors, ModelModes, Sparse
from spanwatch.structure.opensees import FrameBuilder, eigenvalues
from spanwatch.structure.places import place_rows
from spanwatch.structure.scripts.model import solve_script


def solve_full(bridge: Bridge, factors: Sequence[Factors] | FloatArray, count: int) -> list[ModelModes]:
    """Return frequencies and shapes at `linear_model(bridge).channels` for each set of factors.

    Girders and scripts are rebuilt in OpenSees, all in one call to a child process, which raises `ModelError`
    where OpenSeesPy cannot load. Matrix models are solved from their unreduced matrices.
    """
    model = linear_model(bridge)
    assert bridge.model
    named = [model.named(each) for each in factors]
    if bridge.model.matrices:
        return [model.modes(each, count) for each in named]
    count = min(count, int(np.count_nonzero(model.mass().diagonal())))
    timeout_s = bridge.model.timeout_s + len(named)
    if bridge.model.script:
        sensors = [sensor for sensor in bridge.sensors if sensor.channel in model.channels]
        return run_isolated(
            solve_script, bridge.model.script.resolve(), sensors, named, count, timeout_s=timeout_s
        )
    frame = girder_frame(bridge)
    rows = place_rows(frame, list(model.places.values()))
    return run_isolated(_solve_frames, frame, rows, named, count, timeout_s=timeout_s)


def _solve_frames(
    frame: Frame, rows: Sparse, factors: list[Mapping[str, float]], count: int
) -> list[ModelModes]:
    read = np.unique(rows.indices // 6).tolist()
    solved = []
    for each in factors:
        builder = FrameBuilder(frame, each)
        builder.build()
        values = eigenvalues(count)
        vectors = np.zeros((len(frame.nodes), 6, count))
        for node in read:
            vectors[node] = np.transpose(
                [builder.ops.nodeEigenvector(node, mode + 1) for mode in range(count)]
            )
        shapes = rows @ vectors.reshape(-1, count)
        solved.append(ModelModes(np.sqrt(values) / (2 * np.pi), shapes, np.empty((0, count))))
    return solved
