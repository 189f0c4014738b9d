"""A rate, a unit or a start stated in the lines above a table."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from spanwatch.core.errors import InputError
from spanwatch.core.table import cells
from spanwatch.core.times import parse_time
from spanwatch.core.units import find_acceleration_scale, find_time_scale, is_raw

_VALUE = r"""
    [\s_]* [\[(]? (?P<before> k?hz | sps | [muµ]?s | sec )? [\])]?  (?:\s+(?:of|is))? [\s:=,;"]+
    (?P<value> (?: \d+(?:[.,]\d+)? | \.\d+ ) (?:e[-+]?\d+)? ) (?![\d/:-]|[.,]\d)
    [\s,;"]* (?P<after> [a-zµ/]* )
"""
_RATE = re.compile(
    rf"""(?<![a-z]) (?:
        (?:sampl(?:e|ing)|scan|data) [\ _-]? (?:rate|freq(?:uency)?) | sampled\ at | samples\ per\ second
        | abtastrate | ^\W* (?:fs|sr|rate|odr|sps)
    ) {_VALUE}""",
    re.VERBOSE,
)
_STEP = re.compile(
    rf"""(?<![a-z]) (?:
        sampl(?:e|ing) [\ _-]? (?:interval|period) | time [\ _-]? (?:step|increment) | delta[\ _]?[tx] | dt
    ) {_VALUE}""",
    re.VERBOSE,
)
_UNIT = re.compile(
    r"""(?: \bunits?\b | y_unit_label | \beinheit | \baccelerations?(?=\ in\ |\ ?[\[(]) )
    (?:\s+(?:of|in|are))* [\s:=,;"\[(]+ ([^\s,;"\])]+)""",
    re.IGNORECASE | re.VERBOSE,
)
_START = re.compile(r"\b(?:start|t0)[^\d\n]{0,20}(\d{4}-\d\d-\d\d[t ]\d\d:\d\d[\d:.]*(?:z|[-+]\d\d:?\d\d)?)")
_HERTZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "samples/s": 1.0, "s/s": 1.0, "khz": 1e3, "ks/s": 1e3}


@dataclass(frozen=True)
class Metadata:
    rate_hz: float | None = None
    unit: str = ""
    start_ns: int = 0


def read_metadata(lines: Iterable[str]) -> Metadata:
    """Take each item only where all the lines that state it agree."""
    rates, units, start_ns = set(), set(), 0
    for line in lines:
        line = line[:300]
        lower = line.lower()
        if (match := _RATE.search(lower)) and (value := _number(match)):
            rates.add(value * _HERTZ.get(match["before"] or match["after"], 1.0))
        elif (match := _STEP.search(lower)) and (value := _number(match)):
            rates.add(1 / value / (find_time_scale(match["before"] or match["after"]) or 1.0))
        units |= {
            unit
            for found in _UNIT.findall(line)
            if find_acceleration_scale(unit := found.rstrip(".")) or is_raw(unit)
        }
        if match := _START.search(lower):
            with suppress(InputError):
                start_ns = parse_time(match[1])
    agree = bool(rates) and max(rates) < 1.001 * min(rates)
    return Metadata(max(rates) if agree else None, units.pop() if len(units) == 1 else "", start_ns)


def _number(match: re.Match[str]) -> float | None:
    """Return the value, unless its comma may mark thousands."""
    text = match["value"]
    return cells.number(text) if "," not in text or cells.decimal_mark([text]) else None
