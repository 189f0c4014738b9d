"""How a pier's drift is measured and judged."""

from typing import Self

from pydantic import Field, model_validator

from spanwatch.core.settings import Settings


def _listed(channels: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (channels,) if isinstance(channels, str) else channels or ()


class PierDrift(Settings):
    """The keys of a pier that name its sensor pairs and limit its drift, as a fraction of its height."""

    top_channel: str | tuple[str, ...] | None = None
    base_channel: str | tuple[str, ...] | None = None
    inspect_drift: float | None = Field(default=None, gt=0, le=0.1)
    close_drift: float | None = Field(default=None, gt=0, le=0.1)
    park_ang_beta: float = Field(default=0.1, ge=0, le=1)

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if len(self.top_channels) != len(self.base_channels):
            raise ValueError("top_channel and base_channel go in pairs: give as many of one as of the other")
        if set(self.top_channels) & set(self.base_channels):
            raise ValueError("one channel cannot be both the top and the base of a pier")
        if self.inspect_drift and self.close_drift and self.close_drift <= self.inspect_drift:
            raise ValueError("close_drift must be above inspect_drift")
        return self

    @property
    def top_channels(self) -> tuple[str, ...]:
        return _listed(self.top_channel)

    @property
    def base_channels(self) -> tuple[str, ...]:
        return _listed(self.base_channel)
