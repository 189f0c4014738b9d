"""Results cut down to a figure and a few words."""

from collections.abc import Mapping

from spanwatch.core.serial import Json
from spanwatch.outputs.pages.scales import Scale
from spanwatch.outputs.wording import UNKNOWN, count
from spanwatch.store.findings import segment_findings


def damage(summary: Json, not_configured: bool) -> tuple[str, str]:
    """Say "none found" only of what the sensors can resolve."""
    segments = segment_findings(summary)
    if not summary:
        return UNKNOWN, "not configured" if not_configured else "not looked for yet"
    for finding, word in (("confirmed", "located"), ("suspected", "suspected")):
        if members := dict.fromkeys(each["member"] for each in segments if each["finding"] == finding):
            return word, "in " + ", ".join(members)
    if changed := [part["name"] for part in summary.get("parts", ()) if part["changed"]]:
        return "suspected", "in " + ", ".join(changed)
    sound = sum(segment["finding"] == "none" for segment in segments)
    if not sound or summary.get("finding", "none") != "none":
        return "cannot tell", "not resolved by the sensors"
    return "none found", f"in {sound} of {count(len(segments), 'segment')}"


def life(forecast: Json) -> tuple[str, str]:
    if not forecast:
        return UNKNOWN, ""
    ends = forecast["remaining_life_years"]
    beyond = f"over {forecast['horizon_years']}"
    median, low, high = (
        beyond if ends[end] is None else f"{ends[end]:.0f}" for end in ("median", "low", "high")
    )
    if ends["median"] == 0:
        return "none", "β is below its target already"
    return f"{median} years", "with no repair" if low == high else f"{low} to {high}, with no repair"


def intervals(parameters: Mapping[str, Json]) -> dict[str, dict[str, str]]:
    """Place each parameter's interval on one logarithmic axis that holds the nominal value."""
    ends = [parameter[end] for parameter in parameters.values() for end in ("low", "high", "mean")]
    axis = Scale(min([0.9, *ends]), max([1.1, *ends]), (), logarithmic=True)

    def at(factor: float) -> str:
        return f"{2 + 96 * axis.share(factor):.1f}%"

    return {
        name: {"nominal": at(1.0), **{key: at(parameter[key]) for key in ("low", "mean", "high")}}
        for name, parameter in parameters.items()
    }
