"""A stored result as InfluxDB points. `schema` lists what they hold."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from spanwatch.core.serial import Json
from spanwatch.core.times import SECOND_NS
from spanwatch.store.kinds import Kind, Result
from spanwatch.store.line_protocol import line
from spanwatch.store.schema import MEASUREMENTS, STATE_LEVELS, VERDICT_LEVELS

_MILLISECOND_NS = 1_000_000


class Point(NamedTuple):
    measurement: str
    values: Mapping[str, Any]  # tags and fields alike; the schema picks what it names
    delay_ns: int = 0


def lines(result: Result) -> list[str]:
    """Return the result in line protocol. What is missing or not finite is left out."""
    written = []
    for name, values, delay_ns in _POINTS[result.kind](result):
        measurement = MEASUREMENTS[name]
        tags = {"bridge": result.bridge} | {tag: values[tag] for tag in measurement.tags}
        if text := line(name, tags, measurement.fields, values, result.time_ns + delay_ns):
            written.append(text)
    return written


def _window(result: Result) -> Iterator[Point]:
    data = result.data
    modes, excluded = data.get("modes") or [], data.get("excluded") or {}
    yield Point("window", data | {"modes": len(modes), "excluded": len(excluded)})
    for place, mode in enumerate(modes, 1):
        yield Point("mode", mode | {"mode": mode.get("label") or f"untracked-{place}"})
    for channel in dict.fromkeys((*data.get("channels", ()), *excluded)):
        usable = channel not in excluded
        yield Point("sensor", {"channel": channel, "usable": usable, "fault": excluded.get(channel, "")})
    for channel, celsius in (data.get("celsius") or {}).items():
        yield Point("temperature", {"channel": channel, "celsius": celsius})


def _trend(result: Result) -> Iterator[Point]:
    yield Point("trend", result.data | {"alarm": result.data.get("state") == "alarm"})


def _posterior(result: Result) -> Iterator[Point]:
    for name, values in (result.data.get("parameters") or {}).items():
        yield Point("parameter", values | {"parameter": name, "converged": result.data.get("converged")})


def segment_name(segment: Json) -> str:
    """Name a segment so that names sort along the member."""
    return f"{segment['member']} {segment['from_m']:06.1f}-{segment['to_m']:06.1f} m"


def _damage(result: Result) -> Iterator[Point]:
    confirmed = {segment_name(segment) for segment in result.data.get("confirmed") or ()}
    findings = {True: "damaged", False: "none", None: "unresolved"}
    for segment in result.data.get("segments") or ():
        name = segment_name(segment)
        extra = {"segment": name, "confirmed": name in confirmed, "finding": findings[segment.get("damaged")]}
        yield Point("damage", segment | extra)


def _event(result: Result) -> Iterator[Point]:
    data = result.data
    spectral_g, piers = data.get("sa_g") or {}, data.get("piers") or {}
    drifts = [pier["peak_drift"] for pier in piers.values() if pier.get("peak_drift") is not None]
    extra = {
        "sa_03_g": spectral_g.get("0.3"),
        "sa_10_g": spectral_g.get("1.0"),
        "peak_drift": max(drifts, default=None),
        "level": VERDICT_LEVELS.get(data.get("verdict", "unknown")),
        "reason": " ".join(data.get("reasons") or ()),
    }
    yield Point("event", data | extra)
    for name, pier in piers.items():
        yield Point("event_pier", pier | {"pier": name})


def _reliability(result: Result) -> Iterator[Point]:
    yield Point("reliability", result.data)


def _forecast(result: Result) -> Iterator[Point]:
    yield from ()


def _action(result: Result) -> Iterator[Point]:
    yield Point("action", result.data | {"recorded_by": result.data.get("by")})


def _status(result: Result) -> Iterator[Point]:
    data = result.data
    level = STATE_LEVELS[data.get("state", "unknown")]
    last_packet_ns, last_event_ns = data.get("last_packet_ns"), data.get("last_event_ns")
    trouble = [(channel, "silent") for channel in data.get("silent_channels") or ()]
    trouble += [*(data.get("sensor_faults") or {}).items(), *(data.get("failures") or {}).items()]
    extra = {name: len(data.get(name) or ()) for name in ("silent_channels", "sensor_faults", "failures")} | {
        "level": level,
        "level_when_stale": max(level, STATE_LEVELS["unknown"]),
        "hold": STATE_LEVELS[data.get("hold") or "ok"],
        "reason": " ".join(data.get("reasons") or ()),
        "data_age_s": last_packet_ns and (result.time_ns - last_packet_ns) / SECOND_NS,
        "last_event_ms": last_event_ns and last_event_ns // _MILLISECOND_NS,
        "last_packet_ms": last_packet_ns and last_packet_ns // _MILLISECOND_NS,
        "updated_ms": result.time_ns // _MILLISECOND_NS,
        "replay": bool(data.get("replay")),
        "trouble": "; ".join(f"{name}: {why}" for name, why in trouble),
    }
    yield Point("status", data | extra)


def _service(result: Result) -> Iterator[Point]:
    yield Point("service", result.data)


_POINTS: dict[Kind, Callable[[Result], Iterator[Point]]] = {
    Kind.WINDOW: _window,
    Kind.TREND: _trend,
    Kind.POSTERIOR: _posterior,
    Kind.DAMAGE: _damage,
    Kind.EVENT: _event,
    Kind.RELIABILITY: _reliability,
    Kind.FORECAST: _forecast,
    Kind.ACTION: _action,
    Kind.STATUS: _status,
    Kind.SERVICE: _service,
}
