"""What changes the modes without being damage. Each row is a signature of one standard deviation."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.damage.signatures import Reference
from spanwatch.updating.priors import Priors

_UNIFORM_SD = 0.06  # of all frequencies together: as good as free
# Weather stiffens concrete but not springs, and spans and piers unequally: by these shares of its change.
_UNEQUAL = {"spring": 1.0, "pier": 0.25, "span": 0.05}
_LEAST_WEATHER = 0.005
# The share of a frequency that a support missing from the model accounts for: judged by the model's misfit,
# within these limits, or assumed where the model itself is the baseline.
_SUPPORT_PER_MISFIT, _SUPPORT_LIMITS, _USUAL_SUPPORT = 4.0, (0.003, 0.15), 0.03


def weather_nuisance(reference: Reference, stiffness_change: float, misfit: float = 0.0) -> FloatArray:
    """A change of temperature that has moved the stiffness by about this much.

    It is uneven wherever concrete meets something else, in the model or not. `misfit` is the rms by which
    the updated model misses the baseline's frequencies.
    """
    parts = reference.of_parts
    uniform = np.zeros((1, *parts.shape[1:]))
    uniform[:, :, 0] = _UNIFORM_SD
    roles = np.array(["spring" if part.kind == "spring" else part.role for part in reference.model.parts])
    uneven = [_UNEQUAL[role] * parts[roles == role].sum(axis=0, keepdims=True) for role in ("spring", "pier")]
    uneven.append(_UNEQUAL["span"] * parts[roles == "span"])
    uneven.append(np.clip(_SUPPORT_PER_MISFIT * misfit, *_SUPPORT_LIMITS) * _missing_supports(reference))
    rows = np.concatenate([uniform, max(stiffness_change, _LEAST_WEATHER) * np.concatenate(uneven)])
    return rows[rows.any(axis=(1, 2))]


def model_nuisance(reference: Reference, priors: Priors, gain_error: float) -> FloatArray:
    """Against a model, gains do not cancel; and it was fitted to the damage, so its parameters are free."""
    return np.concatenate(
        [
            weather_nuisance(reference, 0.0)[:1],
            reference.of_parts[priors.free] * priors.spread[:, None, None],
            _USUAL_SUPPORT * _missing_supports(reference),
            gain_error * gain_signatures(reference),
        ]
    )


def gain_signatures(reference: Reference) -> FloatArray:
    """Return, for each channel, the signature of a unit rise in its gain."""
    shapes = reference.shapes[:, reference.paired]
    signatures = np.eye(len(shapes))[:, None, :] * (shapes / np.linalg.norm(shapes, axis=0)).T
    return np.pad(signatures, ((0, 0), (0, 0), (1, 0)))


def _missing_supports(reference: Reference) -> FloatArray:
    """A rigid support that yields, or a pinned end that resists, scaled to a largest shift of ln f of 1."""
    signatures = []
    for row in (*_reactions(reference.model), *_end_rotations(reference.model)):
        signature = reference.of_forces(np.outer(row, row @ reference.vectors))
        # A restraint that the measured modes hardly work would need an absurd stiffness to matter.
        reach = row @ (reference.flexibility @ row)
        if (shift := np.abs(signature[:, 0]).max()) > 1e-6 * reach:
            signatures.append(signature / shift)
    return np.reshape(signatures, (-1, *reference.of_parts.shape[1:]))


def _reactions(model: LinearModel) -> Iterator[FloatArray]:
    """Yield the row r that gives each rigid support's reaction. If it yields by c, K falls by c r r'."""
    for moved in model.influence.values():
        found: list[FloatArray] = []
        for segment in model.segments:
            # Moving every freedom together strains only the segments that are held by a rigid support.
            row = segment.stiffness @ moved
            if np.abs(row).max() > 1e-9 * abs(segment.stiffness).max():
                shares_support = bool(found) and bool((found[-1] * row).any())
                found.append(found.pop() + row if shares_support else row)
        yield from found


def _end_rotations(model: LinearModel) -> Iterator[FloatArray]:
    """Yield rows for the pitch of each end of a girder's deck."""
    if model.geometry is None or not model.places:
        return
    x_m = model.geometry.nodes_m[:, 0]
    on_deck = np.unique([line for line in model.geometry.lines if x_m[line[0]] != x_m[line[1]]])
    on_deck = on_deck[~model.geometry.nodes_m[on_deck, 1:].any(axis=1)]
    elements = list(pairwise(on_deck[np.argsort(x_m[on_deck])]))
    for nodes in (elements[0], elements[-1]):
        first, second = model.geometry.translation[3 * np.array(nodes) + 2].toarray()
        yield second - first
