"""Finite-element models and sections: the only code that touches OpenSeesPy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spanwatch.core.bridge import Bridge
    from spanwatch.structure.linear import LinearModel


def linear_model(bridge: "Bridge") -> "LinearModel":
    """Return the bridge's model, checked for mechanisms. It is built once in a process: do not change it."""
    # Imported here so that child processes, which need no SciPy, start quickly.
    from spanwatch.structure.loading import cached_model

    return cached_model(bridge)
