"""The chance that a bridge is damaged more than once, and of its failing when shaken again."""

from dataclasses import dataclass

import numpy as np

from spanwatch.reliability.lifecycle.strength import SHOCK_RATES, Start, StrengthScale
from spanwatch.reliability.sequence import damaging_earthquakes, failure_in_sequence

_DAMAGING_LOSS = 0.05
_RETURN_PERIODS_YEARS = (475, 1000, 2475)


@dataclass(frozen=True)
class Pair:
    """Two earthquakes of the same shaking, with no repair between (Kumar 2012, Eq. 3-7)."""

    return_period_years: int
    sa_g: float
    first: float  # the probability of failure in the first
    second: float  # in the second, having withstood the first
    either: float


@dataclass(frozen=True)
class Repeats:
    """An earthquake is damaging if it takes 5 % of the strength. Probabilities are over the horizon."""

    period_s: float
    damaging_sa_g: float
    one: float
    several: float
    several_main_shocks: float  # were there no aftershocks
    pairs: tuple[Pair, ...]


def repeated_earthquakes(scale: StrengthScale, start: Start, years: float) -> Repeats:
    strength, log_sa = start.strength[:, 0], np.log(start.shock_sa_g)
    lost = 1 - start.shock_left.mean(axis=0) + 1e-9 * np.arange(len(log_sa))  # rising, so it can be inverted
    rate = float(np.exp(np.interp(_DAMAGING_LOSS, lost, np.log(SHOCK_RATES))))
    period_s, pairs = scale.curve.period_s, []
    for return_years in _RETURN_PERIODS_YEARS:
        sa_g = scale.hazard.sa_g(period_s, 1 / return_years)
        left = np.array([np.interp(np.log(sa_g), log_sa, row) for row in start.shock_left])
        chances = [scale.fragility(sa_g, each) for each in (strength, strength * left)]
        first, either = failure_in_sequence(chances).mean(axis=1).tolist()
        pairs.append(Pair(return_years, float(sa_g), first, (either - first) / max(1 - first, 1e-12), either))
    return Repeats(
        period_s,
        float(scale.hazard.sa_g(period_s, rate)),
        *damaging_earthquakes(rate, years),
        damaging_earthquakes(rate, years, aftershocks=None)[1],
        tuple(pairs),
    )
