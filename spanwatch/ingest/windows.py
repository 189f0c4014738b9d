"""When a window is closed: by data time, or because the bridge has fallen silent."""

from spanwatch.core.bridge import Bridge
from spanwatch.core.times import SECOND_NS
from spanwatch.ingest.archive import Stream, Window

REQUIRED_COVERAGE = 0.8
# Packets that overtook one another arrive within this time, so an incomplete window waits that long.
REORDERING_S = 2.0


def is_silent(stream: Stream, allowance_s: float, now_ns: int) -> bool:
    """Say whether the next packet is overdue: a logger that sends a minute at a time is given a minute."""
    idle_s = (now_ns - (stream.packet_ns or 0)) / SECOND_NS
    return idle_s > allowance_s + (0 if stream.replay else stream.packet_s)


def is_closed(window: Window, stream: Stream, bridge: Bridge, now_ns: int) -> bool:
    allowance_s = bridge.monitoring.allowance_s
    idle_s = (now_ns - window.touched_ns) / SECOND_NS
    passed = stream.data_ns is not None and stream.data_ns >= window.end_ns + allowance_s * SECOND_NS
    whole_s = len(bridge.channels()) * (window.end_ns - window.start_ns) / SECOND_NS
    if window.channel_s >= whole_s * (1 - 1e-6):
        return passed or idle_s > allowance_s
    # A window that the stream has left behind, as a wild timestamp does, closes like a silent bridge's.
    abandoned = idle_s > allowance_s + stream.packet_s
    return idle_s > REORDERING_S and (passed or abandoned or is_silent(stream, allowance_s, now_ns))
