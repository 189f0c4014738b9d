"""Keep a logger's wrong clock from ending the watch.

Only a window newer than the last moves the trend, so one dated in the future would make all true ones late.
Data that merely run ahead of the wall clock, as a simulation's do, are followed like any others.
"""

from spanwatch.core.times import DAY_NS, SECOND_NS
from spanwatch.ingest.archive import Window

_CURRENT_NS = 3600 * SECOND_NS


def leaps_ahead(window: Window, newest_ns: int | None) -> bool:
    """Say whether a window lies far beyond both its own arrival and a record that was plausibly dated."""
    if newest_ns is None or newest_ns > window.touched_ns + DAY_NS:
        return False
    return window.start_ns > max(window.touched_ns, newest_ns) + DAY_NS


def ends_misdating(window: Window, newest_ns: int | None, newest_arrived_ns: int | None) -> bool:
    """Say whether a clock that was in the future from the first window on has now been set.

    The record must have been ahead when it arrived, too: otherwise it is the server's clock that fell back.
    """
    if newest_ns is None or newest_arrived_ns is None or not window.live:
        return False
    is_current = abs(window.touched_ns - window.end_ns) < _CURRENT_NS
    return is_current and newest_ns > max(window.touched_ns, newest_arrived_ns) + DAY_NS
