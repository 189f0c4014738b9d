"""How often the site shakes how hard."""

from spanwatch.reliability.hazard.curves import SiteHazard, spectral_shape
from spanwatch.reliability.hazard.site import load_hazard

__all__ = ["SiteHazard", "load_hazard", "spectral_shape"]
