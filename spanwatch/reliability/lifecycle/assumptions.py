"""What a forecast rests on, in words for its reader."""

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.reliability.caveats import condition_warnings
from spanwatch.reliability.lifecycle.strength import StrengthScale
from spanwatch.reliability.lifecycle.trend import SHORTEST_YEARS, Trend
from spanwatch.reliability.members import assessable, column_of


def corrodes(bridge: Bridge, condition: Condition) -> bool:
    dated = bridge.built_year is not None and condition.time_ns is not None
    return bridge.corrosion is not None and dated and any(map(column_of, bridge.piers))


def assumptions(scale: StrengthScale, condition: Condition, trend: Trend | None) -> list[str]:
    bridge, settings = scale.bridge, scale.bridge.lifecycle
    monitored = (
        condition.posterior
        or condition.segments
        or condition.degradation
        or condition.repairs
        or condition.tests
    )
    source = "the capacity and demand models" if condition.fragility is None else "the bridge's own campaign"
    said = [
        f"The forecast starts from the bridge {'as monitored' if monitored else 'as drawn'}, "
        f"with the fragility of {source}.",
        "Only seismic failure is counted; traffic, scour and the deck's fatigue are not.",
        "Main shocks come at the hazard curve's rates. Aftershocks are not in beta or in the costs.",
        "An earthquake that yields a pier softens it and fatigues its bars; such damages multiply.",
    ]
    if corrodes(bridge, condition):
        said.append("The bars corrode as [corrosion] describes. A repair starts that clock again.")
    if trend is not None:
        said.append(
            f"The piers go on losing {trend.loss_per_year:.2%} of their stiffness a year, "
            f"as the bridge has over {trend.span_years:.1f} years of monitoring."
        )
    said += [
        "Remaining life ends when the bridge fails or its own annual beta falls below the target.",
        "Damage is seen when it occurs.",
        f"A repair takes {settings.repair_days:g} days and leaves the piers as built.",
        f"A retrofit raises the shaking that the bridge withstands by {settings.retrofit_factor - 1:.0%}.",
        f"A collapsed bridge is rebuilt in {settings.replacement_days:g} days. Money is discounted at "
        f"{100 * settings.discount_rate:g} % a year, and what stands at the horizon is given no value.",
    ]
    if settings.replacement_cost is None:
        said.append("Money is in replacement costs, with generic ratios. Set lifecycle.replacement_cost.")
    elif defaulted := settings.defaulted():
        said.append(f"Generic shares of the replacement cost stand in for {', '.join(defaulted)}.")
    return said


def warnings(
    scale: StrengthScale, condition: Condition, trend: Trend | None, new_meets_target: bool
) -> list[str]:
    bridge = scale.bridge
    said = [*condition_warnings(bridge, condition), *scale.hazard.warnings(scale.curve.period_s)]
    if condition.fragility is None:
        said += assessable(bridge)[1]
    elif drift := condition.fragility.drift_from(condition):
        said.append(drift)
    if not scale.piers:
        said.append(
            "No pier has a capacity, so neither ageing nor today's damage is counted. Describe the piers."
        )
    elif trend is None and not corrodes(bridge, condition):
        said.append(
            "No ageing is counted, so the life is overstated. Add built_year and [corrosion]; a measured "
            f"decline counts once it has lasted {SHORTEST_YEARS:g} years."
        )
    if not new_meets_target:
        said.append(
            "Even as built the bridge is below its target, so no repair restores it; only a retrofit can."
        )
    return list(dict.fromkeys(said))
