"""What CSMIP itself computed from its records: velocities, displacements and Volume 3 spectra."""

import re
import zipfile
from dataclasses import dataclass
from functools import cache

import numpy as np

from spanwatch.core.record import Record

_SERIES = re.compile(r"^\s*(\d+) points of (accel|veloc|displ) data equally spaced at\s+([\d.]+)", re.I)


@dataclass
class Channel:
    rate_hz: float = 0.0
    accel: np.ndarray = None  # SI, like the next two
    veloc: np.ndarray = None
    displ: np.ndarray = None
    periods_s: np.ndarray = None
    sa_g: np.ndarray = None  # at 5 % damping


def _numbers(lines, count):
    rows = (line.rstrip().replace("E ", "E+") for line in lines[: -(-count // 8)])
    return np.array([float(row[at : at + 10]) for row in rows for at in range(0, len(row), 10)])[:count]


def _read_block(lines, channels):
    head = "\n".join(lines[:12])
    number = re.search(r"sta chn:\s*(\d+)", head, re.I) or re.search(r"chan\s+(\d+):", head, re.I)
    channel = channels.setdefault(number[1], Channel())
    for at, line in enumerate(lines):
        if found := _SERIES.match(line):
            channel.rate_hz = 1 / float(found[3])
            setattr(channel, found[2].lower(), _numbers(lines[at + 1 :], int(found[1])) / 100)
        elif line.lower().startswith("fourier amplitude spectra in"):
            channel.periods_s = _numbers(lines[at - 13 :], 100)
        elif re.match(r"damping =\s*0?\.05\. data", line, re.I):
            channel.sa_g = _numbers(lines[at + 27 :], 100)


@cache
def agency_channels(archive):
    channels = {}
    with zipfile.ZipFile(archive) as files:
        for name in files.namelist():
            if name.lower().endswith((".v2", ".v3")):
                for block in re.split(r"(?m)^/&.*\n?", files.read(name).decode("latin-1")):
                    if len(block) > 1000:
                        _read_block(block.splitlines(), channels)
    return channels


def agency_record(archive):
    channels = agency_channels(archive)
    count = min(len(channel.accel) for channel in channels.values())
    samples = np.column_stack([channel.accel[:count] for channel in channels.values()])
    return Record(samples, next(iter(channels.values())).rate_hz, tuple(channels))
