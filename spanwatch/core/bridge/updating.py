"""How the model is updated and damage is located."""

from spanwatch.core.settings import Settings


class UpdatingSettings(Settings):
    """`[updating]`"""


class DamageSettings(Settings):
    """`[damage]`"""
