"""The embedded broker, for a site that has none. It keeps its queue in memory only."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from spanwatch.core.site.connections import LOOPBACK, Mqtt
from spanwatch.ingest.mqtt import BrokerError

# Above the packet limit, so that an oversized packet is counted and explained, not cut off.
_LARGEST_PAYLOAD = 16_000_000


@contextmanager
def embedded_broker(settings: Mqtt) -> Iterator[Callable[[], object]]:
    """Run the broker if the site names no host. Yields a function that restarts it if it has died."""
    if settings.host is not None:
        yield lambda: None
        return
    from iotcore import Broker

    broker = Broker(port=settings.port, listen=LOOPBACK, max_payload_size=_LARGEST_PAYLOAD)

    def ensure_running() -> None:
        try:
            broker.start(timeout=60)
        except (OSError, RuntimeError) as error:
            raise BrokerError(
                f"the embedded broker cannot listen on {LOOPBACK}:{settings.port} ({error}). "
                "Choose another [mqtt] port, or give the host of the broker that is there."
            ) from None

    ensure_running()
    try:
        yield ensure_running
    finally:
        broker.stop()
