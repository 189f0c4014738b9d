"""What the user says about a file that can be read in more than one way."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from spanwatch.core.errors import InputError

_WORDS: dict[str, dict[str, Any]] = {
    "decimal-comma": {"decimal": ","},
    "decimal-point": {"decimal": "."},
    "day-first": {"day_first": True},
    "month-first": {"day_first": False},
}
_KEYS = ("sheet", "variable")


@dataclass(frozen=True)
class Hints:
    decimal: str | None = None
    day_first: bool | None = None
    code_page: str | None = None
    sheet: str | None = None
    variable: str | None = None

    @classmethod
    def parse(cls, words: Iterable[str] | None) -> Self:
        """Read the values of `--read-as`."""
        chosen: dict[str, Any] = {}
        for word in words or ():
            key, _, value = word.partition("=")
            if key in _KEYS and value:
                chosen[key] = value
            else:
                chosen |= _WORDS.get(word.lower()) or {"code_page": _code_page(word)}
        return cls(**chosen)


def _code_page(name: str) -> str:
    try:
        if b"0,1\xe9".decode(name, errors="replace").startswith("0,1"):
            return name
    except (LookupError, ValueError):
        pass
    choices = ", ".join([*_WORDS, *(f"{key}=NAME" for key in _KEYS)])
    raise InputError(f"--read-as {name[:40]!r}: use {choices}, or a code page such as cp1251")
