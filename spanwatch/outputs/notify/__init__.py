"""Tell people directly: by webhook, e-mail and MQTT."""

from spanwatch.outputs.notify.earthquakes import earthquake_notification
from spanwatch.outputs.notify.routing import check_routes, deliver, targets_for

__all__ = ["check_routes", "deliver", "earthquake_notification", "targets_for"]
