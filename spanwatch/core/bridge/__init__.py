"""The bridge file: one module for each of its sections."""

from spanwatch.core.bridge.description import Bridge, Direction, Pier, Sensor, load_bridge

__all__ = ["Bridge", "Direction", "Pier", "Sensor", "load_bridge"]
