"""Repair policies: each one's cycles from simulated lives, and its value from the renewal equations."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge.lifecycle import LifecycleSettings
from spanwatch.reliability.lifecycle.lives import Lives
from spanwatch.reliability.lifecycle.renewal import Cycle, LifeCycle, solve_renewal
from spanwatch.reliability.sequence import YEAR_DAYS

_RENEWAL_STEPS = 1800


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    text: str
    renewed: Lives  # of the bridge as each repair or rebuilding leaves it
    repair_at: float  # the share of that bridge's strength whose loss calls for repair; infinite for never
    closed_days: float = 0.0  # for the works that begin today, if any
    extra_cost: float = 0.0  # of those works, beyond the repair


def evaluate(policy: Policy, today: Lives, as_new: FloatArray, settings: LifecycleSettings) -> LifeCycle:
    """`as_new` is each life's strength after a plain repair, against which today's damage is measured."""
    years = np.linspace(0, settings.horizon_years, _RENEWAL_STEPS + 1)
    cycle = cycle_of(policy.renewed, policy.renewed.strength[:, 0], policy.repair_at, years, settings)
    if policy.closed_days:
        damage = np.maximum(1 - today.strength[:, 0] / as_new, 0).mean()
        cost = _works_cost(damage, policy.closed_days, settings) + policy.extra_cost
        reopened = _begun(years, policy.closed_days / YEAR_DAYS)
        first = Cycle(np.ones_like(years), reopened, np.zeros_like(years), np.full_like(years, cost))
    else:
        first = cycle_of(today, as_new, policy.repair_at, years, settings)
    rebuilding = settings.amount("closure_cost_per_day") * settings.replacement_days
    return solve_renewal(
        years,
        cycle,
        first,
        discount_rate=settings.discount_rate,
        benefit_per_year=settings.amount("benefit_per_year"),
        collapse_loss=settings.amount("collapse_loss") + rebuilding,
    )


def cycle_of(
    lives: Lives, as_new: FloatArray, repair_at: float, years: FloatArray, settings: LifecycleSettings
) -> Cycle:
    """Return the laws of a cycle that ends in collapse, or in repair once the damage reaches `repair_at`."""
    count, times = lives.strength.shape
    due = lives.strength <= (1 - repair_at) * as_new[:, None]
    mended = np.flatnonzero(due.any(axis=1))
    step = due[mended].argmax(axis=1)
    standing = lives.alive[mended, step]
    # The limit was reached somewhere within the step; on average halfway.
    standing = np.sqrt(standing * lives.alive[mended, np.maximum(step - 1, 0)])
    repaired = np.bincount(step, standing, times).cumsum() / count
    collapsed = np.maximum.accumulate(np.maximum(1 - (lives.alive * ~due).mean(axis=0) - repaired, 0))
    costs = _works_cost(1 - lives.strength[mended, step] / as_new[mended], settings.repair_days, settings)
    discount = np.exp(-settings.discount_rate * np.maximum(lives.years[step] - lives.years[1] / 2, 0))
    spent = np.bincount(step, standing * costs * discount, times).cumsum() / count

    def delayed(law: FloatArray, days: float = 0.0) -> FloatArray:
        at_once = law[0] * _begun(years, days / YEAR_DAYS)
        return np.asarray(at_once + np.interp(years - days / YEAR_DAYS, lives.years, law - law[0]))

    return Cycle(
        closed=delayed(repaired + collapsed),
        reopened=delayed(repaired, settings.repair_days) + delayed(collapsed, settings.replacement_days),
        collapsed=delayed(collapsed),
        repair_cost=delayed(spent),
    )


def _works_cost(damage: FloatArray, days: float, settings: LifecycleSettings) -> FloatArray:
    fixed = settings.amount("mobilisation_cost") + settings.amount("closure_cost_per_day") * days
    return fixed + settings.amount("repair_cost") * damage


def _begun(years: FloatArray, moment: float) -> FloatArray:
    """Return a step at `moment`, shared between two nodes so that the grid does not move it."""
    return np.asarray(np.clip((years - moment) / years[1] + 0.5, 0, 1)) if moment else np.ones_like(years)
