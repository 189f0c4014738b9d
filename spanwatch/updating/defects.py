"""The probability of named defects, by their evidence against the sound bridge's (Mahmoudi 2015, Eq. 5-3)."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge.updating import Defect
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.likelihood import Likelihood
from spanwatch.updating.search import Fit, Problem, climb, search

_SEIZED, _SCOURED = 100.0, 0.2  # on the springs that slide or turn, and on all of a foundation's
_DRAWS = 150
_FREEDOMS = 5.0
_TELLING_FACTOR = 3.0


@dataclass(frozen=True)
class DefectFinding:
    name: str
    probability: float
    prior_probability: float
    log10_bayes_factor: float
    seen: bool  # False where the data hardly move the prior probability


def usual_defects(model: LinearModel) -> tuple[Defect, ...]:
    """Return a seizure for each support that slides or turns on springs, and scour for each footing."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for part in model.parts:
        support, _, axis = part.name.rpartition("_")
        if part.role == "foundation":
            found[f"scoured {support}"][part.name] = _SCOURED
        elif part.role in ("bearing", "abutment") and axis in ("longitudinal", "pitch"):
            found[f"seized {support}"][part.name] = _SEIZED
    return tuple(Defect(name=name[:100], factors=factors) for name, factors in found.items())


def weigh_defects(
    problem: Problem, sound: Fit, defects: tuple[Defect, ...], rng: np.random.Generator
) -> tuple[DefectFinding, ...]:
    """Weigh each defect by itself, since a bridge can have several. The most probable comes first."""
    findings = []
    sound_evidence: dict[bytes, float] = {}
    for defect in defects:
        flawed = replace(problem, priors=problem.priors.shifted(defect.factors))
        hint = sound.point + flawed.priors.centre - problem.priors.centre
        fit = next(iter(search(flawed, rng, 0, [hint, sound.point])), replace(sound, point=hint))
        # Both must explain the same data, including a mode that only one of them can pair.
        rows = np.union1d(sound.rows, fit.rows)
        likelihood = problem.likelihood(rows)
        if rows.tobytes() not in sound_evidence:
            sound_evidence[rows.tobytes()] = log_evidence(problem, likelihood, sound.point, rng)
        factor = log_evidence(flawed, likelihood, fit.point, rng) - sound_evidence[rows.tobytes()]
        probability = float(special.expit(factor + special.logit(defect.prior_probability)))
        seen = bool(abs(factor) > np.log(_TELLING_FACTOR))
        findings.append(
            DefectFinding(defect.name, probability, defect.prior_probability, factor / np.log(10), seen)
        )
    return tuple(sorted(findings, key=lambda finding: -finding.probability))


def log_evidence(
    problem: Problem, likelihood: Likelihood, start: FloatArray, rng: np.random.Generator
) -> float:
    """ln of the integral of likelihood times prior, by importance sampling from a Student t at the peak."""
    peak, covariance = climb(problem, likelihood, start)
    size, root = len(peak), np.linalg.cholesky(covariance)
    offsets = rng.standard_normal((_DRAWS, size)) * np.sqrt(_FREEDOMS / rng.chisquare(_FREEDOMS, (_DRAWS, 1)))
    log_proposal = (
        special.gammaln((_FREEDOMS + size) / 2)
        - special.gammaln(_FREEDOMS / 2)
        - size / 2 * np.log(_FREEDOMS * np.pi)
        - np.log(np.diag(root)).sum()
        - (_FREEDOMS + size) / 2 * np.log1p((offsets**2).sum(axis=1) / _FREEDOMS)
    )
    weights = problem.log_posterior(likelihood, peak + offsets @ root.T) - log_proposal
    return float(special.logsumexp(weights) - np.log(_DRAWS))
