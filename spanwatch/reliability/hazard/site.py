"""From a file's curves to the hazard on the bridge's own ground."""

from functools import lru_cache

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.bridge.hazard import Hazard, SiteClass
from spanwatch.core.errors import InputError, NotConfiguredError
from spanwatch.reliability.hazard.curves import PGA_PERIOD_S, RATES, SiteHazard
from spanwatch.reliability.hazard.files import Curve, read_curves

# The NEHRP site factors over class B, at five levels of the rock's Sa(0.2 s) and Sa(1 s).
_SHORT_LEVELS_G = (0.25, 0.5, 0.75, 1.0, 1.25)
_LONG_LEVELS_G = (0.1, 0.2, 0.3, 0.4, 0.5)
_FACTORS = {
    "A": ((0.8,) * 5, (0.8,) * 5),
    "B": ((1.0,) * 5, (1.0,) * 5),
    "C": ((1.2, 1.2, 1.1, 1.0, 1.0), (1.7, 1.6, 1.5, 1.4, 1.3)),
    "D": ((1.6, 1.4, 1.2, 1.1, 1.0), (2.4, 2.0, 1.8, 1.6, 1.5)),
    "E": ((2.5, 1.7, 1.2, 0.9, 0.9), (3.5, 3.2, 2.8, 2.4, 2.4)),
}
_LEAST_VS30: dict[SiteClass, float] = {"A": 1500, "B": 755, "C": 360, "D": 181, "E": 0}
_WEAKEST_G = 1e-5


def load_hazard(bridge: Bridge) -> SiteHazard:
    if bridge.hazard is None:
        raise NotConfiguredError(f'{bridge.file or bridge.name}: add [hazard] with curve = "FILE"')
    try:
        status = bridge.hazard.curve.stat()
    except OSError as error:
        raise InputError(
            f"{bridge.hazard.curve}: the hazard curve cannot be read: {error.strerror}"
        ) from None
    return _load(bridge.hazard, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=64)
def _load(settings: Hazard, _revision: tuple[int, int]) -> SiteHazard:
    found = read_curves(settings.curve)
    hazard = tabulate(found.curves, found.notes)
    ground = settings.curve_site_class
    if ground is None and found.vs30 is not None:
        ground = next(name for name, least in _LEAST_VS30.items() if found.vs30 >= least)
    return _on_site(hazard, ground, settings)


def tabulate(curves: tuple[Curve, ...], notes: tuple[str, ...] = ()) -> SiteHazard:
    """Put curves on one grid of rates, which keeps every given point."""
    ordered = sorted(curves, key=lambda curve: curve.period_s)
    log_rates = np.unique(np.log(np.concatenate([RATES, *(curve.annual_rate for curve in ordered)])))
    return SiteHazard(
        periods_s=np.maximum([curve.period_s for curve in ordered], PGA_PERIOD_S),
        log_rates=log_rates,
        log_sa_g=np.array([_extended(curve, log_rates) for curve in ordered]),
        given_rates=(
            max(float(curve.annual_rate[-1]) for curve in ordered),
            min(float(curve.annual_rate[0]) for curve in ordered),
        ),
        notes=notes,
    )


def _extended(curve: Curve, log_rates: FloatArray) -> FloatArray:
    """Continue each end as a power law, which overstates the hazard since real curves bend down."""
    x, y = np.log(curve.annual_rate[::-1]), np.log(curve.sa_g[::-1])
    rare = np.minimum(log_rates - x[0], 0) * (y[1] - y[0]) / (x[1] - x[0])
    frequent = np.maximum(log_rates - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])
    return np.asarray(np.clip(np.interp(log_rates, x, y) + rare + frequent, np.log(_WEAKEST_G), np.log(1e3)))


def _on_site(hazard: SiteHazard, ground: SiteClass | None, settings: Hazard) -> SiteHazard:
    notes, site, log_sa = list(hazard.notes), settings.site_class, hazard.log_sa_g
    if site is None and ground in ("A", "B", None):
        which = "does not say what ground it is for" if ground is None else "is for rock"
        notes.append(
            f"The hazard curve {which} and is used as it is. Soil shakes more: set hazard.site_class."
        )
    elif site is not None and site != ground:
        if ground not in ("A", "B", None):
            raise InputError(
                f"{settings.curve}: the curve is for site class {ground}, and only one for rock can be moved "
                f"to class {site}; use a curve for rock or for the site"
            )
        if ground is None and site != "B":
            notes.append(
                f"The hazard curve is taken to be for rock and is scaled to site class {site}. "
                "If it is for the site already, set hazard.curve_site_class."
            )
        amplified = log_sa + _log_factors(hazard, site) - _log_factors(hazard, ground or "B")
        # Soft ground's factors fall as the rock shakes harder, but rarer shaking is never weaker.
        log_sa = np.maximum.accumulate(amplified[:, ::-1], axis=1)[:, ::-1]
    return SiteHazard(hazard.periods_s, hazard.log_rates, log_sa, hazard.given_rates, tuple(notes))


def _log_factors(hazard: SiteHazard, site: SiteClass) -> FloatArray:
    """Fa up to 0.2 s and Fv from 1 s, with a straight line in log period between."""
    rates = np.exp(hazard.log_rates)
    short = np.interp(hazard.sa_g(0.2, rates), _SHORT_LEVELS_G, _FACTORS[site][0])
    long = np.interp(hazard.sa_g(1.0, rates), _LONG_LEVELS_G, _FACTORS[site][1])
    weight = np.clip(np.log(hazard.periods_s / 0.2) / np.log(5), 0, 1)[:, None]
    return np.asarray((1 - weight) * np.log(short) + weight * np.log(long))
