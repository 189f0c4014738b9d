"""How `campaign` shows its progress and its result."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from spanwatch.campaign.execution import Progress, Watcher
from spanwatch.cli.output import number, print_table, say, warn
from spanwatch.core.serial import Json


def progress_line(progress: Progress, elapsed_s: float) -> str:
    line = f"{progress.done} of {progress.total} runs"
    if progress.resumed:
        line += f" ({progress.resumed} resumed)"
    if (made := progress.done - progress.resumed) and progress.done < progress.total:
        left_s = elapsed_s / made * (progress.total - progress.done)
        line += f", about {left_s / 60:.0f} min left" if left_s > 90 else f", about {left_s:.0f} s left"
    return line


@contextmanager
def showing_progress() -> Iterator[Watcher]:
    """Rewrite one line on a terminal; in a log, write a line for each twentieth of the runs."""
    started: float | None = None
    twentieths = -1

    def watch(progress: Progress) -> None:
        nonlocal started, twentieths
        started = started or time.monotonic()
        line = progress_line(progress, time.monotonic() - started)
        if sys.stderr.isatty():
            print(f"\r{line:<70}", end="", file=sys.stderr, flush=True)
        elif (reached := 20 * progress.done // progress.total) > twentieths:
            twentieths = reached
            warn(line)

    try:
        yield watch
    finally:
        if started and sys.stderr.isatty():
            warn("")


def print_campaign(summary: Json) -> None:
    runs = summary["runs"]
    say(f"{summary['bridge']}: {summary['source']}", "bold")
    say(
        f"{runs['total']} runs: {runs['completed']} completed, {runs['collapsed']} collapsed,"
        f" {runs['censored']} censored; {runs['retried']} needed smaller steps.\n"
    )
    print_table(
        f"Fragility, in Sa({summary['period_s']:.2f} s)",
        ("State", "Median, g", "90 % bounds", "Log sd", "Direct fit, g", "Log sd", "Censored"),
        (_state_row(name, state) for name, state in summary["states"].items()),
    )
    print_table(
        "Components (demand = a Sa^b, as drift, kN or m)",
        ("Component", "a", "b", "Log sd", "Capacity", "Fails at, g", "Importance"),
        (_component_row(name, component) for name, component in summary["components"].items()),
    )
    if svm := summary["svm"]:
        _print_svm(svm)
    if summary.get("beta") is not None:
        bounds = f"{number(summary['beta_low'], '.2f')} to {number(summary['beta_high'], '.2f')}"
        annual = summary["annual_failure_probability"]
        say(f"Annual failure probability {annual:.2g}; beta {summary['beta']:.2f} ({bounds}).")
    for warning in summary["warnings"]:
        say(warning, "yellow")
    say(
        f"Stored in {summary['stored']}; it now replaces the published model."
        if summary["stored"]
        else "Not stored."
    )


def _state_row(name: str, state: Json) -> tuple[str, ...]:
    fit = state["lognormal"]
    return (
        name,
        number(state["median_g"]),
        f"{number(state['median_low_g'])} to {number(state['median_high_g'])}",
        number(state["log_sd"], ".2f"),
        number(fit.get("median_g")),
        number(fit.get("log_sd"), ".2f"),
        number(fit.get("censored"), "d"),
    )


def _component_row(name: str, component: Json) -> tuple[str, ...]:
    law = component["demand_model"]
    return (
        name,
        number(law["a"], ".4g"),
        number(law["b"], ".2f"),
        number(law["log_sd"], ".2f"),
        number(component.get("capacity", {}).get("failure"), ".4g"),
        number(component.get("median_g")),
        number(component.get("importance"), ".2f"),
    )


def _print_svm(svm: Json) -> None:
    if "problem" in svm:
        say(f"No SVM: {svm['problem']}.", "yellow")
        return
    print_table(
        "SVM: share misjudged, on records left out",
        ("State", "Sa", f"Sa and {svm['shape_measure']}"),
        ((name, f"{error:.1%}", f"{svm['vector_error'][name]:.1%}") for name, error in svm["error"].items()),
    )
