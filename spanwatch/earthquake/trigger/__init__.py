"""Find earthquakes and impacts in a stream: a cheap gate on each packet, then a search of the record."""

from spanwatch.earthquake.trigger.detection import LOOKBACK_S, Detection, detect
from spanwatch.earthquake.trigger.gate import Gate

__all__ = ["LOOKBACK_S", "Detection", "Gate", "detect"]
