"""Give one event its verdict. Whatever fails, a verdict goes out."""

from contextlib import suppress
from dataclasses import replace

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.degradation import Degradation
from spanwatch.core.errors import SpanwatchError
from spanwatch.core.fragility import load_fragility
from spanwatch.core.record import Record
from spanwatch.core.serial import Json
from spanwatch.earthquake.assessment import assess
from spanwatch.earthquake.trigger import Detection
from spanwatch.earthquake.verdict import sterner
from spanwatch.service import logs
from spanwatch.service.events.ledger import Entry
from spanwatch.service.events.revisions import record_verdict
from spanwatch.service.knowledge import monitored_condition
from spanwatch.service.station import Station
from spanwatch.service.workers import Runner, StoppingError


def _assess(
    bridge: Bridge, record: Record, condition: Condition, detection: Detection
) -> tuple[Json, tuple[Degradation, ...]]:
    assessment = assess(bridge, record, condition, detection)
    return assessment.summary(), assessment.degradation


def _condition(station: Station, bridge: Bridge) -> tuple[Condition, str | None]:
    """Return what is known of the bridge or, if that cannot be read, the bridge as drawn and the reason."""
    condition, doubt = Condition(), None
    try:
        condition = monitored_condition(station.store, bridge)
    except Exception as error:
        logs.warning("cannot read the bridge's condition", trace=True, bridge=bridge.name)
        doubt = f"Earlier damage is not counted, as its record cannot be read: {error}"
    # A damaged fragility file stops the reliability stage, which reports it, but never a verdict.
    with suppress(Exception):
        condition = replace(condition, fragility=load_fragility(bridge))
    return condition, doubt


def judge(
    station: Station,
    runner: Runner,
    bridge: Bridge,
    record: Record,
    detection: Detection,
    entry: Entry,
    live: bool,
) -> None:
    try:
        condition, doubt = _condition(station, bridge)
        try:
            with station.metrics.timing("earthquake"):
                summary, degradation = runner.call(_assess, bridge, record, condition, detection)
            entry = replace(entry, degradation=degradation)
        except SpanwatchError as error:
            summary = {"verdict": "unknown", "reasons": [f"The assessment failed: {error}"]}
        if doubt:
            summary |= {
                "verdict": sterner(summary["verdict"], "unknown"),
                "reasons": [*summary["reasons"], doubt],
            }
        record_verdict(station, bridge, entry, summary, live)
    except StoppingError:
        return
    except Exception:
        # The event's stirs are still there, so the watch asks again.
        logs.warning("cannot store a verdict yet", trace=True, bridge=bridge.name)
