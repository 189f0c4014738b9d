"""Steady tones from machinery: find them as lines too narrow for any mode, and subtract them."""

from dataclasses import replace

import numpy as np

from spanwatch.core.arrays import SingleArray
from spanwatch.identification.spectrum import FEWEST_CYCLES, Spectrum, transform

_GROUP = 32  # lines that share a background level
_SUSPECT = 12.0  # times the background
_REACH = 6  # lines on each side, against which a tone is judged
_MOST_TONES = 24
_OFFSETS = np.linspace(-0.7, 0.7, 141)  # of a line


def remove_tones(spectrum: Spectrum, window: SingleArray) -> tuple[Spectrum, list[float]]:
    """Return the spectrum without its steady tones, and their frequencies in Hz.

    A tone on top of a mode would otherwise pull the mode's frequency and hide its damping.
    """
    tones_hz = [hz for line in _suspects(spectrum) if (hz := _tone_hz(spectrum, line)) is not None]
    if not tones_hz:
        return spectrum, []
    count = spectrum.samples.shape[1]
    ramp = np.linspace(-1, 1, count, dtype=np.float32)  # takes up what error the frequency has
    samples = spectrum.samples.copy()
    for tone_hz in tones_hz:
        phase = (2 * np.pi * (tone_hz / spectrum.rate_hz * np.arange(count) % 1)).astype(np.float32)
        cosine, sine = window * np.cos(phase), window * np.sin(phase)
        basis = np.array([cosine, sine, ramp * cosine, ramp * sine])
        samples -= np.linalg.lstsq(basis @ basis.T, basis @ samples.T, rcond=1e-5)[0].T @ basis
    return replace(spectrum, samples=samples, lines=transform(samples)), sorted(tones_hz)


def _suspects(spectrum: Spectrum) -> list[int]:
    power = spectrum.power[: len(spectrum.power) // _GROUP * _GROUP].reshape(-1, _GROUP)
    excess = power.max(axis=1) / np.maximum(np.sort(power, axis=1)[:, _GROUP // 2], 1e-20)
    strongest = np.argsort(-excess)[:_MOST_TONES]
    lines = [int(group * _GROUP + power[group].argmax()) for group in strongest if excess[group] > _SUSPECT]
    return [
        line
        for line in lines
        if FEWEST_CYCLES <= line < len(spectrum.power) - _REACH
        and spectrum.power[line - _REACH : line + _REACH + 1].argmax() == _REACH
    ]


def _tone_hz(spectrum: Spectrum, line: int) -> float | None:
    """Fit one sinusoid to the lines around a peak. It is a tone if next to nothing is left over."""
    around = spectrum.lines[:, line - _REACH : line + _REACH + 1].astype(complex)
    observed = around[:, _REACH].conj() @ around
    filled = spectrum.duration_s * spectrum.line_hz
    distance = filled * (_OFFSETS[:, None] - np.arange(-_REACH, _REACH + 1))
    # The faded ends shorten the record a little.
    kernels = np.sinc(0.985 * distance) * np.exp(1j * np.pi * distance)
    explained = np.abs(kernels.conj() @ observed) ** 2 / np.sum(np.abs(kernels) ** 2, axis=1)
    best = int(explained.argmax())
    left_over = (np.sum(np.abs(observed) ** 2) - explained[best]) / (2 * _REACH)
    # In a record of few cycles a lightly damped mode is nearly as narrow, so more is asked there.
    needed = 40 * max(1.0, (1000 / line) ** 2) if line > 100 else 4000
    return float((line + _OFFSETS[best]) * spectrum.line_hz) if explained[best] > needed * left_over else None
