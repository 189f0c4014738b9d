"""Records to modes; their identity from window to window; their trend through the weather."""

from spanwatch.identification.result import Identification
from spanwatch.identification.unattended import identify, identify_record

__all__ = ["Identification", "identify", "identify_record"]
