"""A shaking record to intensity, drift and a verdict."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spanwatch.earthquake.assessment import Assessment, assess

__all__ = ["Assessment", "assess"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that the trigger can be imported without the models.
    if name in __all__:
        from spanwatch.earthquake import assessment

        return getattr(assessment, name)
    raise AttributeError(name)
