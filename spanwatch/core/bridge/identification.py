"""How modes are identified and their trend is judged."""

from spanwatch.core.settings import Settings


class IdentificationSettings(Settings):
    """`[identification]`"""


class TrendSettings(Settings):
    """`[trend]`"""
