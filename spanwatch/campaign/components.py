"""The components whose failure is the bridge's, and the demand at which each reaches each damage state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError, NotConfiguredError
from spanwatch.reliability.capacity import PierCapacity
from spanwatch.structure.girder import label

# A run ends at this multiple of a median capacity, where failure is all but certain.
COLLAPSE_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Components:
    names: tuple[str, ...]
    medians: FloatArray  # states by components
    log_sds: FloatArray

    def demands(self, peaks: Mapping[str, float]) -> FloatArray:
        return np.array([peaks[name] for name in self.names])

    def ratios(self, peaks: Mapping[str, float]) -> FloatArray:
        """Return, for each state, the largest demand over its median capacity."""
        return np.asarray((self.demands(peaks) / self.medians).max(axis=1))

    def stops(self) -> dict[str, float]:
        return dict(zip(self.names, (COLLAPSE_RATIO * self.medians[-1]).tolist(), strict=True))


def failure_drift(capacity: PierCapacity) -> float:
    """Return the median drift at failure. Shear-critical columns fail in tests far sooner than published."""
    refit = capacity.refit_drift_capacity if capacity.shear_critical else None
    return min(capacity.drift_capacity, refit or math.inf)


def components_of(
    bridge: Bridge, capacities: Mapping[str, PierCapacity], demands: Sequence[str]
) -> Components:
    """Return the piers' drift and shear, and whatever `[campaign] limits` adds or replaces.

    A pier is slightly damaged at yield, fails at its capacity, and is moderately damaged at their geometric
    mean. Shear gives no warning, so its three states are one.
    """
    settings, spread = bridge.campaign, bridge.campaign.limit_log_sd
    limits: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {}
    for pier, capacity in capacities.items():
        most, most_sd = failure_drift(capacity), capacity.drift_log_sd
        first = min(capacity.yield_drift, most)
        limits[f"{pier}_drift"] = (
            (first, math.sqrt(first * most), most),
            (spread, (spread + most_sd) / 2, most_sd),
        )
        limits[f"{pier}_shear"] = (capacity.shear_capacity_kn,) * 3, (capacity.shear_log_sd,) * 3
    for name, medians in settings.limits.items():
        if name not in demands and settings.engine == "opensees":
            raise InputError(
                f"{label(bridge)}: campaign.limits: the model has no {name!r}, but {', '.join(demands)}"
            )
        limits[name] = medians, (spread,) * 3
    names = tuple(name for name in limits if name in demands)
    if not names:
        raise NotConfiguredError(
            f"{label(bridge)}: nothing in the model has a capacity; give a pier its section,"
            f" or [campaign] limits for one of: {', '.join(demands) or 'the demands() of the script'}"
        )
    medians_by_name, log_sds_by_name = zip(*(limits[name] for name in names), strict=True)
    return Components(names, np.array(medians_by_name).T, np.array(log_sds_by_name).T)
