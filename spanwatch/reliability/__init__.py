"""From a bridge's state to capacity, demand, fragility, risk and life cycle. The names here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanwatch.reliability.fitting import fit_fragility
    from spanwatch.reliability.methods import estimate
    from spanwatch.reliability.shocks import survival

__all__ = ["estimate", "fit_fragility", "survival"]

_HOMES = {"estimate": "methods", "fit_fragility": "fitting", "survival": "shocks"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a stage pays only for the modules it needs.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
