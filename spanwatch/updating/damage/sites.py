"""Explain a change by as few causes as it needs, each with a posterior over its place and size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import ModelError
from spanwatch.updating.damage.causes import Causes, neighbours
from spanwatch.updating.damage.comparison import Comparison
from spanwatch.updating.damage.evidence import Evidence, weigh
from spanwatch.updating.damage.nuisance import gain_signatures

_MOST_SITES = 4
_LARGEST_LOSS = 0.95
_LINEAR_UP_TO = 0.02
_UNEVENNESS = 0.3  # of a found loss, over its segments and their neighbours


def as_loss(size: FloatArray) -> FloatArray:
    """A size is the rise in flexibility, loss / (1 - loss), in which a local change is nearly linear."""
    return np.asarray(np.minimum(size / (1 + np.maximum(size, 0.0)), _LARGEST_LOSS))


@dataclass(frozen=True, eq=False)
class Site:
    """The posterior of one more cause, given the other sites."""

    evidence: Evidence
    probability: FloatArray  # of each cause; the first is none

    @cached_property
    def best(self) -> int:
        return 1 + int(self.probability[1:].argmax())

    @cached_property
    def size(self) -> float:
        """That of the most probable cause."""
        return float(self.evidence.size_probability[self.best] @ self.evidence.sizes[self.best])

    @cached_property
    def loss_probability(self) -> FloatArray:
        """Of each cause, with a size above zero."""
        positive = (self.evidence.size_probability * (self.evidence.sizes > 0)).sum(axis=1)
        return np.asarray(self.probability * positive)


class Explainer:
    def __init__(self, comparison: Comparison, causes: Causes) -> None:
        self._reference, self._noise, self._causes = comparison.reference, comparison.noise, causes
        reference = comparison.reference
        self._single = self._noise.coordinates(
            np.concatenate([reference.of_segments, reference.of_parts, gain_signatures(reference)])
        )
        self._signatures = causes.members @ self._single
        self._change = self._noise.coordinates(comparison.change)
        self._nuisance = self._noise.coordinates(comparison.nuisance)
        self._near = np.eye(len(self._single))
        self._near[causes.segments, causes.segments] = neighbours(reference.model)

    def explain(self) -> list[Site]:
        """Return the sites found, and last the search for one more."""
        sites: list[Site] = []
        change = self._change
        while True:
            further = self._scan(change, sites)
            if further.probability[0] > 0.5 or len(sites) == _MOST_SITES:
                return [*sites, further]
            sites.append(further)
            # An early site was placed without knowing of the later ones, and to first order only.
            for _ in range(self._revisions(sites)):
                change = self._change - self._beyond_first_order(sites)
                for at in range(len(sites)):
                    sites[at] = self._scan(change, sites[:at] + sites[at + 1 :])
            if len(kept := [site for site in sites if site.probability[0] <= 0.5]) < len(sites):
                return [*kept, self._scan(change, kept)]

    def _revisions(self, sites: list[Site]) -> int:
        structural = [site for site in sites if not self._causes.acts[site.best, self._causes.channels].any()]
        if any(abs(site.size) > _LINEAR_UP_TO for site in structural):
            return 3
        return 1 if structural and len(sites) > 1 else 0

    def _scan(self, change: FloatArray, others: list[Site]) -> Site:
        nuisance = [self._nuisance]
        for site in others:
            change = change - site.size * self._signatures[site.best]
            # The ragged edge of real damage is no second site.
            around = self._causes.members[site.best] @ self._near > 0
            nuisance += [
                site.size * self._signatures[site.best, None],
                _UNEVENNESS * site.size * self._single[around],
            ]
        evidence = weigh(self._noise, change, np.vstack(nuisance), self._signatures, self._causes.positive)
        return Site(evidence, special.softmax(evidence.log_evidence + self._causes.log_prior))

    def _beyond_first_order(self, sites: list[Site]) -> FloatArray:
        sizes = np.sum([site.size * self._causes.members[site.best] for site in sites], axis=0)
        sizes[self._causes.channels] = 0.0
        losses = as_loss(sizes)
        try:
            exact = self._reference.exact_change(losses[self._causes.segments], losses[self._causes.parts])
        except ModelError:
            return np.zeros_like(self._change)
        return np.asarray(self._noise.coordinates(exact) - sizes @ self._single)
