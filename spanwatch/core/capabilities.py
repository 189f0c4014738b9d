"""What a bridge file allows, and which keys would allow the rest."""

from spanwatch.core.bridge import Bridge


def missing(bridge: Bridge) -> dict[str, str]:
    """Return the stages that cannot run on this bridge, each with the keys to add."""
    hints = {}
    if not bridge.channels("structure"):
        hints["identification"] = 'add [[sensors]] with role = "structure"'
    if bridge.model is None:
        hints["updating"] = hints["localisation"] = "add [model] with spans_m, script or matrices"
    if not any(pier.top_channel and pier.base_channel for pier in bridge.piers):
        hints["drift"] = "add [[piers]] with height_m, top_channel and base_channel"
    needs = []
    if not any(pier.diameter_m or pier.drift_capacity for pier in bridge.piers):
        needs.append("[[piers]] with diameter_m and the reinforcement")
    if bridge.hazard is None:
        needs.append("[hazard] with curve")
    if needs:
        hints["reliability"] = hints["forecast"] = "add " + ", and ".join(needs)
    return hints
