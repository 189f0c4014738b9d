"""How the earthquake commands print."""

from spanwatch.cli.output import number, print_table, say
from spanwatch.core.serial import Json

_STYLES = {"close": "bold red", "inspect": "bold yellow", "no-damage-expected": "bold green"}


def _percent(fraction: float | None, spec: str = ".2g") -> str:
    if fraction is None:
        return "-"
    return f"{100 * fraction:{'.0f' if fraction >= 0.1 else spec}} %" if fraction >= 1e-5 else "<0.001 %"


def print_event(event: Json) -> None:
    say(f"Verdict: {event['verdict']}", _STYLES.get(event["verdict"], "bold"))
    for reason in event["reasons"]:
        say(f"  - {reason}")
    say(f"The sensors cannot see: {'; '.join(event['unseen'])}.")
    if event["basis"]:
        dated = "" if event["time"].startswith("1970") else f" at {event['time']}"
        say(f"Triggered{dated}: {event['basis']}.")
    say()
    if event["ground"]:
        rows = [*event["ground"].items(), ("largest", event)]
        print_table(
            "Ground motion" + (" (lower bounds)" if event["lower_bound"] else ""),
            ("Channel", "PGA g", "Sa(0.3) g", "Sa(1.0) g", "PGV m/s", "Arias m/s", "CAV m/s", "Duration s"),
            ((name, *map(number, _measures(found))) for name, found in rows),
        )
    if event["piers"]:
        print_table(
            "Piers",
            ("Pier", "Drift", "From", "Inspect at", "Close at", "Ductility", "Park-Ang", "Period s"),
            (_pier_row(name, pier) for name, pier in event["piers"].items()),
        )
    if event["damage_states"]:
        print_table(
            "Chance of damage",
            ("At least", "Chance", "90 % bounds"),
            (
                (state, _percent(found["probability"]), _bounds(found))
                for state, found in event["damage_states"].items()
            ),
        )
    if "aftershocks" in event:
        print_aftershocks(event["aftershocks"])


def _measures(found: Json) -> tuple[float, ...]:
    rest = (found[key] for key in ("pgv_ms", "arias_ms", "cav_ms", "duration_s"))
    return found["pga_g"], found["sa_g"]["0.3"], found["sa_g"]["1.0"], *rest


def _bounds(found: Json) -> str:
    return f"{_percent(found['low'])} to {_percent(found['high'])}"


def _pier_row(name: str, pier: Json) -> tuple[str, ...]:
    period = pier["period"]
    return (
        name,
        (">= " if pier["lower_bound"] else "") + _percent(pier["peak_drift"], ".3g"),
        pier["source"] or "not known",
        _percent(pier.get("inspect_drift")),
        _percent(pier.get("close_drift")),
        number(pier.get("ductility"), ".2f"),
        number(pier.get("park_ang"), ".2f"),
        " > ".join(number(period[key], ".2f") for key in ("before_s", "during_s", "after_s"))
        if period
        else "-",
    )


def print_aftershocks(risk: Json) -> None:
    source = risk["source"]
    named = f" ({source['name']})" if source["name"] else ""
    print_table(
        f"Aftershocks of the M{source['magnitude']:.1f}{named}, {risk['distance_km']:.0f} km away",
        ("Next", "Large aftershock", "Strong shaking here", "Failure", "Bounds"),
        (
            (
                span,
                *(_percent(found[key]) for key in ("strong_aftershock", "strong_shaking", "probability")),
                _bounds(found),
            )
            for span, found in risk["windows"].items()
        ),
    )
    for warning in risk["warnings"]:
        say(warning)


def print_ranking(ranking: Json) -> None:
    print_table(
        "Order of inspection" + (f", on the events since {ranking['since']}" if ranking["since"] else ""),
        ("", "Bridge", "Verdict", "PGA g", "Drift", "Damage", "Why"),
        (
            (
                row["rank"],
                row["bridge"],
                row["verdict"] + (" (estimate)" if row["estimate"] else ""),
                number(row["pga_g"], ".2g"),
                _percent(row["peak_drift"]),
                _percent(row["damage_probability"]),
                row["reason"],
            )
            for row in ranking["bridges"]
        ),
    )
