"""From the modes before and after to the segments that have lost stiffness."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.modes import ModeSet
from spanwatch.core.posterior import Posterior, SegmentFinding
from spanwatch.core.serial import Json, plain
from spanwatch.structure import linear_model
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.damage.causes import Causes, causes_for
from spanwatch.updating.damage.comparison import Comparison, compare_states
from spanwatch.updating.damage.evidence import visibility
from spanwatch.updating.damage.findings import (
    DOUBT,
    PartFinding,
    column_probability,
    part_findings,
    segment_findings,
)
from spanwatch.updating.damage.index import damage_index
from spanwatch.updating.damage.sites import Explainer, Site, as_loss
from spanwatch.updating.pooling import pooled_modes

Finding: TypeAlias = Literal["damaged", "none", "unresolved"]

# A change of this many standard errors is found about nine times in ten, among some tens of places.
DETECTION_SD = 6.0
_FEWEST_MODES, _FEWEST_CHANNELS = 2, 3
# Of frequencies: a common shift worth a warning, one that weather hardly makes, and too large a misfit.
_NOTABLE_SHIFT, _EXCESSIVE_SHIFT, _UNEXPLAINED_SD = 0.04, 0.1, 0.015


@dataclass(frozen=True)
class ModeChange:
    baseline_hz: float
    current_hz: float


@dataclass(frozen=True, eq=False)
class Localisation:
    finding: Finding
    reason: str
    baseline: Literal["measured", "model"]
    segments: tuple[SegmentFinding, ...]
    probability: float | None = None  # of a loss in any segment
    parts: tuple[PartFinding, ...] = ()
    modes: tuple[ModeChange, ...] = ()
    warnings: tuple[str, ...] = ()

    def summary(self) -> Json:
        summary: Json = plain(self)
        return summary


def locate(
    bridge: Bridge,
    current: Sequence[ModeSet],
    baseline: Sequence[ModeSet] | None,
    rng: np.random.Generator,
    posterior: Posterior | None = None,
) -> Localisation:
    """Compare the current modes with the baseline's or, with none, with those of the model updated to them.

    A `posterior` only saves the search for the model's parameters.
    """
    model = linear_model(bridge)
    kind: Literal["measured", "model"] = "measured" if baseline else "model"
    before = pooled_modes(bridge, model, baseline) if baseline else None
    comparison = compare_states(bridge, model, pooled_modes(bridge, model, current), before, posterior, rng)
    if comparison is None or not _is_enough(comparison):
        reason = (
            f"Locating damage needs {_FEWEST_MODES} modes on {_FEWEST_CHANNELS} channels that are found in"
            f" both states and in the model; modes found so: {len(comparison.before) if comparison else 0}."
        )
        unknown = tuple(SegmentFinding(s.member, s.from_m, s.to_m, None, None, None) for s in model.segments)
        return Localisation("unresolved", reason, kind, unknown)
    causes = causes_for(model, with_gains=before is not None)
    sites = Explainer(comparison, causes).explain()
    precision = np.exp(sites[-1].probability @ sites[-1].evidence.log_precision)
    reference, noise = comparison.reference, comparison.noise
    of_segments, of_parts = (
        detectable_loss(
            visibility(precision, noise.coordinates(comparison.nuisance), noise.coordinates(each))
        )
        for each in (reference.of_segments, reference.of_parts)
    )
    index = damage_index(comparison, precision, rng)
    segments = segment_findings(model, sites, causes, index, of_segments, bridge.damage, rng)
    parts = part_findings(model, sites, causes, of_parts, bridge.damage, rng)
    is_stretch = causes.acts[:, causes.segments].any(axis=1)
    probability = float(
        np.clip(1 - np.prod([1 - site.loss_probability @ is_stretch for site in sites]), 0, 1)
    )
    modes = tuple(
        map(ModeChange, np.exp(comparison.before.log_hz).tolist(), np.exp(comparison.after.log_hz).tolist())
    )
    finding, reason = _conclude(segments, parts, probability, bridge.damage.resolvable_loss)
    warnings = tuple(_warnings(model, comparison, sites, causes))
    if finding == "none" and (doubt := _unexplained(comparison, precision)):
        finding, reason = "unresolved", doubt
        segments = tuple(replace(segment, damaged=None) for segment in segments)
    if before is None and _contradicts_model(sites):
        reason = "The bridge differs from its model by more than a loss: measure a baseline."
        return Localisation("unresolved", reason, kind, tuple(map(_index_only, segments)), modes=modes)
    if finding == "damaged" and before is None:
        warnings += ("Without a measured baseline, whatever the model leaves out can look like damage.",)
    return Localisation(
        finding, reason, kind, segments, probability if segments else None, parts, modes, warnings
    )


def detectable_loss(visible: FloatArray) -> FloatArray:
    return as_loss(DETECTION_SD / np.maximum(np.linalg.norm(visible, axis=1), 1e-9))


def _is_enough(comparison: Comparison) -> bool:
    return bool(
        np.sum(np.isfinite(comparison.before.shapes).sum(axis=1) >= _FEWEST_CHANNELS) >= _FEWEST_MODES
    )


def _conclude(
    segments: tuple[SegmentFinding, ...],
    parts: tuple[PartFinding, ...],
    probability: float,
    resolvable: float,
) -> tuple[Finding, str]:
    places = [f"{s.member} {s.from_m:.1f}-{s.to_m:.1f} m" for s in segments if s.damaged]
    places += [part.name for part in parts if part.changed and (part.stiffness_loss or 0) > 0]
    if places:
        return "damaged", f"Stiffness has been lost: {', '.join(places)}."
    if probability > 0.5:
        return (
            "unresolved",
            f"A loss has probability {probability:.2f}, but the data cannot confirm and place it.",
        )
    if changed := [part.name for part in parts if part.probability > 0.5]:
        return "unresolved", f"The stiffness of {', '.join(changed)} has probably changed."
    verdicts = [segment.damaged for segment in segments] or [part.changed for part in parts]
    cleared = f"{verdicts.count(False)} of {len(verdicts)} {'segments' if segments else 'parts'}"
    if 2 * verdicts.count(False) <= len(verdicts):
        return (
            "unresolved",
            f"These sensors and records could show a loss of {resolvable:.0%} in only {cleared}.",
        )
    return "none", f"No loss was found; one of {resolvable:.0%} would have shown in {cleared}."


def _contradicts_model(sites: list[Site]) -> bool:
    """Damage stiffens nothing, and seldom strikes in many places: these are faults of the model."""
    sure = [site for site in sites if site.probability[0] < DOUBT]
    return len(sure) > 2 or any(site.size < 0 for site in sure)


def _index_only(segment: SegmentFinding) -> SegmentFinding:
    unknown = SegmentFinding(segment.member, segment.from_m, segment.to_m, None, None, None)
    return replace(unknown, index=segment.index, index_sd=segment.index_sd, z_score=segment.z_score)


def _unexplained(comparison: Comparison, precision: FloatArray) -> str | None:
    """Say why the bridge cannot be cleared, although no loss accounts for its change."""
    modes = len(comparison.before)
    if len(comparison.lost_hz) >= modes:
        return f"Only {modes} of the baseline's {modes + len(comparison.lost_hz)} modes were found again."
    if abs(comparison.shift) > _EXCESSIVE_SHIFT:
        return f"All frequencies have moved by about {np.expm1(comparison.shift):+.0%}: much for the weather."
    excess = precision[:modes] ** -0.5
    stated = np.hypot(comparison.before.log_sd, comparison.after.log_sd)
    if excess[0] > 3 and np.median(excess * stated) > _UNEXPLAINED_SD:
        return "The frequencies differ from the baseline's in a way that no loss or weather explains."
    return None


def _warnings(model: LinearModel, comparison: Comparison, sites: list[Site], causes: Causes) -> Iterator[str]:
    gains = column_probability(sites, causes, losses_only=False)[causes.channels]
    for channel, probability in zip(model.channels, gains, strict=True):
        if probability > 1 - DOUBT:
            yield f"The gain of channel {channel} has probably changed since the baseline."
    if _NOTABLE_SHIFT < abs(shift := comparison.shift) <= _EXCESSIVE_SHIFT:
        yield (
            f"All frequencies have moved by about {np.expm1(shift):+.1%}. That is put down to the weather,"
            " but an even loss over the whole bridge would look the same."
        )
    if comparison.lost_hz:
        lost = ", ".join(f"{hz:.3g}" for hz in comparison.lost_hz)
        yield f"Modes of the baseline that were not found again: {lost} Hz."
