"""Choose the bridge and the decoder for a message by its topic."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from spanwatch.core.bridge import Bridge
from spanwatch.core.bridge.devices import Device
from spanwatch.core.record import Packet, TemperatureReading
from spanwatch.ingest.decoders import mapping, miniseed, native, openeew, sparkplug, wilow
from spanwatch.ingest.decoders.block import Decoder, PacketError
from spanwatch.ingest.decoders.route import Route

_MOST_TOPICS = 50_000
_LONGEST_KEPT_TOPIC = 300


class Router:
    """Decodes the messages of these bridges. Several bridges may listen to one device."""

    def __init__(self, bridges: Iterable[Bridge]) -> None:
        self._own: dict[str, Route] = {}
        self._devices: dict[str, list[Route]] = defaultdict(list)
        self._names: set[str] = set()
        for bridge in bridges:
            self._names.add(bridge.name)
            moving, thermal = bridge.channels(), bridge.channels("temperature")
            self._own[f"spanwatch/{bridge.name}/acceleration"] = Route(
                bridge, native.decode_acceleration, moving
            )
            self._own[f"spanwatch/{bridge.name}/temperature"] = Route(
                bridge, native.decode_temperature, thermal
            )
            for device in bridge.devices:
                topic = sparkplug.with_births(device.topic) if device.decoder == "sparkplug" else device.topic
                self._devices[topic].append(Route(bridge, _decoder(device), moving + thermal, device))
        self._wildcards = [topic for topic in self._devices if "+" in topic or "#" in topic]
        self._seen: dict[str, tuple[list[Route], str]] = {}

    def topics(self) -> list[str]:
        """Return the filters to subscribe to. In MQTT, `a/#` covers `a` itself."""
        own = [f"{topic}/#" for topic in self._own]
        return own + [topic for topic in self._devices if "/".join(topic.split("/")[:3]) not in self._own]

    def decode(self, topic: str, payload: bytes, received_ns: int) -> list[Packet | TemperatureReading]:
        """Return what a message holds for the listed channels, or raise `PacketError`."""
        routes, source = self._seen.get(topic) or self._find(topic)
        decoded: list[Packet | TemperatureReading] = []
        refusal = None
        for route in routes:
            try:
                decoded += route.decode(topic, payload, received_ns, source)
            except PacketError as error:
                refusal = PacketError(str(error), route.bridge)
        # One bridge's settings must not cost another its data.
        if refusal and not decoded:
            raise refusal
        return decoded

    def _find(self, topic: str) -> tuple[list[Route], str]:
        """Return a topic's routes, and the name of the device behind it."""
        filters = [
            topic,
            *(pattern for pattern in self._wildcards if pattern != topic and _matches(pattern, topic)),
        ]
        routes, source = [route for pattern in filters for route in self._devices.get(pattern, ())], topic
        if not routes:
            levels = topic.split("/", 3)
            if (own := self._own.get("/".join(levels[:3]))) is None:
                named = levels[1] if levels[0] == "spanwatch" and len(levels) > 1 else None
                raise PacketError(
                    f"nothing listens to {topic[:100]!r}", named if named in self._names else None
                )
            routes, source = [own], "".join(levels[3:])
        found = routes, source[:_LONGEST_KEPT_TOPIC]
        if len(topic) <= _LONGEST_KEPT_TOPIC:
            if len(self._seen) >= _MOST_TOPICS:
                self._seen.clear()
            self._seen[topic] = found
        return found


def _matches(pattern: str, topic: str) -> bool:
    wanted, levels = pattern.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )


def _decoder(device: Device) -> Decoder:
    match device.decoder:
        case "spanwatch":
            return native.decode_acceleration
        case "miniseed":
            return miniseed.decode
        case "openeew":
            return openeew.decode
        case "wilow":
            return wilow.decode
        case "sparkplug":
            return sparkplug.Session(device).decode
        case "json":
            return partial(mapping.decode, device)
