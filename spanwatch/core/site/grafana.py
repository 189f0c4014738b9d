"""Where Grafana is, and how it reaches InfluxDB."""

from spanwatch.core.settings import Settings


class GrafanaSettings(Settings):
    """`[grafana]`"""
