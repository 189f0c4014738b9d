"""Act on an engineer's word that the bridge, or its sensors, are no longer what they were."""

from dataclasses import replace

from spanwatch.core.bridge import Bridge
from spanwatch.core.fieldwork import Repair
from spanwatch.core.times import format_time
from spanwatch.identification.tracking import Tracks
from spanwatch.identification.trend import TrendState
from spanwatch.service.ambient import refit
from spanwatch.service.ambient.changes import for_new_baseline
from spanwatch.service.ambient.progress import Batch, Progress, load_progress
from spanwatch.service.knowledge import load_knowledge, recorded
from spanwatch.service.risk import request_estimates
from spanwatch.service.standing import amend
from spanwatch.service.station import Station
from spanwatch.service.workers import Runner
from spanwatch.store import Kind, Store
from spanwatch.store.results import Task
from spanwatch.updating.persistence import Persistence


def start_again(station: Station, _runner: Runner, bridge: Bridge, tasks: list[Task]) -> None:
    with station.store.transaction():
        _begin_reference(station.store, bridge, tasks[-1].time_ns)
        station.store.finish(tasks)


def forget_misdated(store: Store, bridge: Bridge, now_ns: int) -> None:
    """Begin again in the present. The misdated results would be the newest for ever; their samples stay."""
    with store.transaction():
        _begin_reference(store, bridge, now_ns)
        for part, empty in (("tracks", Tracks()), ("trend", TrendState()), ("survey", Progress())):
            store.save(bridge.name, part, empty)
        store.remove_after(bridge.name, (Kind.WINDOW, Kind.TREND, Kind.POSTERIOR, Kind.DAMAGE), now_ns)


def _begin_reference(store: Store, bridge: Bridge, now_ns: int) -> None:
    """Begin a new reference period. The old one's state is kept, under names that end with its date."""
    name = bridge.name
    with store.transaction():
        progress, knowledge = load_progress(store, name), load_knowledge(store, name)
        old = {"trend": store.load(name, "trend", TrendState), "survey": progress, "knowledge": knowledge}
        for part, state in old.items():
            store.save(name, f"{part} until {format_time(now_ns)}", state)
        # The time stays, so that a backlog from before cannot enter the new reference.
        store.save(name, "trend", TrendState(time_ns=store.load(name, "trend", TrendState).time_ns))
        store.save(name, "survey", Progress(batch=Batch(end_ns=progress.batch.end_ns)))
        store.save(
            name, "knowledge", for_new_baseline(knowledge, recorded(store, name, "repair", Repair), now_ns)
        )
        amend(store, name, trend="learning", change=False, damage=False)
        request_estimates(store, bridge, "new baseline", now_ns)
        refit.request_if_changed(store, bridge)


def note_repair(station: Station, _runner: Runner, bridge: Bridge, tasks: list[Task]) -> None:
    """Evidence from before a repair must not count towards a finding after it."""
    store = station.store
    with store.transaction():
        progress = load_progress(store, bridge.name).interrupted()
        store.save(bridge.name, "survey", replace(progress, persistence=Persistence(), event=None))
        store.finish(tasks)
