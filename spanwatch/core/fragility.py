"""A bridge's own fragility, as a campaign stores it."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.bridge.pier_drift import PierDrift
from spanwatch.core.errors import InputError
from spanwatch.core.serial import Json, plain, restore
from spanwatch.core.text import read_text
from spanwatch.core.times import YEAR_NS, format_time

if TYPE_CHECKING:
    from spanwatch.core.condition import Condition

FORMAT_VERSION = 1

_STIFFNESS_TOLERANCE = 0.1  # of its logarithm, beyond two sds; it moves a period by 5 %
_LOSS_TOLERANCE = 0.05
_CORROSION_YEARS = 5


@dataclass(frozen=True)
class Basis:
    """The state of the bridge that a fragility was computed for."""

    time_ns: int = 0
    factors: Mapping[str, float] = field(default_factory=dict)  # posterior medians; 1 where absent
    losses: Mapping[str, float] = field(default_factory=dict)  # the worst damaged segment's, by member
    known_ns: tuple[int, ...] = ()  # the times of the earthquakes, tests and repairs taken into account
    description: str = ""  # see `structure_digest`
    corroding: bool = False
    capacity_model: str = "huang"  # with a digest of any files of coefficients

    @classmethod
    def of(cls, bridge: Bridge, condition: "Condition") -> Self:
        return cls(
            time_ns=condition.time_ns or 0,
            factors={name: math.exp(np.median(logs)) for name, logs in _seen(condition).items()},
            losses=_losses(condition),
            known_ns=tuple(time_ns for time_ns, _ in _history(condition)),
            description=structure_digest(bridge),
            corroding=bridge.corrosion is not None,
            capacity_model=_capacity_model(bridge),
        )


@dataclass(frozen=True, eq=False)
class StoredFragility:
    """System probability of each damage state, tabulated against 5 %-damped Sa at `period_s`."""

    period_s: float
    sa_g: FloatArray
    states: tuple[str, ...]  # ascending in severity; the last one is failure
    probability: FloatArray  # states by sa_g
    low: FloatArray
    high: FloatArray
    basis: Basis = field(default_factory=Basis)
    source: str = ""  # how it was made, in a phrase
    redrawn: bool = False  # set on loading: the bridge file no longer describes the same structure
    warnings: tuple[str, ...] = ()  # the campaign's own, such as what it left out

    def cautions(self, condition: "Condition") -> list[str]:
        """Return all that a reader of a figure that rests on this fragility should be told."""
        drift = self.drift_from(condition)
        return [*([drift] if drift else []), *(f"From the campaign: {text}" for text in self.warnings)]

    def drift_from(self, condition: "Condition") -> str | None:
        """Say how the bridge has left the state that this was computed for, or return None if it has not."""
        basis = self.basis
        changes = ["the bridge file's model, piers or capacities have changed"] if self.redrawn else []
        for name, logs in _seen(condition).items():
            change = float(np.median(logs)) - math.log(basis.factors.get(name, 1.0))
            if abs(change) > _STIFFNESS_TOLERANCE + 2 * logs.std():
                changes.append(f"{name} has changed by {math.expm1(change):+.0%}")
        losses = _losses(condition)
        for member in sorted({*losses, *basis.losses}):
            now, then = losses.get(member, 0.0), basis.losses.get(member, 0.0)
            if abs(now - then) > _LOSS_TOLERANCE:
                changes.append(f"the stiffness loss in {member} has gone from {then:.0%} to {now:.0%}")
        changes += [what for time_ns, what in _history(condition) if time_ns not in basis.known_ns]
        if basis.corroding and (condition.time_ns or 0) - basis.time_ns > _CORROSION_YEARS * YEAR_NS:
            changes.append(f"its bars have corroded for more than {_CORROSION_YEARS} further years")
        if not changes:
            return None
        return f"The stored fragility is out of date: {'; '.join(changes)}. Run `spanwatch campaign` again."


def _seen(condition: "Condition") -> dict[str, FloatArray]:
    """Return the log draws of each parameter that the data have informed."""
    posterior = condition.posterior
    if posterior is None or not posterior.converged:
        return {}
    return {name: np.log(posterior.draws(name)) for name in posterior.names if name not in posterior.unseen}


def _losses(condition: "Condition") -> dict[str, float]:
    worst: dict[str, float] = {}
    for segment in condition.segments:
        if segment.damaged:
            worst[segment.member] = max(worst.get(segment.member, 0.0), segment.stiffness_loss or 0.0)
    return worst


def _history(condition: "Condition") -> list[tuple[int, str]]:
    happened = [
        *(
            (event.time_ns, f"an earthquake weakened {event.pier}")
            for event in condition.degradation
            if max(1 - event.stiffness_ratio, event.fatigue_damage) > _LOSS_TOLERANCE
        ),
        *((test.time_ns, f"{test.member} was tested") for test in condition.tests),
        *((repair.time_ns, f"{repair.member} was repaired") for repair in condition.repairs),
    ]
    return [(time_ns, f"{what} on {format_time(time_ns)[:10]}") for time_ns, what in happened]


def structure_digest(bridge: Bridge) -> str:
    """Identify what the bridge file says of the structure, wherever it lies and whatever its sensors."""
    described = bridge.model_dump(
        mode="json",
        include={"model": True, "piers": True, "corrosion": True, "campaign": {"limits"}},
        exclude={
            "model": {"script", "matrices", "timeout_s"},
            "piers": {"__all__": set(PierDrift.model_fields)},
        },
        exclude_defaults=True,  # so that a key added by a later release changes nothing
    )
    described = {section: keys for section, keys in described.items() if keys}
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    if bridge.model and bridge.model.script and bridge.model.script.is_file():
        digest.update(bridge.model.script.read_bytes())
    return digest.hexdigest()[:16]


def _capacity_model(bridge: Bridge) -> str:
    files = [path for path in bridge.reliability.coefficients if path.is_file()]
    digests = (hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in files)
    return " ".join((bridge.reliability.capacity_model, *digests))


def fragility_path(bridge: Bridge) -> Path | None:
    """Return where the bridge's fragility is kept: `NAME.fragility.json` beside its file, unless it says."""
    beside = bridge.file.with_name(f"{bridge.name}.fragility.json") if bridge.file else None
    return bridge.campaign.fragility or beside


