"""Who is told, and how."""

from spanwatch.core.settings import Secret, Settings


class NotifyTarget(Settings):
    """One `[[notify]]` entry."""

    webhook: Secret | None = None


class Smtp(Settings):
    """`[smtp]`"""

    host: str


class EventFeed(Settings):
    """`[event_feed]`: a USGS GeoJSON feed that gives earthquakes their magnitude and place."""

    source: str
