"""How each state and verdict is put to a reader: a word, a sign of its own shape, and what to do."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from spanwatch.outputs.wording import count
from spanwatch.store.status import URGENCY, State


class Look(NamedTuple):
    word: str
    tone: str  # the state whose colour and icon it takes
    sign: str  # for a terminal
    advice: str


LOOKS = {
    "close": Look("Close", "close", "!!", "Close the bridge until an engineer has inspected it."),
    "inspect": Look("Inspect", "inspect", "!", "Have an engineer inspect the bridge."),
    "watch": Look("Watch", "watch", "*", "Have an engineer review the evidence."),
    "unknown": Look("Unknown", "unknown", "?", "Spanwatch cannot tell. Do not take this for healthy."),
    "learning": Look("Learning", "learning", "~", "Spanwatch is still learning what is normal here."),
    "ok": Look("OK", "ok", "+", "The measurements show nothing that needs attention."),
    "no-damage-expected": Look("No damage expected", "ok", "+", "The shaking was too weak to cause damage."),
    "none": Look("No earthquake", "learning", "-", "The record holds no earthquake."),
}


def tally(states: Iterable[State]) -> dict[State, int]:
    """Count the bridges in each state that occurs, the most urgent first."""
    counts = Counter(states)
    return {state: counts[state] for state in URGENCY if counts[state]}


def headline(counts: dict[State, int]) -> str:
    """Say in one sentence whether any bridge needs attention. One in an unknown state does."""
    total, learning = sum(counts.values()), counts.get("learning", 0)
    troubled = total - learning - counts.get("ok", 0)
    if troubled:
        share = f"{troubled:,} of {total:,} bridges" if troubled < total else count(total, "bridge")
        return f"{share} {'needs' if troubled == 1 else 'need'} attention"
    if learning:
        return f"No alarms; {count(learning, 'bridge')} still learning"
    return "The bridge is OK" if total == 1 else f"All {total:,} bridges are OK"