def load_fragility(bridge: Bridge) -> StoredFragility | None:
    """Return the fragility that a campaign has stored for the bridge, if there is one."""
    path = fragility_path(bridge)
    if path is None or not path.exists():
        return None
    text = read_text(path)
    try:
        content = json.loads(text)
        version = int(content["version"])
        stored = (
            _checked(restore(StoredFragility, content["fragility"])) if version <= FORMAT_VERSION else None
        )
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"{path}: not a stored fragility ({error}); remove it or run the campaign again"
        ) from None
    if stored is None:
        raise InputError(f"{path}: written by a newer Spanwatch (format {version}); upgrade to read it")
    then = stored.basis.description, stored.basis.corroding, stored.basis.capacity_model
    now = structure_digest(bridge), bridge.corrosion is not None, _capacity_model(bridge)
    return replace(stored, redrawn=then != now)


def _checked(stored: StoredFragility) -> StoredFragility:
    if not (stored.period_s > 0 and stored.states and (np.diff(stored.sa_g, prepend=0.0) > 0).all()):
        raise ValueError("it needs a period, damage states and ascending intensities")
    for table in (stored.probability, stored.low, stored.high):
        if table.shape != (len(stored.states), len(stored.sa_g)) or not ((table >= 0) & (table <= 1)).all():
            raise ValueError("it needs a probability for each state and intensity")
    return stored


def save_fragility(path: Path, stored: StoredFragility, report: Json) -> None:
    """Write the fragility, with the campaign's report for people to read. A reader never sees half a file."""
    content = {"version": FORMAT_VERSION, "fragility": plain(stored), "report": plain(report)}
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with draft.open("w", encoding="utf-8") as file:
        json.dump(content, file, allow_nan=False)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
