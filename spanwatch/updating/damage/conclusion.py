"""What the findings add up to, in a word and a sentence, and what speaks against them."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.posterior import SegmentFinding
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.damage.causes import Causes
from spanwatch.updating.damage.comparison import Comparison
from spanwatch.updating.damage.findings import DOUBT, PartFinding, column_probability
from spanwatch.updating.damage.sites import Site

Finding: TypeAlias = Literal["damaged", "none", "unresolved"]

# Of frequencies: a common shift worth a warning, one that weather hardly makes, and too large a misfit.
_NOTABLE_SHIFT, _EXCESSIVE_SHIFT, _UNEXPLAINED_SD = 0.04, 0.1, 0.015


def conclude(
    segments: tuple[SegmentFinding, ...],
    parts: tuple[PartFinding, ...],
    probability: float,
    resolvable: float,
) -> tuple[Finding, str]:
    places = [f"{s.member} {s.from_m:.1f}-{s.to_m:.1f} m" for s in segments if s.damaged]
    places += [part.name for part in parts if part.as_segment().damaged]
    if places:
        return "damaged", f"Stiffness has been lost: {', '.join(places)}."
    if probability > 0.5:
        return (
            "unresolved",
            f"A loss has probability {probability:.2f}, but the data cannot confirm and place it.",
        )
    if changed := [part.name for part in parts if part.changed or part.probability > 0.5]:
        return "unresolved", f"The stiffness of {', '.join(changed)} has probably changed."
    verdicts = [segment.damaged for segment in segments] or [part.changed for part in parts]
    cleared = f"{verdicts.count(False)} of {len(verdicts)} {'segments' if segments else 'parts'}"
    if 2 * verdicts.count(False) <= len(verdicts):
        return (
            "unresolved",
            f"These sensors and records could show a loss of {resolvable:.0%} in only {cleared}.",
        )
    return "none", f"No loss was found; one of {resolvable:.0%} would have shown in {cleared}."


def contradicts_model(sites: list[Site]) -> bool:
    """Damage stiffens nothing, and seldom strikes in many places: these are faults of the model."""
    sure = [site for site in sites if site.probability[0] < DOUBT]
    return len(sure) > 2 or any(site.size < 0 for site in sure)


def unexplained(comparison: Comparison, precision: FloatArray) -> str | None:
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


def warnings_for(
    model: LinearModel, comparison: Comparison, sites: list[Site], causes: Causes
) -> Iterator[str]:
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
