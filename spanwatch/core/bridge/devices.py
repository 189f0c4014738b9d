"""Devices that publish in a layout of their own."""

from spanwatch.core.settings import Settings


class Device(Settings):
    """One `[[devices]]` entry."""


class Calibration(Settings):
    """The keys of a sensor that turn its readings into m/s2."""
