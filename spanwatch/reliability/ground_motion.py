"""How hard a site shakes in an earthquake of known magnitude and distance. Accelerations are in g."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.ground_motion_table import EASTERN, MAGNITUDE, PATH_AND_SITE

Mechanism: TypeAlias = Literal["unspecified", "strike-slip", "normal", "reverse"]

PGA_LOG_SD = 0.23 * float(np.log(10))

_MECHANISMS = ("unspecified", "strike-slip", "normal", "reverse")
_PERIODS_S = MAGNITUDE[:, 0]


def boore_atkinson(
    period_s: ArrayLike,
    magnitude: ArrayLike,
    distance_km: ArrayLike,
    vs30_ms: float = 760.0,
    mechanism: Mechanism = "unspecified",
    *,
    eastern: bool = False,
    as_listed: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """Return the mean and sd of ln Sa (5 % damping; period 0 is PGA) by Boore and Atkinson (2008).

    The first three arguments broadcast; the distance is Joyner and Boore's. The model was fitted to
    magnitudes 5 to 8 within 200 km, and periods up to 10 s. `eastern` adds the base-10 term of Atkinson
    (2008). `as_listed` follows Mahmoudi's (2015) listing, which omits anelastic attenuation and adds that
    term as a natural logarithm; it serves only to reproduce his values.
    """
    period, size, distance = np.broadcast_arrays(
        *(np.asarray(value, dtype=float) for value in (period_s, magnitude, distance_km))
    )
    rock = _rock_motion(size[..., None], distance[..., None], mechanism, anelastic=not as_listed)
    mean = rock + _site_term(vs30_ms, np.exp(rock[..., :1]))
    log_sd = PATH_AND_SITE[:, 7]
    if eastern:
        c0, c1, c2, extra_sd = (np.interp(_PERIODS_S, EASTERN[:, 0], column) for column in EASTERN.T[1:])
        far = distance[..., None]
        mean = mean + (c0 + c1 * far + c2 * far**2) * (1.0 if as_listed else np.log(10))
        log_sd = np.hypot(log_sd, extra_sd)
    place = np.interp(period, _PERIODS_S, np.arange(len(_PERIODS_S)))
    weights = np.maximum(1 - np.abs(place[..., None] - np.arange(len(_PERIODS_S))), 0)
    return np.asarray((mean * weights).sum(axis=-1)), np.asarray(weights @ log_sd)


def _rock_motion(size: FloatArray, distance: FloatArray, mechanism: Mechanism, anelastic: bool) -> FloatArray:
    e5, e6, e7, hinge = MAGNITUDE.T[5:]
    c1, c2, c3, depth_km = PATH_AND_SITE.T[:4]
    above = size - hinge
    source = MAGNITUDE[:, 1 + _MECHANISMS.index(mechanism)] + np.where(
        above <= 0, e5 * above + e6 * above**2, e7 * above
    )
    reach = np.hypot(distance, depth_km)
    return np.asarray(source + (c1 + c2 * (size - 4.5)) * np.log(reach) + anelastic * c3 * (reach - 1))


def _site_term(vs30_ms: float, rock_pga_g: FloatArray) -> FloatArray:
    """Linear amplification, and the soil's nonlinearity with its cubic blend from 0.03 to 0.09 g."""
    linear, soft, stiff = PATH_AND_SITE.T[4:7]
    knots = np.log([180.0, 300.0, 760.0])
    speed = np.log(vs30_ms)
    slope = soft * np.interp(speed, knots, [1, 0, 0]) + stiff * np.interp(speed, knots, [0, 1, 0])
    width, rise = np.log(0.09 / 0.03), np.log(0.09 / 0.06)
    over = np.log(np.maximum(rock_pga_g, 0.03) / 0.03)
    blend = np.log(0.6) + (3 * rise - width) * (over / width) ** 2 - (2 * rise - width) * (over / width) ** 3
    shape = np.where(rock_pga_g <= 0.09, blend, np.log(rock_pga_g / 0.1))
    return np.asarray(linear * np.log(vs30_ms / 760) + slope * shape)


def period_correlation(first_s: ArrayLike, second_s: ArrayLike) -> FloatArray:
    """Return the correlation of ln Sa at two periods from 0.01 to 10 s (Baker and Jayaram 2008)."""
    short = np.maximum(np.minimum(first_s, second_s), 0.01)
    long = np.maximum(np.maximum(first_s, second_s), 0.01)
    c1 = 1 - np.sin(0.366 * np.log(long / np.maximum(short, 0.109)))
    c2 = 1 - 0.105 * (1 - 1 / (1 + np.exp(100 * np.minimum(long, 0.2) - 5))) * (long - short) / (
        long - 0.0099
    )
    c4 = c1 + 0.5 * (np.sqrt(c1) - c1) * (1 + np.cos(np.pi * short / 0.109))
    return np.asarray(np.select([long < 0.109, short > 0.109, long < 0.2], [c2, c1, np.minimum(c2, c4)], c4))


def conditional_spectrum(
    periods_s: FloatArray, mean: FloatArray, log_sd: FloatArray, period_s: float, epsilon: float
) -> tuple[FloatArray, FloatArray]:
    """Return the mean and sd of ln Sa given that it lies `epsilon` sds high at `period_s`.

    The mean is mu + rho epsilon sigma and the sd is sigma sqrt(1 - rho^2) (Mahmoudi 2015, Section 2.4).
    """
    rho = period_correlation(periods_s, period_s)
    return mean + rho * epsilon * log_sd, log_sd * np.sqrt(np.maximum(1 - rho**2, 0))


def median_pga_g(magnitude: ArrayLike, distance_km: ArrayLike) -> FloatArray:
    """Return the median PGA on rock, whose log sd is `PGA_LOG_SD` (Mechakhchekh 2008, Eq. 4.16).

    The coefficients are those of Boore, Joyner and Fumal (1993) for a random horizontal component.
    """
    reach_km = np.hypot(distance_km, 5.57)
    return np.asarray(10 ** (-0.105 + 0.229 * (np.asarray(magnitude) - 6) - 0.778 * np.log10(reach_km)))
