"""One motion on one sample of the bridge, at rising intensities, and how those intensities are chosen."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from spanwatch.campaign.components import Components
from spanwatch.campaign.motions import Motion
from spanwatch.campaign.sampling import Sample
from spanwatch.core.bridge.campaign import CampaignSettings
from spanwatch.structure.nonlinear.history import Outcome

_FIRST_SA_G = 0.2
_FINEST_GAP = 0.03  # in ln Sa


@dataclass(frozen=True)
class Run:
    sa_g: float
    outcome: Outcome


@dataclass(eq=False)
class Curve:
    motion: Motion
    sa_g: float  # of the motion as selected
    shape: float  # the second intensity measure, which scaling leaves alone
    sample: Sample
    runs: list[Run] = field(default_factory=list)  # ascending

    def add(self, run: Run) -> None:
        self.runs = sorted([*self.runs, run], key=lambda each: each.sa_g)

    def until_collapse(self) -> list[Run]:
        """Return the runs up to the first collapse. A survival above that is luck, and is not counted."""
        statuses = [run.outcome.status for run in self.runs]
        return self.runs[: statuses.index("collapsed") + 1] if "collapsed" in statuses else self.runs


def runs_per_curve(settings: CampaignSettings) -> int:
    return settings.runs_per_record if settings.analysis == "ida" else len(set(settings.cloud_scales))


def next_level(curve: Curve, components: Components, settings: CampaignSettings) -> float | None:
    """Return the Sa of the curve's next run, or None. It follows from the runs so far and nothing else."""
    if len(curve.runs) >= runs_per_curve(settings):
        return None
    if settings.analysis == "cloud":
        return sorted(set(settings.cloud_scales))[len(curve.runs)] * curve.sa_g
    return _hunt_and_fill(curve.until_collapse(), components, settings)


def _hunt_and_fill(runs: list[Run], components: Components, settings: CampaignSettings) -> float | None:
    """Climb to collapse, go down to no damage, then halve the gaps that matter most."""
    if not runs:
        return _FIRST_SA_G
    if runs[-1].outcome.status != "collapsed" and runs[-1].sa_g < settings.max_sa_g:
        climbs = max(settings.runs_per_record - 3, 2)
        growth = max(2.0, 1.001 * (settings.max_sa_g / _FIRST_SA_G) ** (1 / climbs))
        return min(growth * runs[-1].sa_g, settings.max_sa_g)
    if (slight := components.ratios(runs[0].outcome.peaks)[0]) >= 1:
        return float(runs[0].sa_g / min(2 * slight, 8.0))
    gaps = [(low, high) for low, high in pairwise(runs) if math.log(high.sa_g / low.sa_g) > _FINEST_GAP]
    if not gaps:
        return None
    low, high = max(gaps, key=lambda gap: _worth(gap[0], gap[1], components))
    return math.sqrt(low.sa_g * high.sa_g)


def _worth(low: Run, high: Run, components: Components) -> float:
    crossed = (components.ratios(low.outcome.peaks) < 1) & (components.ratios(high.outcome.peaks) >= 1)
    ends = low.outcome.status == "completed" and high.outcome.status != "completed"
    weight = max(3.0 * crossed[-1], 2.0 * ends, 1.3 * crossed.any(), 1.0)
    return round(float(weight) * math.log(high.sa_g / low.sa_g), 9)


def crossing(curve: Curve, components: Components, state: int) -> tuple[float, bool] | None:
    """Return the Sa at which the curve first reaches a state's median capacity, and whether it is censored.

    A censored value is the highest Sa known to fall short. None means that no run tells anything.
    """
    below: tuple[float, float] | None = None
    for run in curve.until_collapse():
        ratio = max(float(components.ratios(run.outcome.peaks)[state]), 1e-12)
        if ratio >= 1:
            if below is None:
                return run.sa_g / ratio, False
            return math.exp(np.interp(0.0, np.log([below[1], ratio]), np.log([below[0], run.sa_g]))), False
        if run.outcome.status == "completed":
            below = run.sa_g, ratio
    return None if below is None else (below[0], True)
