"""Without thermometers, tell a loss of stiffness from summer by its pace.

Both may lower the frequencies alike, so the limits along the weather's axis are wide. But summer passes the
warmest weather so far by a few degrees at a time, and damage passes it in one step.
"""

from dataclasses import dataclass, replace

import numpy as np

from spanwatch.identification.trend.scatter import Position

_LEAST_STEP = 0.0125  # log frequency: over ten degrees for most bridges
_STEP_SD = 3.0  # of the weather in the reference period, if that is more
_LONGEST_PAUSE_S = 7 * 86_400.0  # the season may have moved on after this


@dataclass(frozen=True)
class Warmth:
    """Places on the weather's axis, in log frequency: lower is warmer."""

    recent: tuple[float, ...] = ()
    warmest: float | None = None  # of the running medians so far; None until the first
    pause_s: float = 0.0

    def waiting(self, seconds: float) -> "Warmth":
        """Let time pass in which the weather was not followed."""
        return replace(self, pause_s=self.pause_s + seconds)

    def after(self, position: Position, span: int, alarm: bool) -> tuple["Warmth", float]:
        """Take in a window, and return how far the median of `span` is past the warmest: one is the limit."""
        known = self if alarm or self.pause_s <= _LONGEST_PAUSE_S else Warmth()
        recent = (*known.recent, position.level)[-span:]
        if len(recent) < span:
            return Warmth(recent, known.warmest), 0.0
        median = float(np.median(recent))
        warmest = min(position.lowest, median) if known.warmest is None else known.warmest
        past = max(warmest - median, 0.0)
        step = past / max(_LEAST_STEP, _STEP_SD * position.sd)
        return Warmth(recent, warmest if alarm else warmest - past / span), step
