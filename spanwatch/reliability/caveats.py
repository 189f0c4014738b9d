"""What a reader must know before relying on an estimate."""

import numpy as np

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.reliability.capacity import pier_capacity
from spanwatch.reliability.demand.model import demand_warnings
from spanwatch.reliability.demand.oscillator import idealisation
from spanwatch.reliability.members import assessable

_NOTABLE_LOSS = 0.1


def model_warnings(bridge: Bridge, condition: Condition) -> list[str]:
    """Those of the capacity and demand models, each once."""
    piers, warnings = assessable(bridge)
    for pier in piers:
        warnings += pier_capacity(bridge, pier, condition).warnings
        warnings += [*demand_warnings(bridge, pier), *idealisation(bridge, pier).warnings]
    return list(dict.fromkeys(warnings))


def condition_warnings(bridge: Bridge, condition: Condition) -> list[str]:
    """Name the evidence that could not be counted."""
    warnings, piers = [], {pier.name for pier in bridge.piers}
    if bridge.corrosion is not None and bridge.built_year is None:
        warnings.append("Corrosion is not counted: add built_year.")
    now, before = condition.posterior, condition.baseline
    if any(posterior and not posterior.converged for posterior in (now, before)):
        warnings.append("Model updating did not converge, so its stiffnesses are not counted.")
    elsewhere = {found.member for found in condition.segments if found.damaged}
    if now and before and now.converged and before.converged:
        shared = (set(now.names) & set(before.names)) - set(now.unseen)
        elsewhere |= {
            n for n in shared if np.median(now.draws(n)) < (1 - _NOTABLE_LOSS) * np.median(before.draws(n))
        }
    if others := sorted(elsewhere - piers):
        warnings.append(
            f"The loss of stiffness in {', '.join(others)} is not counted: beta covers only the piers."
        )
    return warnings
