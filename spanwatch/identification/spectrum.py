"""A screened record beside its Fourier transform: what every method starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from spanwatch.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    SingleArray,
    SingleComplexArray,
)

FEWEST_CYCLES = 12  # a slower mode cannot be told from drift


@dataclass(frozen=True, eq=False)
class Spectrum:
    samples: SingleArray  # channels by samples, faded at the ends and gaps
    lines: SingleComplexArray  # channels by spectral lines
    rate_hz: float
    scales: FloatArray  # m/s2 for one unit of each channel
    gap_window: SingleArray | None  # None without gaps

    @property
    def duration_s(self) -> float:
        return float(self.samples.shape[1] / self.rate_hz)

    @property
    def line_hz(self) -> float:
        return float(self.rate_hz / (2 * (self.lines.shape[1] - 1)))

    @cached_property
    def power(self) -> SingleArray:
        """The periodogram, summed over the channels."""
        parts = self.lines.view(np.float32)
        squares = np.einsum("ij,ij->j", parts, parts)
        return np.asarray(squares[::2] + squares[1::2])

    @cached_property
    def coarse(self) -> tuple[IntArray, FloatArray]:
        """The edges of groups of lines that are 5 % wide, and the channels' covariance in each."""
        edges = self.proportional_edges(0.05, 12)
        return edges, self.covariances(edges)

    def without(self, dropped: BoolArray) -> "Spectrum":
        """Return the spectrum of the other channels."""
        return replace(
            self, samples=self.samples[~dropped], lines=self.lines[~dropped], scales=self.scales[~dropped]
        )

    def line(self, frequency_hz: float) -> int:
        """Return the line nearest to a frequency, held within the spectrum."""
        return min(max(round(frequency_hz / self.line_hz), 1), self.lines.shape[1] - 1)

    def between(self, low_hz: float, high_hz: float) -> tuple[FloatArray, SingleComplexArray]:
        """Return the frequencies in a band, and the channels' lines there: an ideal band-pass filter."""
        first, last = self.line(low_hz), self.line(high_hz)
        return np.arange(first, last + 1, dtype=np.float64) * self.line_hz, self.lines[:, first : last + 1]

    def covariances(self, edges: IntArray) -> FloatArray:
        """Return the real part of the channels' mean cross-spectrum between each pair of lines."""
        parts = self.lines.view(np.float32)
        groups = (parts[:, 2 * first : 2 * last] for first, last in pairwise(edges))
        return np.array([group @ group.T / (group.shape[1] / 2) for group in groups], float)

    def proportional_edges(self, width: float, fewest: int) -> IntArray:
        """Return edges of groups of lines, each `width` times its frequency wide, or `fewest` lines."""
        edges = [FEWEST_CYCLES // 2]
        while (following := edges[-1] + max(round(width * edges[-1]), fewest)) < self.lines.shape[1]:
            edges.append(following)
        return np.array(edges)

    def singular_values(self, edges: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the groups' frequencies and their three largest singular values, in (m/s2)^2/Hz."""
        density = 2 / (self.rate_hz * self.samples.shape[1]) * np.outer(self.scales, self.scales)
        values = np.linalg.eigvalsh(self.covariances(edges) * density)[:, ::-1][:, :3]
        return (edges[:-1] + edges[1:] - 1) / 2 * self.line_hz, values


def transform(samples: SingleArray) -> SingleComplexArray:
    """Return the lines of channels by samples, padded to an even length that transforms quickly."""
    length = 2 * fft.next_fast_len((samples.shape[1] + 1) // 2, real=True)
    return np.asarray(fft.rfft(samples, length, axis=1))
