"""How earthquakes are detected and judged."""

from spanwatch.core.settings import Settings


class EarthquakeSettings(Settings):
    """`[earthquake]`"""
