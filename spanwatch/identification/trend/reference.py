"""The windows of the reference period, thinned so that they stay small however long it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.identification.trend.climate import DELAYS_H, Climate

_MOST_ROWS = 320
_MOST_LABELS = 20


@dataclass(frozen=True, eq=False)
class History:
    """What a baseline is learnt from. NaN stands for what was not measured."""

    labels: tuple[str, ...]
    thermometers: tuple[str, ...]
    windows: FloatArray  # each row's number in time
    levels: FloatArray  # rows by labels: log of the frequency in Hz
    celsius: FloatArray  # rows by thermometers by delays


@dataclass(frozen=True)
class Row:
    window: int
    hz: Mapping[str, float]
    celsius: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True)
class Reference:
    rows: tuple[Row, ...] = ()
    windows: int = 0  # all that were offered
    stride: int = 1
    start_ns: int | None = None
    typical_sd: Mapping[str, float] = field(default_factory=dict)  # running, as a share of the frequency

    def adding(
        self, hz: Mapping[str, float], sd: Mapping[str, float], climate: Climate, time_ns: int
    ) -> "Reference":
        """Add a window. Rows are kept in pairs, whose differences tell noise from slow change."""
        rows, stride = self.rows, self.stride
        if self.windows // 2 % stride == 0:
            surest = sorted(hz, key=lambda label: sd[label])[:_MOST_LABELS]
            celsius = {name: tuple(round(c, 2) for c in values) for name, values in climate.fresh().items()}
            rows += (Row(self.windows, {label: float(f"{hz[label]:.6g}") for label in surest}, celsius),)
        if len(rows) > _MOST_ROWS:
            stride *= 2
            rows = tuple(row for row in rows if row.window // 2 % stride == 0)
        typical = {
            label: self.typical_sd[label] for row in rows for label in row.hz if label in self.typical_sd
        }
        typical |= {label: 0.9 * typical.get(label, share) + 0.1 * share for label, share in sd.items()}
        return Reference(
            rows, self.windows + 1, stride, time_ns if self.start_ns is None else self.start_ns, typical
        )

    def history(self) -> History:
        labels = tuple(dict.fromkeys(label for row in self.rows for label in row.hz))
        thermometers = tuple(dict.fromkeys(name for row in self.rows for name in row.celsius))
        unread = (np.nan,) * len(DELAYS_H)
        celsius = [[row.celsius.get(name, unread) for name in thermometers] for row in self.rows]
        return History(
            labels,
            thermometers,
            np.array([row.window for row in self.rows], float),
            np.log([[row.hz.get(label, np.nan) for label in labels] for row in self.rows]),
            np.array(celsius, float).reshape(len(self.rows), len(thermometers), len(DELAYS_H)),
        )
