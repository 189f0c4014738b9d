"""Time-domain decomposition (Kim et al. 2005, as in Huang 2010), in bands found by SSI."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spanwatch.core.modes import Mode, mac
from spanwatch.identification.decomposition.bell import Bell, band_shape, isolate_mode
from spanwatch.identification.decomposition.bias import Preliminary, remove_bias
from spanwatch.identification.result import Picked, Rejected
from spanwatch.identification.spectrum import Spectrum

_FIT_REACH, _SHAPE_REACH = 10.0, 2.0  # half-widths on each side


def decompose_in_time(spectrum: Spectrum, picked: Picked, rng: np.random.Generator) -> Picked:
    """Estimate each mode anew from its band. A mode that does not dominate its band is rejected."""
    bells = bells_around(spectrum, picked.modes)
    isolated = [isolate_mode(spectrum, bell, rng) for bell in bells]
    model = preliminary(picked.modes, [peak for _, peak in isolated])
    adjusted = remove_bias([mode for mode, _ in isolated], bells, model, rng)
    modes, rejected = [], list(picked.rejected)
    for guide, (raw, _), mode in zip(picked.modes, isolated, adjusted, strict=True):
        reach_hz = guide.damping_ratio * guide.frequency_hz + 3 * guide.frequency_sd_hz
        if mac(guide.shape, raw.shape) < 0.7 or abs(mode.frequency_hz - guide.frequency_hz) > reach_hz:
            rejected.append(
                Rejected(guide.frequency_hz, guide.damping_ratio, "it does not dominate its band")
            )
        else:
            modes.append(replace(mode, quality={**guide.quality, **mode.quality}))
    return Picked(modes, rejected, picked.poles)


def with_agreement(spectrum: Spectrum, picked: Picked) -> Picked:
    """Add to each mode's quality how well the decomposition's shape agrees with its own."""
    modes = [
        replace(
            mode, quality={**mode.quality, "tdd_mac": mac(mode.shape, band_shape(spectrum, *bell.shape_hz))}
        )
        for mode, bell in zip(picked.modes, bells_around(spectrum, picked.modes), strict=True)
    ]
    return replace(picked, modes=modes)


def bells_around(spectrum: Spectrum, modes: Sequence[Mode]) -> list[Bell]:
    """Give each of the ascending modes a band that stops short of its neighbours."""
    hz = [0.0, *(mode.frequency_hz for mode in modes), np.inf]
    bells = []
    for below, mode, above in zip(hz, modes, hz[2:], strict=False):
        centre = mode.frequency_hz
        half_width = max(mode.damping_ratio * centre, spectrum.line_hz)
        room = np.array([centre - below, above - centre]) / 2
        fit = np.maximum(np.minimum(room, _FIT_REACH * half_width), 4 * spectrum.line_hz)
        shape = np.maximum(np.minimum(0.7 * room, _SHAPE_REACH * half_width), 3 * spectrum.line_hz)
        top = spectrum.rate_hz / 2
        fit_hz, shape_hz = (
            (centre - float(side[0]), min(centre + float(side[1]), top)) for side in (fit, shape)
        )
        bells.append(Bell(centre, mode.damping_ratio, fit_hz, shape_hz))
    return bells


def preliminary(modes: Sequence[Mode], peaks: Sequence[float]) -> Preliminary:
    return Preliminary(
        np.array([mode.frequency_hz for mode in modes]),
        np.array([mode.damping_ratio for mode in modes]),
        np.array(peaks),
        np.array([mode.shape / np.linalg.norm(mode.shape) for mode in modes]),
    )
