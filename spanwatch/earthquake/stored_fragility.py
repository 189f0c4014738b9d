"""What a bridge's own fragility, from a campaign of nonlinear runs, makes of the recorded shaking."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.serial import Json
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.earthquake.damage_states import DamageStates, calls_for
from spanwatch.earthquake.layout import layout_of
from spanwatch.earthquake.screening import Screened
from spanwatch.earthquake.verdict import Finding, Verdict, percent
from spanwatch.numerics.spectra import response_spectrum

_STORED_AT = (
    0.0,
    0.5,
    0.75,
    1.0,
)  # where our four states lie between a campaign's mildest state and its failure


@dataclass(frozen=True, eq=False)
class FragilityReading:
    period_s: float
    sa_g: float  # the geometric mean of the two directions, as in the campaign
    states: DamageStates
    warning: str | None

    def summary(self) -> Json:
        return vars(self) | {"states": self.states.summary()}

    def findings(self, bridge: Bridge, drifts_known: bool) -> Iterator[Finding]:
        """A measured drift outranks a prediction, so the fragility only counts where one is lacking."""
        if self.warning:
            yield Finding("none", self.warning)
        if not drifts_known:
            inspect, close = calls_for(self.states.probability, bridge.earthquake.close_probability)
            verdict: Verdict = "close" if close else "inspect" if inspect else "none"
            damage, failure = (percent(chance) for chance in self.states.probability[[0, -1]])
            yield Finding(
                verdict,
                f"At Sa({self.period_s:.2f} s) = {self.sa_g:.2f} g, the bridge's own fragility gives "
                f"{damage} for damage and {failure} for failure.",
            )


def read_fragility(
    bridge: Bridge, screened: Screened, ground: tuple[str, ...], condition: Condition
) -> FragilityReading | None:
    stored, direction, record = condition.fragility, layout_of(bridge).direction, screened.record
    if stored is None or not ground:
        return None
    peaks_g: dict[str, float] = {}
    for name in ground:
        spectrum = response_spectrum(np.nan_to_num(record.channel(name)), record.rate_hz, [stored.period_s])
        peaks_g[direction[name]] = max(peaks_g.get(direction[name], 0.0), spectrum.item() / GRAVITY_MS2)
    sa_g = math.prod(peaks_g.values()) ** (1 / len(peaks_g))
    places = np.linspace(0, 1, len(stored.states)) if len(stored.states) > 1 else np.ones(1)
    probability, low, high = (
        np.interp(
            _STORED_AT, places, [np.interp(sa_g, np.r_[0, stored.sa_g], np.r_[0, row]) for row in table]
        )
        for table in (stored.probability, stored.low, stored.high)
    )
    return FragilityReading(
        stored.period_s, sa_g, DamageStates(probability, low, high), stored.drift_from(condition)
    )
