"""Correction terms: `1`, `name`, `name^2`, `log(name)`, and products of these joined by `*`."""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError

_FACTOR = re.compile(r"log\((?P<logged>\w+)\)|(?P<name>[^\W\d]\w*)(?:\^(?P<power>-?\d+(?:\.\d+)?))?")


@lru_cache(maxsize=512)
def _factors(term: str) -> tuple[tuple[str, float | None], ...]:
    """Return each factor's variable and power; the power None is the natural logarithm."""
    if term == "1":
        return ()
    found = [_FACTOR.fullmatch(part) for part in term.split("*")]
    if not all(found):
        raise InputError(f"{term[:60]!r} is not a term like 1, x, x^2, log(x) or x*y")
    return tuple(
        (part["logged"], None) if part["logged"] else (part["name"], float(part["power"] or 1))
        for part in found
        if part
    )


def variables_in(term: str) -> tuple[str, ...]:
    return tuple(name for name, _ in _factors(term))


def evaluate(term: str, variables: Mapping[str, FloatArray | float]) -> FloatArray:
    value = np.ones(())
    for name, power in _factors(term):
        base = np.asarray(variables[name], dtype=float)
        value = value * (np.log(base) if power is None else base if power == 1 else base**power)
    return value
