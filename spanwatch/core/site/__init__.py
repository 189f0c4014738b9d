"""The site file: one module for each group of its sections."""

from spanwatch.core.site.description import Site, load_site

__all__ = ["Site", "load_site"]
