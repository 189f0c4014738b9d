"""Put one revision of an event into words."""

from spanwatch.core.bridge import Bridge
from spanwatch.core.notification import Notification, Severity
from spanwatch.core.serial import Json
from spanwatch.core.times import parse_time

_VERDICTS: dict[str, tuple[Severity, str]] = {
    "close": ("critical", "CLOSE"),
    "inspect": ("critical", "INSPECT"),
    "unknown": ("critical", "STATE UNKNOWN"),
    "no-damage-expected": ("info", "No damage expected"),
    "none": ("info", "Not confirmed"),
}
_DETAILS = ("verdict", "revision", "pga_g", "sa_g", "lower_bound", "reasons", "unseen", "excluded", "hold")


def earthquake_notification(bridge: Bridge, summary: Json, link: str | None = None) -> Notification:
    """Return the message for this revision. `hold` in the summary is a verdict that stands from earlier."""
    name, kind = bridge.title or bridge.name, summary.get("kind") or "earthquake"
    what = "possible impact" if kind == "impact" else "earthquake"
    verdict, revision, hold = (
        summary.get("verdict", "unknown"),
        summary.get("revision", 1),
        summary.get("hold"),
    )
    event_id = summary.get("id") or summary["time"]
    severity, word = _VERDICTS[verdict]
    standing = hold if hold and hold != verdict and verdict != "close" else None
    if "pga_g" not in summary and verdict == "unknown" and revision == 1:
        severity, title = "warning", f"{what.capitalize()} at {name}: verdict to follow"
        basis = f": {summary['basis']}" if summary.get("basis") else ""
        lines = [f"Shaking has begun{basis}.", "The verdict follows when it ends."]
    else:
        title = f"{_VERDICTS[standing][1] + ' still holds' if standing else word}: {name}, after the {what}"
        lines = list(summary.get("reasons") or ())
        if summary.get("unseen"):
            lines.append(f"The sensors cannot see: {'; '.join(summary['unseen'])}.")
    if standing:
        lines.insert(0, f"The earlier verdict, {standing}, holds until an engineer reopens the bridge.")
    piers = {
        pier: {"peak_drift": found.get("peak_drift")} for pier, found in (summary.get("piers") or {}).items()
    }
    details = {key: summary[key] for key in _DETAILS if key in summary}
    return Notification(
        id=f"{bridge.name}/{kind}/{event_id}/{revision}",
        bridge=bridge.name,
        kind=kind,
        time_ns=parse_time(summary["time"]),
        severity=severity,
        title=title + (f" (revision {revision})" if revision > 2 else ""),
        text="\n".join(lines),
        details=details | {"verdict": verdict, "revision": revision, "event": event_id, "piers": piers},
        link=link,
    )
