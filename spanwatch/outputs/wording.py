"""Numbers and times as a reader wants them. What is not known is a dash."""

import math
import re

from spanwatch.core.times import SECOND_NS, to_datetime

UNKNOWN = "\N{EN DASH}"

_STAMP = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d):\d\d(?:\.\d+)?Z")


def number(value: object, spec: str = ".3g") -> str:
    return format(value, spec) if isinstance(value, int | float) and math.isfinite(value) else UNKNOWN


def percent(fraction: object, decimals: int = 0) -> str:
    known = isinstance(fraction, int | float) and math.isfinite(fraction)
    return format(fraction, f"z.{decimals}%").replace("%", "\N{NO-BREAK SPACE}%") if known else UNKNOWN


def chance(probability: object) -> str:
    """Put a probability in per cent, without ever rounding it to certainty."""
    if not isinstance(probability, int | float) or not math.isfinite(probability):
        return UNKNOWN
    if probability < 0.001:
        return f"<{percent(0.001, 1)}"
    return f">{percent(0.99)}" if probability > 0.99 else percent(probability, int(probability < 0.1))


def odds(probability: object) -> str:
    """Put a small probability as "1 in 2,300"."""
    if not isinstance(probability, int | float) or not math.isfinite(probability):
        return UNKNOWN
    return "<1 in 1,000,000" if probability < 1e-6 else f"1 in {float(f'{1 / probability:.2g}'):,.7g}"


def sentence(text: object) -> str:
    """Give a stage's remark a capital and a full stop, and its times the look of the others."""
    if not isinstance(text, str) or not text:
        return ""
    text = _STAMP.sub(r"\1 \2 UTC", text)
    # A first word with a digit or a sign in it is a name, and keeps its case.
    capital = text[0].upper() if text.split(" ", 1)[0].isalpha() and text[0].isascii() else text[0]
    return capital + text[1:] + ("" if text[-1] in ".!?" else ".")


def when(time_ns: object) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%d %H:%M} UTC" if isinstance(time_ns, int) else UNKNOWN


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def age(time_ns: int | None, now_ns: int) -> str:
    """Say how long ago something happened, in its largest whole unit."""
    if time_ns is None:
        return "never"
    seconds = (now_ns - time_ns) // SECOND_NS
    if seconds < -60:
        return "in the future"
    for unit, length_s in (("year", 31_557_600), ("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length_s:
            return f"{count(seconds // length_s, unit)} ago"
    return "just now"
