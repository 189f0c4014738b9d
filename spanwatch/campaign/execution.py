"""Make a plan's runs. Each curve's levels follow from its own results, so their order cannot matter."""

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from dataclasses import dataclass
from typing import TypeVar

from spanwatch.campaign.curves import Curve, Run, next_level, runs_per_curve
from spanwatch.campaign.journal import Journal
from spanwatch.campaign.plan import Plan
from spanwatch.campaign.realisation import realise
from spanwatch.campaign.screening import screen
from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError, ModelError, SpanwatchError
from spanwatch.core.version import __version__
from spanwatch.numerics.hysteresis import Loop
from spanwatch.structure.isolation import run_isolated
from spanwatch.structure.nonlinear.history import Outcome, respond_to
from spanwatch.structure.nonlinear.model import NonlinearModel

T = TypeVar("T")

_ATTEMPTS = 3
_SILENCE_S = 15.0


@dataclass(frozen=True)
class Progress:
    done: int
    total: int  # at most
    resumed: int = 0  # of those done, how many came from the journal


Watcher = Callable[[Progress], None]


def run_oscillators(plan: Plan, loop: Loop, watch: Watcher) -> Progress:
    settings = plan.bridge.campaign
    while jobs := [(c, sa_g) for c in plan.curves if (sa_g := next_level(c, plan.components, settings))]:
        for (curve, sa_g), outcome in zip(jobs, screen(plan, jobs, loop), strict=True):
            curve.add(Run(sa_g, outcome))
        watch(_progress(plan))
    return _progress(plan)


def run_models(plan: Plan, executor: Executor, journal: Journal, watch: Watcher) -> Progress:
    return _Dispatcher(plan, executor, journal).run(watch)


def _progress(plan: Plan, resumed: int = 0) -> Progress:
    total = len(plan.curves) * runs_per_curve(plan.bridge.campaign)
    return Progress(sum(len(curve.runs) for curve in plan.curves), total, resumed)


@dataclass(frozen=True, eq=False)
class _Job:
    """A curve's model and motion, ready for a worker."""

    model: NonlinearModel
    ground_ms2: Mapping[str, FloatArray]  # at an Sa of 1 g
    step_s: float
    period_s: float
    stops: Mapping[str, float]
    timeout_s: float

    def digest(self) -> str:
        said = (__version__, self.model, list(self.ground_ms2), self.step_s, self.period_s, self.stops)
        digest = hashlib.sha256(repr(said).encode())
        for values in self.ground_ms2.values():
            digest.update(values.tobytes())
        digest.update(self.model.script.read_bytes() if self.model.script else b"")
        return digest.hexdigest()[:24]


def _run(job: _Job, sa_g: float, version: str) -> Outcome:
    """Run on a worker."""
    if version != __version__:
        raise InputError(f"a worker has Spanwatch {__version__}, not {version}; install the same on all")
    ground = {direction: sa_g * values for direction, values in job.ground_ms2.items()}
    return run_isolated(
        respond_to, job.model, ground, job.step_s, job.period_s, job.stops, timeout_s=job.timeout_s
    )


class _Dispatcher:
    def __init__(self, plan: Plan, executor: Executor, journal: Journal) -> None:
        self.plan, self.executor, self.journal = plan, executor, journal
        self.jobs = {curve: self._job(curve) for curve in plan.curves}
        self.digests = {curve: job.digest() for curve, job in self.jobs.items()}
        self.running: dict[Future[Outcome], tuple[Curve, float]] = {}
        self.attempts: Counter[tuple[Curve, float]] = Counter()
        self.resumed = 0

    def _job(self, curve: Curve) -> _Job:
        plan, motion = self.plan, curve.motion
        assert plan.model
        return _Job(
            realise(plan.model, curve.sample),
            dict(zip(plan.directions, motion.components_ms2.T / curve.sa_g, strict=False)),
            1 / motion.rate_hz,
            round(plan.survey.period_s, 4),
            plan.components.stops(),
            plan.bridge.campaign.run_timeout_s,
        )

    def run(self, watch: Watcher) -> Progress:
        for curve in self.plan.curves:
            self._advance(curve)
        watch(_progress(self.plan, self.resumed))
        while self.running:
            finished = wait(self.running, _SILENCE_S, FIRST_COMPLETED).done
            if not finished:
                self._send(int)  # a Dask client that has lost its scheduler says so only when given work
            for future in finished:
                self._collect(future)
            watch(_progress(self.plan, self.resumed))
        return _progress(self.plan, self.resumed)

    def _advance(self, curve: Curve) -> None:
        while sa_g := next_level(curve, self.plan.components, self.plan.bridge.campaign):
            outcome = self.journal.find(self.digests[curve], sa_g)
            if outcome is None:
                self._submit(curve, sa_g)
                return
            curve.add(Run(sa_g, outcome))
            self.resumed += 1

    def _submit(self, curve: Curve, sa_g: float) -> None:
        self.attempts[curve, sa_g] += 1
        self.running[self._send(_run, self.jobs[curve], sa_g, __version__)] = curve, sa_g

    def _send(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        try:
            return self.executor.submit(function, *arguments)
        except Exception as error:  # Dask has no one class for a closed connection
            raise _lost(error) from None

    def _collect(self, future: Future[Outcome]) -> None:
        curve, sa_g = self.running.pop(future)
        try:
            outcome = future.result()
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            if self.attempts[curve, sa_g] < _ATTEMPTS:
                self._submit(curve, sa_g)
                return
            if not isinstance(error, ModelError):
                raise _lost(error) from None
            # Not journalled: the machine may be at fault, and a resumed campaign should try again.
            outcome = Outcome("censored", dict.fromkeys(self.plan.survey.demands, 0.0), reason=str(error))
        else:
            self.journal.add(self.digests[curve], sa_g, outcome)
        curve.add(Run(sa_g, outcome))
        self._advance(curve)


def _lost(error: BaseException) -> SpanwatchError:
    return SpanwatchError(
        f"the workers cannot make runs ({type(error).__name__}: {str(error)[:80]}). Finished runs are kept;"
        " the same command resumes"
    )
