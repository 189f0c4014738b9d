"""The four dashboards. Only the status page's address differs from site to site."""

from spanwatch.core.serial import Json
from spanwatch.outputs.grafana.dashboards import bridge, earthquakes, fleet, health


def dashboards(page_address: str) -> list[Json]:
    return [fleet.build(page_address), bridge.build(), earthquakes.build(page_address), health.build()]
