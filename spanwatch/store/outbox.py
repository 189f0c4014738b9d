"""Notifications that are owed, kept until each target has taken them."""

from collections.abc import Iterable
from typing import NamedTuple

import orjson

from spanwatch.core.notification import Notification
from spanwatch.core.serial import restore
from spanwatch.core.times import SECOND_NS
from spanwatch.store.results import Store, dump

_LONGEST_WAIT_S = 60


class Delivery(NamedTuple):
    target: str
    notification: Notification
    attempts: int


def enqueue(store: Store, notification: Notification, targets: Iterable[str]) -> None:
    """Owe a notification to its targets. One with the same id is never owed twice."""
    for target in targets:
        store.rows(
            "INSERT OR IGNORE INTO notifications (id, target, bridge, data, due_ns) VALUES (?, ?, ?, ?, 0)",
            (notification.id, target, notification.bridge, dump(notification)),
        )


def due(store: Store, now_ns: int, limit: int = 500) -> list[Delivery]:
    """Return what may be tried now: first attempts before retries, each in the order of its cause."""
    rows = store.rows(
        "SELECT target, data, attempts FROM notifications WHERE due_ns <= ? ORDER BY due_ns, rowid LIMIT ?",
        (now_ns, limit),
    )
    return [
        Delivery(target, restore(Notification, orjson.loads(data)), tries) for target, data, tries in rows
    ]


def settle(store: Store, delivery: Delivery, error: str | None, now_ns: int) -> None:
    """Record an attempt. A failed one is due again after a wait that doubles, up to a minute."""
    wait_s = min(2 ** min(delivery.attempts, 10), _LONGEST_WAIT_S)
    store.rows(
        "UPDATE notifications SET attempts = attempts + 1, due_ns = ?, error = ? WHERE id = ? AND target = ?",
        (now_ns + wait_s * SECOND_NS if error else None, error, delivery.notification.id, delivery.target),
    )


def withdraw(store: Store, delivery: Delivery, reason: str) -> None:
    store.rows(
        "UPDATE notifications SET due_ns = NULL, error = ? WHERE id = ? AND target = ?",
        (reason, delivery.notification.id, delivery.target),
    )


def waiting(store: Store) -> int:
    return int(store.rows("SELECT count(*) FROM notifications WHERE due_ns IS NOT NULL")[0][0])


def failure(store: Store, bridge: str) -> str | None:
    """Return the error of the bridge's oldest notification that is still being retried."""
    rows = store.rows(
        "SELECT error FROM notifications WHERE due_ns > 0 AND bridge = ? ORDER BY rowid LIMIT 1", (bridge,)
    )
    return rows[0][0] if rows else None
