"""A bridge's accelerometers, grouped by what they can tell of an earthquake."""

from collections.abc import Mapping
from dataclasses import dataclass

from spanwatch.core.bridge import Bridge, Direction


@dataclass(frozen=True)
class Layout:
    ground: tuple[str, ...]  # horizontal, on the ground
    ground_vertical: tuple[str, ...]
    lateral: tuple[str, ...]  # horizontal, on the structure
    vertical: tuple[str, ...]  # on the structure
    direction: Mapping[str, Direction]

    @property
    def horizontal(self) -> tuple[str, ...]:
        return self.ground + self.lateral

    @property
    def structure(self) -> tuple[str, ...]:
        return self.lateral + self.vertical


def layout_of(bridge: Bridge) -> Layout:
    direction = {
        sensor.channel: sensor.direction for sensor in bridge.sensors if sensor.role != "temperature"
    }
    ground, structure = bridge.channels("ground"), bridge.channels("structure")
    return Layout(
        ground=tuple(name for name in ground if direction[name] != "vertical"),
        ground_vertical=tuple(name for name in ground if direction[name] == "vertical"),
        lateral=tuple(name for name in structure if direction[name] != "vertical"),
        vertical=tuple(name for name in structure if direction[name] == "vertical"),
        direction=direction,
    )
