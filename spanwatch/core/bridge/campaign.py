"""How nonlinear runs are chosen and judged."""

from spanwatch.core.settings import Settings


class CampaignSettings(Settings):
    """`[campaign]`"""
