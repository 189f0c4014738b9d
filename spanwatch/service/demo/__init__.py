"""The demo: the real service, watching a simulated bridge in accelerated time."""

from spanwatch.service.demo.player import play
from spanwatch.service.demo.site import write_site

__all__ = ["play", "write_site"]
