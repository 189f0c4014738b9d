"""Each segment's finding in one word, the same on the pages and in InfluxDB."""

from spanwatch.core.serial import Json

_WORDS = {True: "suspected", None: "unresolved", False: "none"}


def segment_findings(damage: Json) -> list[Json]:
    """Add `finding` to a stored result's segments: confirmed, suspected, unresolved or none.

    A confirmed segment keeps the figures with which it was confirmed.
    """
    segments = [each | {"finding": _WORDS[each.get("damaged")]} for each in damage.get("segments") or ()]
    segments += [each | {"finding": "confirmed"} for each in damage.get("confirmed") or ()]
    return list({(each["member"], each["from_m"], each["to_m"]): each for each in segments}.values())
