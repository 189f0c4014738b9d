"""What monitoring has learnt of a bridge's stiffness, and the condition that follows from all records."""

import time
from dataclasses import dataclass
from typing import TypeVar

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.fieldwork import LocalTest, Repair
from spanwatch.core.posterior import Posterior, SegmentFinding
from spanwatch.core.serial import restore
from spanwatch.core.times import DAY_NS, YEAR_NS
from spanwatch.service.events.ledger import load_ledger
from spanwatch.store import Kind, Store

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Change:
    """A lasting departure from the baseline. It is held still, so that noise does not move beta."""

    observed_ns: int
    posterior: Posterior | None = None
    segments: tuple[SegmentFinding, ...] = ()


@dataclass(frozen=True, eq=False)
class Knowledge:
    baseline: Posterior | None = None
    latest: Posterior | None = None  # where sequential updating goes on from
    change: Change | None = None
    # A loss that was there when a new baseline was accepted. The modes no longer show it, but it remains.
    inherited: Change | None = None
    # For each month: its start, the mean stiffness as a share of the baseline's, and the number of surveys.
    stiffness: tuple[tuple[int, float, int], ...] = ()


def load_knowledge(store: Store, bridge: str) -> Knowledge:
    return store.load(bridge, "knowledge", Knowledge)


def recorded(store: Store, bridge: str, action: str, kind: type[T]) -> tuple[T, ...]:
    """Return what engineers have recorded of one sort, oldest first."""
    actions = store.history(bridge, Kind.ACTION)
    return tuple(restore(kind, each.data) for each in actions if each.data["action"] == action)


def monitored_condition(store: Store, bridge: Bridge) -> Condition:
    knowledge, degradation = load_knowledge(store, bridge.name), load_ledger(store, bridge.name).degradation()
    tests = recorded(store, bridge.name, "test", LocalTest)
    repairs = recorded(store, bridge.name, "repair", Repair)
    change = knowledge.change or knowledge.inherited
    dates = [each.time_ns for records in (degradation, tests, repairs) for each in records]
    # Whole days, so that unchanged inputs give the same beta.
    now_ns = max([time.time_ns() // DAY_NS * DAY_NS, *dates, change.observed_ns if change else 0])
    return Condition(
        time_ns=now_ns,
        baseline=knowledge.baseline,
        posterior=(change and change.posterior) or knowledge.baseline,
        segments=change.segments if change else (),
        observed_ns=change.observed_ns if change else None,
        degradation=degradation,
        tests=tests,
        repairs=repairs,
        stiffness_history=tuple(
            ((now_ns - month) / YEAR_NS, share) for month, share, _ in knowledge.stiffness
        ),
    )
