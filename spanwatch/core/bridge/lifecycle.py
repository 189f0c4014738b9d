"""Ageing, repair policies and costs."""

from spanwatch.core.settings import Settings


class LifecycleSettings(Settings):
    """`[lifecycle]`"""
