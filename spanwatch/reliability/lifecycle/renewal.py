"""Renewal life-cycle analysis by its integral equations (Kumar 2012, Section 5.4).

A cycle runs from one opening to the next, and ends in a repair or a collapse that leaves the bridge as new.
Every mean obeys X(t) = h(t) + integral of X(t - s) e^(-rate s) dF(s), where F is the law of the cycle's
length and h is what the first cycle itself contributes. The first cycle may have laws of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from spanwatch.core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Cycle:
    """One cycle's laws, each accumulated up to the times of an even grid that starts at zero."""

    closed: FloatArray  # the probability that the bridge has closed
    reopened: FloatArray  # ... has reopened, which ends the cycle
    collapsed: FloatArray  # ... has collapsed
    repair_cost: FloatArray  # the mean spent, discounted to the cycle's start


@dataclass(frozen=True, eq=False)
class LifeCycle:
    """Means from today to each time of `years`. Money is discounted to today."""

    years: FloatArray
    in_service: FloatArray  # Eq. 5-8
    availability: FloatArray  # the share of the time so far that was in service
    age_years: FloatArray  # since today or the last renewal; zero while closed (Eq. 5-11)
    collapses: FloatArray  # their slope is the collapse rate, which Eq. 5-12 only approximates
    repair_cost: FloatArray  # Eq. 5-15
    failure_loss: FloatArray  # Eq. 5-23, with the unconditional law of the cycle in its second integral
    benefit: FloatArray  # Eq. 5-24
    net_value: FloatArray  # Eq. 5-1


def solve_renewal(
    years: FloatArray,
    cycle: Cycle,
    first: Cycle | None = None,
    *,
    discount_rate: float,
    benefit_per_year: float,
    collapse_loss: float,
    initial_cost: float = 0.0,
) -> LifeCycle:
    """Solve the renewal equations on the grid `years`. The discount rate is continuous."""
    opening = first or cycle
    discount = np.exp(-discount_rate * years)
    midway = np.sqrt(discount * np.concatenate([[1.0], discount[:-1]]))

    def own(laws: Cycle) -> tuple[FloatArray, FloatArray]:
        loss = collapse_loss * np.cumsum(np.diff(laws.collapsed, prepend=0) * midway)
        return np.array([1 - laws.closed, years * (1 - laws.closed), laws.collapsed]), np.array(
            [laws.repair_cost, loss]
        )

    (counts, money), (first_counts, first_money) = own(cycle), own(opening)
    ends, first_ends = np.diff(cycle.reopened, prepend=0), np.diff(opening.reopened, prepend=0)
    in_service, age, collapses = first_counts + _convolve(_renew(counts, ends), first_ends)
    repair_cost, failure_loss = first_money + _convolve(_renew(money, ends * midway), first_ends * midway)
    benefit = benefit_per_year * cumulative_trapezoid(in_service * discount, years, initial=0)
    served = cumulative_trapezoid(in_service, years)
    return LifeCycle(
        years=years,
        in_service=in_service,
        availability=np.concatenate([in_service[:1], served / years[1:]]),
        age_years=age,
        collapses=collapses,
        repair_cost=repair_cost,
        failure_loss=failure_loss,
        benefit=benefit,
        net_value=benefit - repair_cost - failure_loss - initial_cost,
    )


def break_even_year(years: FloatArray, value: FloatArray) -> float | None:
    """Return the time from which `value` is never negative again, or None if it ends negative."""
    behind = np.flatnonzero(value < 0)
    if not len(behind):
        return 0.0
    last = int(behind[-1])
    return (
        None
        if last == len(years) - 1
        else float(np.interp(0, value[last : last + 2], years[last : last + 2]))
    )


def _trapezoid(ends: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the kernel that splits each step's mass between its two nodes, and the part that looks ahead."""
    ahead = np.append(ends[1:], 0.0) / 2
    kernel = ends / 2 + ahead
    kernel[0] += ends[0] / 2
    return kernel, ahead


def _convolve(values: FloatArray, ends: FloatArray) -> FloatArray:
    kernel, ahead = _trapezoid(ends)
    return np.array([np.convolve(row, kernel)[: len(ends)] - row[0] * ahead for row in values])


def _renew(own: FloatArray, ends: FloatArray) -> FloatArray:
    """Solve X = own + X * ends, forward in time."""
    kernel, ahead = _trapezoid(ends)
    solved = np.array((own - own[:, :1] / (1 - ends[0]) * ahead).T / (1 - kernel[0]), order="C")
    backwards = np.ascontiguousarray(kernel[:0:-1] / (1 - kernel[0]))
    for step in range(1, len(ends)):
        solved[step] += backwards[-step:] @ solved[:step]
    return np.asarray(solved.T)
