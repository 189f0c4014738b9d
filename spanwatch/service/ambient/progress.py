"""Where a bridge's survey stands between windows."""

from dataclasses import dataclass, field, replace
from typing import Self

from spanwatch.core.bridge import Bridge
from spanwatch.core.modes import ModeSet
from spanwatch.store import Store
from spanwatch.updating.persistence import Persistence

_LONGEST_BATCH = 144


@dataclass(frozen=True, eq=False)
class Batch:
    """Weather-corrected windows with no event or repair between them."""

    start_ns: int = 0
    end_ns: int = 0
    windows: tuple[ModeSet, ...] = ()
    live: bool = False


@dataclass(frozen=True, eq=False)
class Progress:
    started_ns: int | None = None  # of the reference period
    windows: int = 0  # with modes, since then
    reference: ModeSet | None = None
    reference_windows: int = 0
    clean_until_ns: int = 0  # the end of the last batch that raised no suspicion
    frozen: bool = False  # the reference takes no more windows
    batch: Batch = field(default_factory=Batch)
    recent: ModeSet | None = None  # the mean of the last batch
    persistence: Persistence = field(default_factory=Persistence)
    updated_at_window: int = 0
    event: str | None = None  # the last event, whose revisions follow the surveys
    before_event: ModeSet | None = None
    event_is_new: bool = False

    def adding(self, modes: ModeSet, start_ns: int, end_ns: int, live: bool) -> Self:
        old = self.batch
        # Bounded, in case surveys keep failing.
        windows = (*old.windows, modes)[-_LONGEST_BATCH:]
        batch = Batch(old.start_ns if old.windows else start_ns, end_ns, windows, old.live or live)
        started_ns = start_ns if self.started_ns is None else self.started_ns
        return replace(self, started_ns=started_ns, windows=self.windows + 1, batch=batch)

    def interrupted(self) -> Self:
        """Drop the batch: what follows an event or a repair must not be averaged with what went before."""
        return replace(self, batch=Batch(end_ns=self.batch.end_ns))

    def is_due(self, bridge: Bridge) -> bool:
        """First results, and those after an event, come from one window. Later batches are full."""
        size = len(self.batch.windows)
        wanted = min(bridge.monitoring.locate_every_windows, max(self.windows - size, 1))
        return size >= (1 if self.event_is_new else wanted)


def load_progress(store: Store, bridge: str) -> Progress:
    return store.load(bridge, "survey", Progress)
