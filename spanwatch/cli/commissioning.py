"""Commands that set up a bridge and a site."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from spanwatch.cli import checks
from spanwatch.cli.output import JsonFlag, print_json, say, warn
from spanwatch.cli.record_options import ChannelsOption, RateOption, ReadAsOption, UnitOption, load_channels
from spanwatch.cli.records import RecordFiles
from spanwatch.core.bridge import Bridge, load_bridge
from spanwatch.core.errors import InputError
from spanwatch.core.site import load_site
from spanwatch.core.text import read_text

commands = typer.Typer()

_STYLES = {"ok": "green", "not configured": "dim", "warning": "yellow", "failed": "bold red"}
_MOST_DRAWN_UNASKED = 10


@commands.command()
def init(
    paths: RecordFiles,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The site's folder.")] = Path(),
    name: Annotated[str | None, typer.Option(help="The bridge's name; by default, the record's.")] = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    channels: ChannelsOption = None,
    read_as: ReadAsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented bridge file and site file from a record's channels."""
    from spanwatch.ingest import starter
    from spanwatch.ingest.reading import require_channels

    if name is not None and starter.bridge_name(name) != name:
        raise InputError(f"--name may hold only letters, digits, - and _, as in {starter.bridge_name(name)}")
    name = name or starter.bridge_name(paths[0].resolve().stem)
    bridge_file, site_file = out / "bridges" / f"{name}.toml", out / "site.toml"
    if bridge_file.exists():
        raise InputError(
            f"{bridge_file} exists already, and is left as it is; choose another --name or --out"
        )
    reading = load_channels(paths, rate, unit, channels, read_as=read_as)
    require_channels(reading)
    for note in reading.notes:
        warn(f"Note: {note}")
    bridge_file.parent.mkdir(parents=True, exist_ok=True)
    bridge_file.write_text(starter.bridge_text(name, reading, unit), encoding="utf-8")
    if is_new := not site_file.exists():
        site_file.write_text(starter.site_text(), encoding="utf-8")
    if as_json:
        print_json({"name": name, "bridge_file": bridge_file, "site_file": site_file})
        return
    say(f"Wrote {bridge_file}: look at the lines marked CHECK.")
    say(f"Wrote {site_file}." if is_new else f"Kept {site_file}: its `bridges` must cover the new file.")
    say(f"Next: spanwatch check {shlex.quote(str(site_file))}")


@commands.command()
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A site file or a bridge file.")] = Path(
        "site.toml"
    ),
    drawings: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where to draw each bridge; by default, drawings/ in the current folder."
        ),
    ] = None,
    offline: Annotated[bool, typer.Option("--offline", help="Do not try the broker and InfluxDB.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Validate the files, try the servers, draw each bridge, and say what is missing."""
    if _is_site(file):
        site = load_site(file)
        bridges, findings = checks.load_each(site.bridge_files())
        findings += checks.check_site(site, offline)
    else:
        bridges, findings = [load_bridge(file)], []
    for bridge in bridges:
        findings += checks.check_bridge(bridge)
        if drawings or len(bridges) <= _MOST_DRAWN_UNASKED:
            findings.append(_draw(bridge, (drawings or Path("drawings")) / f"{bridge.name}.png"))
    failures = [finding.text for finding in findings if finding.outcome == "failed"]
    if as_json:
        print_json({"ok": not failures, "findings": findings})
    else:
        _print(findings)
    if failures:
        raise InputError("\n".join(failures))


def _is_site(file: Path) -> bool:
    """Only a site file has these keys. Told from the text, so that a file with a typing error is too."""
    return (
        re.search(r"^\W*(bridges|data_dir|mqtt|influxdb|web)\b\W*([=\]]|$)", read_text(file), re.MULTILINE)
        is not None
    )


def _draw(bridge: Bridge, path: Path) -> checks.Finding:
    from spanwatch.outputs.plots.elevation import elevation
    from spanwatch.outputs.plots.style import save

    try:
        save(elevation(bridge), path)
    except OSError as error:
        return checks.Finding(
            bridge.name, "drawing", "warning", f"{path}: {error.strerror}; give --drawings DIR"
        )
    return checks.Finding(bridge.name, "drawing", "ok", str(path))


def _print(findings: list[checks.Finding]) -> None:
    for subject in dict.fromkeys(finding.subject for finding in findings):
        say(subject, "bold")
        for finding in sorted(findings, key=lambda finding: list(_STYLES).index(finding.outcome)):
            if finding.subject == subject:
                say(f"  {finding.outcome:<15} {finding.topic}: {finding.text}", _STYLES[finding.outcome])
