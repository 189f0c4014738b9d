"""How capacity, demand and risk are estimated."""

from spanwatch.core.settings import Settings


class ReliabilitySettings(Settings):
    """`[reliability]`"""


class Corrosion(Settings):
    """`[corrosion]`"""
