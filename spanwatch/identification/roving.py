"""Merge the setups of a test in which a few reference sensors stay while the others rove."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError
from spanwatch.core.modes import Mode, ModeSet
from spanwatch.identification.averaging import pooled_mean
from spanwatch.identification.result import Identification, Rejected
from spanwatch.identification.shapes import on_channels
from spanwatch.identification.tracking import Tracks, track

_LEAST_SIGNAL = 3.0  # a mode's size at the references, in standard deviations


def merge_setups(setups: Sequence[Identification], references: Sequence[str] | None = None) -> Identification:
    """Pair the setups' modes at the references, and scale their shapes there onto one another.

    The references default to the channels that every setup has. Any other channel whose name recurs has
    moved, and gets its setup's number in front: "2:A5". A mode must be found in every setup.
    """
    fixed = _references(setups, references)
    names = _moved_names(setups, fixed)
    channels = tuple(dict.fromkeys(name for own in names for name in own))
    places = [channels.index(name) for name in fixed]
    tracks, groups = Tracks(), defaultdict(list)
    for number, (setup, own) in enumerate(zip(setups, names, strict=True)):
        modes = [_on_channels(mode, own, channels) for mode in setup.modes]
        at_references = ModeSet(fixed, tuple(replace(mode, shape=mode.shape[places]) for mode in modes))
        tracks, labelled = track(tracks, at_references, number)
        for mode, twin in zip(modes, labelled.modes, strict=True):
            groups[twin.label].append(mode)
    merged, rejected = [], [candidate for setup in setups for candidate in setup.rejected]
    for group in groups.values():
        if reason := _objection(group, len(setups), places):
            rejected.append(Rejected(group[0].frequency_hz, group[0].damping_ratio, reason))
        else:
            merged.append(_merged(group, places))
    return Identification(
        channels,
        tuple(sorted(merged, key=lambda mode: mode.frequency_hz)),
        _excluded(setups, names),
        setups[0].method,
        tuple(sorted(rejected, key=lambda candidate: candidate.frequency_hz)),
        tuple(
            f"setup {number}: {note}"
            for number, setup in enumerate(setups, 1)
            for note in _notes(setup, fixed)
        ),
        setups[0].diagram,
    )


def _references(setups: Sequence[ModeSet], asked: Sequence[str] | None) -> tuple[str, ...]:
    common = tuple(name for name in setups[0].channels if all(name in setup.channels for setup in setups))
    for name in asked or ():
        if name not in common:
            raise InputError(
                f"the reference {name!r} is not in every setup; those that are: {', '.join(common)}"
            )
    if asked:
        return tuple(dict.fromkeys(asked))
    if not common:
        raise InputError("the setups have no channel in common to serve as a reference")
    if any(len(setup.channels) == len(common) for setup in setups):
        raise InputError("the channels' names do not tell which sensors stayed: give --references")
    return common


def _moved_names(setups: Sequence[ModeSet], fixed: tuple[str, ...]) -> list[tuple[str, ...]]:
    roving = [name for setup in setups for name in setup.channels if name not in fixed]
    recurs = len(set(roving)) < len(roving)
    return [
        tuple(f"{number}:{name}" if recurs and name not in fixed else name for name in setup.channels)
        for number, setup in enumerate(setups, 1)
    ]


def _on_channels(mode: Mode, own: Sequence[str], channels: Sequence[str]) -> Mode:
    sd = np.zeros(len(own)) if mode.shape_sd is None else mode.shape_sd
    return replace(
        mode, shape=on_channels(mode.shape, own, channels), shape_sd=on_channels(sd, own, channels)
    )


def _objection(group: list[Mode], setups: int, places: list[int]) -> str | None:
    if len(group) < setups:
        return f"found in {len(group)} of {setups} setups"
    shapes, sds = _tables(group)
    shared = [place for place in places if np.isfinite(shapes[:, place]).all()]
    if not shared or np.any(
        np.sum(shapes[:, shared] ** 2 - (_LEAST_SIGNAL * sds[:, shared]) ** 2, axis=1) <= 0
    ):
        return "the references hardly move in it"
    return None


def _merged(group: list[Mode], places: list[int]) -> Mode:
    shapes, sds = _tables(group)
    shared = [place for place in places if np.isfinite(shapes[:, place]).all()]
    sizes = np.linalg.norm(shapes[:, shared], axis=1) * np.sign(shapes[:, shared] @ shapes[0, shared])
    shapes, sds = shapes / sizes[:, None], sds / np.abs(sizes)[:, None]
    # An error at the references is an error in the scale of the whole setup.
    scale_variance = np.sum((shapes[:, shared] * sds[:, shared]) ** 2, axis=1, keepdims=True)
    counts = np.isfinite(shapes).sum(axis=0).astype(float)
    counts[counts == 0] = np.nan
    shape = np.nansum(shapes, axis=0) / counts
    shape_sd = np.sqrt(np.nansum(sds**2 + scale_variance * shapes**2, axis=0)) / counts
    largest = shape[np.nanargmax(np.abs(shape))]
    hz, hz_sd = pooled_mean([mode.frequency_hz for mode in group], [mode.frequency_sd_hz for mode in group])
    damping, damping_sd = pooled_mean(
        [mode.damping_ratio for mode in group], [mode.damping_sd or 0.0 for mode in group]
    )
    quality = {
        name: min(mode.quality.get(name, value) for mode in group) for name, value in group[0].quality.items()
    }
    return Mode(hz, hz_sd, damping, shape / largest, damping_sd, shape_sd / abs(largest), quality)


def _tables(group: list[Mode]) -> tuple[FloatArray, FloatArray]:
    return np.array([mode.shape for mode in group]), np.array([mode.shape_sd for mode in group], float)


def _excluded(setups: Sequence[ModeSet], names: list[tuple[str, ...]]) -> dict[str, str]:
    reasons = defaultdict(list)
    for setup, own in zip(setups, names, strict=True):
        for old, new in zip(setup.channels, own, strict=True):
            reasons[new].append(setup.excluded.get(old))
    return {name: str(found[0]) for name, found in reasons.items() if all(found)}


def _notes(setup: Identification, fixed: tuple[str, ...]) -> list[str]:
    return [
        *setup.notes,
        *(
            f"the reference {name} is left out ({why})"
            for name, why in setup.excluded.items()
            if name in fixed
        ),
    ]
