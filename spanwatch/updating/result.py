"""The outcome of updating."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.posterior import Posterior
from spanwatch.core.serial import Json, plain
from spanwatch.updating.defects import DefectFinding
from spanwatch.updating.validation import Validation

_POINTS = 32

SOLVER_TOLERANCE = 1e-3  # of a frequency, between the fast path and the full model


@dataclass(frozen=True, eq=False)
class Parameter:
    """A factor on a nominal value. `low` and `high` bound its 90 % interval."""

    kind: str
    mean: float
    sd: float
    median: float
    low: float
    high: float
    prior_median: float
    prior_log_sd: float
    seen: bool
    r_hat: float
    effective_samples: float
    geweke_z: float


@dataclass(frozen=True)
class ModePair:
    """A measured mode and its partner, at the posterior mean and before updating."""

    measured_hz: float
    model_hz: float
    mac: float
    nominal_hz: float
    nominal_mac: float
    model_mode: int  # its place in the updated model, from 1


@dataclass(frozen=True)
class SamplerReport:
    solver: str  # reduced, surface or full
    solver_error: float  # the largest error of a frequency, against the full model on posterior samples
    refinements: int
    chains: int
    evaluations: int
    acceptance: float


@dataclass(frozen=True, eq=False)
class Update:
    posterior: Posterior
    parameters: dict[str, Parameter]
    modes: tuple[ModePair, ...]
    unpaired_hz: tuple[float, ...]
    model_error: float  # of a frequency, as estimated
    shape_error: float
    validation: Validation
    defects: tuple[DefectFinding, ...]
    sampler: SamplerReport
    changed: bool | None  # whether the modes have left those of the previous update, if there was one
    warnings: tuple[str, ...] = ()

    def summary(self) -> Json:
        summary: Json = plain({name: value for name, value in vars(self).items() if name != "posterior"})
        for name, parameter in summary["parameters"].items():
            parameter["density"] = plain(_density(self.posterior.draws(name)))
        correlation = np.atleast_2d(np.corrcoef(np.log(self.posterior.samples).T))
        return summary | {
            "converged": self.posterior.converged,
            "unseen": list(self.posterior.unseen),
            "correlation": plain(correlation.round(2)),
        }


def _density(draws: FloatArray) -> Json:
    """The density of the factor's logarithm, by a normal kernel, for plots."""
    logs = np.log(draws)
    width = max(float(logs.std()) * len(logs) ** -0.2, 1e-9)
    low, high = np.quantile(logs, [0.002, 0.998])
    grid = np.linspace(low - width, high + width, _POINTS)
    heights = np.exp(-0.5 * ((grid[:, None] - logs) / width) ** 2).mean(axis=1) / (width * np.sqrt(2 * np.pi))
    return {"factor": np.exp(grid).round(5), "per_log": heights.round(3)}
