"""What `spanwatch check` tries, and how each attempt ends."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from spanwatch.core.bridge import Bridge, load_bridge
from spanwatch.core.capabilities import missing
from spanwatch.core.errors import InputError, NotConfiguredError, SpanwatchError
from spanwatch.core.settings import Secret, Settings
from spanwatch.core.site import Site
from spanwatch.core.spelling import listing, suggestion

Outcome = Literal["ok", "not configured", "warning", "failed"]

_GAINS = {
    "identification": "modes and their trend",
    "updating": "the members' stiffness",
    "localisation": "where damage lies",
    "drift": "pier drift in earthquakes",
    "reliability": "the reliability index",
    "forecast": "the remaining life",
}


@dataclass(frozen=True)
class Finding:
    subject: str
    topic: str
    outcome: Outcome
    text: str


def _attempt(subject: str, topic: str, action: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, topic, "ok", action())
    except NotConfiguredError as error:
        return Finding(subject, topic, "not configured", str(error))
    except (SpanwatchError, OSError) as error:
        return Finding(subject, topic, "failed", str(error))


def check_site(site: Site, offline: bool) -> Iterator[Finding]:
    yield _attempt("site", "data folder", partial(_data_folder, site.data_dir))
    if secrets := list(_secrets(site)):
        yield _attempt(
            "site", "secrets", lambda: f"all {len([secret.reveal() for secret in secrets])} can be read"
        )
    if not offline:
        from spanwatch.ingest import mqtt
        from spanwatch.store import influx

        yield _attempt("site", "broker", partial(mqtt.probe, site.mqtt))
        if site.influxdb:
            yield _attempt("site", "InfluxDB", partial(influx.probe, site.influxdb))
    if site.influxdb is None:
        yield Finding(
            "site", "InfluxDB", "not configured", "for Grafana's dashboards, add [influxdb] with url"
        )
    if not site.notify:
        yield Finding(
            "site", "alerts", "not configured", "to tell anyone of an earthquake or damage, add [[notify]]"
        )


def _data_folder(folder: Path) -> str:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is no folder that can be written to")
    return f"{folder} {'can be written to' if existing == folder else 'will be created'}"


def _secrets(value: object) -> Iterator[Secret]:
    if isinstance(value, Secret):
        yield value
    elif isinstance(value, Settings | tuple):
        for item in vars(value).values() if isinstance(value, Settings) else value:
            yield from _secrets(item)


def load_each(files: list[Path]) -> tuple[list[Bridge], list[Finding]]:
    """Load every bridge file, so that one fault does not hide the next."""
    bridges: dict[str, Bridge] = {}
    findings = []
    for file in files:
        try:
            bridge = load_bridge(file)
            if bridge.name in bridges:
                raise InputError(f"{file}: the name {bridge.name!r} is taken by {bridges[bridge.name].file}")
            bridges[bridge.name] = bridge
        except InputError as error:
            findings.append(Finding(file.name, "file", "failed", str(error)))
    return list(bridges.values()), findings


def check_bridge(bridge: Bridge) -> Iterator[Finding]:
    counts = (
        f"{len(bridge.channels(role))} {role}"
        for role in ("structure", "ground", "temperature")
        if bridge.channels(role)
    )
    yield Finding(bridge.name, "file", "ok", f"valid; sensors: {', '.join(counts) or 'none'}")
    yield from _check_sensors(bridge)
    try:
        bridge.check_drift_pairs()
    except InputError as error:
        yield Finding(bridge.name, "drift", "failed", str(error))
    lacking = missing(bridge)
    if bridge.model:
        yield from _check_model(bridge)
    for pier in bridge.piers:
        yield _attempt(bridge.name, f"pier {pier.name}", partial(_capacity, bridge, pier.name))
    if bridge.hazard:
        yield _attempt(bridge.name, "hazard", partial(_hazard, bridge))
    for hint in dict.fromkeys(lacking.values()):
        stages = [stage for stage in lacking if lacking[stage] == hint]
        gains = " and ".join(_GAINS.get(stage, stage) for stage in stages)
        yield Finding(bridge.name, ", ".join(stages), "not configured", f"for {gains}, {hint}")


def _check_sensors(bridge: Bridge) -> Iterator[Finding]:
    if not any(sensor.role == "ground" and sensor.direction != "vertical" for sensor in bridge.sensors):
        text = 'for PGA and spectra in earthquakes, add horizontal [[sensors]] with role = "ground"'
        yield Finding(bridge.name, "ground motion", "not configured", text)
    if not bridge.channels("temperature"):
        text = 'to tell weather from damage better, add [[sensors]] with role = "temperature"'
        yield Finding(bridge.name, "temperature", "not configured", text)
    channels = [sensor.channel for sensor in bridge.sensors]
    for device in bridge.devices:
        for channel in device.channels.values():
            if channel not in channels:
                text = (
                    f"{device.topic} feeds {channel!r}, which is no sensor; {suggestion(channel, channels)}"
                )
                yield Finding(bridge.name, "devices", "failed", text)


def _check_model(bridge: Bridge) -> Iterator[Finding]:
    from spanwatch.structure import linear_model

    def describe() -> str:
        model = linear_model(bridge)
        frequencies = ", ".join(f"{frequency:.3g}" for frequency in model.modes(count=4).frequencies_hz)
        return f"first modes at {frequencies} Hz; parameters {listing(model.names, 8)}"

    yield (built := _attempt(bridge.name, "model", describe))
    unmodelled = linear_model(bridge).unmodelled if built.outcome == "ok" else {}
    for reason in dict.fromkeys(unmodelled.values()):
        channels = listing(channel for channel in unmodelled if unmodelled[channel] == reason)
        yield Finding(bridge.name, "model", "warning", f"updating leaves out {channels}: {reason}")


def _capacity(bridge: Bridge, pier: str) -> str:
    from spanwatch.core.condition import Condition
    from spanwatch.reliability.capacity import pier_capacity

    capacity = pier_capacity(bridge, pier, Condition(time_ns=time.time_ns()))
    found = (
        f"drift capacity {capacity.drift_capacity:.1%}, shear capacity {capacity.shear_capacity_kn:,.0f} kN"
    )
    return "; ".join((found, *capacity.warnings))


def _hazard(bridge: Bridge) -> str:
    from spanwatch.reliability.hazard import load_hazard

    return f"Sa(1 s) is {float(load_hazard(bridge).sa_g(1.0, 1 / 475)):.2g} g once in 475 years"
