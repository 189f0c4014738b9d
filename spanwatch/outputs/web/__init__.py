"""The status page and the JSON API."""

from spanwatch.outputs.web.app import Live, create_app

__all__ = ["Live", "create_app"]
