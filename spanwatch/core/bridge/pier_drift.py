"""How a pier's drift is measured and judged."""

from spanwatch.core.settings import Settings


class PierDrift(Settings):
    """The keys of a pier that name its sensor pairs."""

    top_channel: str | tuple[str, ...] | None = None
    base_channel: str | tuple[str, ...] | None = None
