"""Commands that export, back up and restore stored data."""

from pathlib import Path
from typing import Annotated

import typer

from spanwatch.cli.monitored import BridgeName, SiteFile, monitored_folder, site_and_bridge
from spanwatch.cli.output import JsonFlag, print_json, say
from spanwatch.core.errors import InputError
from spanwatch.core.site import load_site
from spanwatch.core.times import parse_time

commands = typer.Typer()
exports = typer.Typer(no_args_is_help=True, help="Write archived waveforms or results to files.")
commands.add_typer(exports, name="export")

Start = Annotated[str | None, typer.Option("--start", metavar="TIME", help="From this time, in UTC.")]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Up to this time.")]


@exports.command()
def waveforms(
    site_file: SiteFile,
    name: BridgeName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv or .mseed.")],
    start: Start = None,
    end: End = None,
    event: Annotated[str | None, typer.Option(metavar="ID", help="This event's waveform.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a stretch of the archive as CSV, or as miniSEED with StationXML."""
    from spanwatch.service.waveforms import export_waveforms

    if event and (start or end):
        raise InputError("give either --event, or --start and --end")
    site, bridge = site_and_bridge(site_file, name)
    _list_files(
        export_waveforms(monitored_folder(site, bridge), bridge, event or _span(start, end), out), as_json
    )


@exports.command()
def results(
    site_file: SiteFile,
    name: BridgeName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tables.")],
    start: Start = None,
    end: End = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the results, and the rejected packets, as one CSV file for each kind."""
    from spanwatch.outputs.export import export_results

    folder = monitored_folder(*site_and_bridge(site_file, name))
    _list_files(export_results(folder, name, _span(start, end), out), as_json)


@commands.command()
def backup(
    site_file: SiteFile,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    as_json: JsonFlag = False,
) -> None:
    """Copy the data folder consistently. The service may be running."""
    from spanwatch.service.folder import back_up

    back_up(load_site(site_file).data_dir, folder)
    _list_files(sorted(folder.iterdir()), as_json)


@commands.command()
def restore(
    site_file: SiteFile,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A backup.")],
    as_json: JsonFlag = False,
) -> None:
    """Put a backup in place, and keep what it replaces. A running service takes it and goes on."""
    from spanwatch.service.folder import restore as restore_folder

    data_dir = load_site(site_file).data_dir
    restore_folder(data_dir, folder)
    if as_json:
        print_json({"restored": data_dir})
    else:
        say(f"Restored into {data_dir}. What was there is in its newest replaced-* folder.")
        say("Its holds stay in force. Events and entries newer than the backup are in that folder only.")


def _span(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    return parse_time(start) if start else None, parse_time(end) if end else None


def _list_files(files: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"files": files})
    else:
        say("\n".join(f"Wrote {file}" for file in files) or "There is nothing to write.")
