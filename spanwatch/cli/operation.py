"""Commands that run and feed the service."""

import logging
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from spanwatch.cli.monitored import BridgeName, SiteFile, site_and_bridge
from spanwatch.cli.output import JsonFlag, print_json, print_table, say, warn
from spanwatch.cli.record_options import RateOption, ReadAsOption, UnitOption, load_record
from spanwatch.core.site import load_site
from spanwatch.core.times import format_time, parse_time, to_ns

commands = typer.Typer()


@commands.command()
def demo(
    then_exit: Annotated[bool, typer.Option("--exit", help="Stop when the story ends.")] = False,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="Keep the site and its data in this new folder.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The page's port. Default: 8080 if free.")
    ] = None,
    influxdb: Annotated[
        str | None, typer.Option(metavar="URL", help="Also write to this InfluxDB 1.x.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Watch a simulated bridge through healthy days, an earthquake and its damage."""
    from spanwatch.service import logs
    from spanwatch.service.demo import play, write_site
    from spanwatch.service.signals import stop_on_signals

    logs.configure("text", logging.WARNING)
    narrate = warn if as_json else say
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spanwatch-demo-")))
        site = load_site(write_site(folder, port, influxdb))
        with play(site, stop, narrate) as ending:
            if as_json:
                print_json(ending.api)
            else:
                say()
                print_table(
                    "What the service found from the packets alone", ("", "Found", "True"), ending.comparison
                )
            if not then_exit:
                narrate(f"The page is at {site.web.address}/  Press Ctrl-C to stop.")
                stop.wait()


@commands.command()
def run(site_file: SiteFile) -> None:
    """Run the service until it is interrupted or terminated."""
    from spanwatch.service import logs
    from spanwatch.service.signals import stop_on_signals

    site = load_site(site_file)
    logs.configure(site.service.log_format)
    with stop_on_signals() as stop:
        from spanwatch.service.runtime import serve

        serve(site, stop)


@commands.command()
def replay(
    site_file: SiteFile,
    name: BridgeName,
    records: Annotated[list[Path], typer.Argument(metavar="RECORD...", help="Played one after the other.")],
    fast: Annotated[
        bool, typer.Option("--fast", help="At full speed, and not at the record's own pace.")
    ] = False,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Date the first record so; the others follow it at once."),
    ] = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    read_as: ReadAsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Publish records to the site's broker, marked as a replay, which pages nobody."""
    from spanwatch.ingest.mqtt import Publisher
    from spanwatch.ingest.replay import replay as publish_record

    site, bridge = site_and_bridge(site_file, name)
    loaded = [
        load_record(path, rate, unit, read_as=read_as, bridge=bridge, require_unit=True) for path in records
    ]
    # Records without a date are laid end to end from a window's start, and finish about now.
    before_ns = to_ns(sum(record.duration_s for record in loaded)) if fast else 0
    next_ns = (time.time_ns() - before_ns) // to_ns(bridge.window_s) * to_ns(bridge.window_s)
    next_ns = parse_time(start) if start else next_ns
    played = []
    with Publisher(site.mqtt) as publisher:
        for path, record in zip(records, loaded, strict=True):
            dated = record if record.start_ns and not start else replace(record, start_ns=next_ns)
            count = publish_record(publisher, name, dated, paced=not fast)
            played.append({"record": path, "start": format_time(dated.start_ns), "packets": count})
            next_ns = dated.end_ns
    if as_json:
        print_json({"records": played})
    else:
        print_table("Replayed", ("Record", "Start", "Packets"), (list(row.values()) for row in played))
