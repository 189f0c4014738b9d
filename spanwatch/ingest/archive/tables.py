"""The archive's stored format."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import orjson

from spanwatch.core.record import Record
from spanwatch.core.times import SECOND_NS

VERSION_1 = """
CREATE TABLE pieces (
    bridge TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, rate_hz REAL NOT NULL,
    channels TEXT NOT NULL, samples BLOB NOT NULL);
CREATE INDEX pieces_by_time ON pieces (bridge, end_ns, start_ns);
CREATE TABLE temperatures (
    bridge TEXT, time_ns INTEGER, channel TEXT, celsius REAL NOT NULL,
    PRIMARY KEY (bridge, time_ns, channel)) WITHOUT ROWID;
CREATE TABLE streams (
    bridge TEXT PRIMARY KEY, samples INTEGER NOT NULL DEFAULT 0, rejected INTEGER NOT NULL DEFAULT 0,
    data_ns INTEGER, packet_ns INTEGER, packet_s REAL NOT NULL DEFAULT 0, replay INTEGER NOT NULL DEFAULT 1
    ) WITHOUT ROWID;
CREATE TABLE windows (
    bridge TEXT, start_ns INTEGER, end_ns INTEGER, channel_s REAL NOT NULL, touched_ns INTEGER NOT NULL,
    live INTEGER NOT NULL, waiting INTEGER NOT NULL DEFAULT 1,
    PRIMARY KEY (bridge, start_ns, end_ns)) WITHOUT ROWID;
CREATE INDEX windows_waiting ON windows (bridge, start_ns) WHERE waiting;
CREATE INDEX windows_done ON windows (end_ns) WHERE NOT waiting;
CREATE TABLE stirs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, bridge TEXT NOT NULL, start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL, received_ns INTEGER NOT NULL, live INTEGER NOT NULL);
CREATE INDEX stirs_by_time ON stirs (bridge, start_ns);
CREATE TABLE kept (
    bridge TEXT, end_ns INTEGER, start_ns INTEGER, PRIMARY KEY (bridge, end_ns, start_ns)) WITHOUT ROWID;
CREATE TABLE rejects (
    id INTEGER PRIMARY KEY, bridge TEXT NOT NULL, received_ns INTEGER NOT NULL, topic TEXT NOT NULL,
    reason TEXT NOT NULL, payload BLOB NOT NULL);
CREATE INDEX rejects_by_bridge ON rejects (bridge, id)
"""

# Single precision holds all of a 24-bit converter's resolution.
SAMPLE_TYPE = np.dtype("<f4")
# No stored piece is longer, which bounds every search by time.
LONGEST_PIECE_NS = 60 * SECOND_NS


class Stream(NamedTuple):
    """What has arrived for one bridge."""

    samples: int = 0
    rejected: int = 0
    data_ns: int | None = None  # how far data time has come
    packet_ns: int | None = None  # when the last packet arrived
    packet_s: float = 0.0  # how long that packet was
    replay: bool = True  # no live packet has ever arrived


class Window(NamedTuple):
    bridge: str
    start_ns: int
    end_ns: int
    channel_s: float  # seconds of samples, summed over channels
    touched_ns: int  # when its last samples arrived
    live: bool  # some of it is no replay


class Stir(NamedTuple):
    """A packet that may hold shaking, and that the trigger has not finished with."""

    id: int
    bridge: str
    start_ns: int
    end_ns: int
    received_ns: int
    live: bool


@lru_cache(maxsize=4096)
def channels_text(channels: tuple[str, ...]) -> str:
    return orjson.dumps(channels).decode()


@lru_cache(maxsize=4096)
def channel_names(text: str) -> tuple[str, ...]:
    return tuple(orjson.loads(text))


def piece_from(start_ns: int, rate_hz: float, channels: str, samples: bytes) -> Record:
    names = channel_names(channels)
    values = np.frombuffer(samples, SAMPLE_TYPE).reshape(-1, len(names)).astype(np.float64)
    return Record(values, rate_hz, names, start_ns)
