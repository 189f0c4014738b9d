"""Commands that assess earthquakes."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from spanwatch.cli import earthquake_tables as tables
from spanwatch.cli.monitored import BridgeFile, SiteFile, SiteOption, condition_of
from spanwatch.cli.output import JsonFlag, print_json, warn
from spanwatch.cli.record_options import RateOption, ReadAsOption, UnitOption, load_record
from spanwatch.core.bridge import Bridge, load_bridge
from spanwatch.core.errors import InputError, NotConfiguredError
from spanwatch.core.site import load_site
from spanwatch.core.site.notify import EventFeed
from spanwatch.core.source import Source
from spanwatch.core.times import format_time, parse_time

commands = typer.Typer()

Magnitude = Annotated[float | None, typer.Option(metavar="M", help="The main shock's magnitude.")]
Epicentre = Annotated[str | None, typer.Option(metavar="LAT,LON", help="Its epicentre, in degrees.")]
Feed = Annotated[
    str | None, typer.Option(metavar="FILE|URL", help="A USGS GeoJSON feed that gives magnitude and place.")
]


@commands.command()
def event(
    bridge_file: BridgeFile,
    record_files: Annotated[list[Path], typer.Argument(metavar="RECORD", help="The record, or its files.")],
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a one-page HTML report.")] = None,
    magnitude: Magnitude = None,
    epicentre: Epicentre = None,
    feed: Feed = None,
    site: SiteOption = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    read_as: ReadAsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Assess a recorded earthquake: shaking, drift, damage and a verdict."""
    from spanwatch.earthquake import assess
    from spanwatch.earthquake.aftershocks import aftershock_risk
    from spanwatch.earthquake.feed import match

    bridge = load_bridge(bridge_file)
    bridge.check_drift_pairs()
    if report is not None and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report {report}: the name must end in .html")
    stated, listed = _stated_source(magnitude, epicentre, feed, 0), _listed_sources(bridge, feed)
    record = load_record(record_files, rate, unit, read_as=read_as, bridge=bridge, require_unit=True)
    condition = condition_of(bridge, site)
    assessment = assess(bridge, record, condition)
    summary, onset_ns = assessment.summary(), assessment.time_ns
    source = replace(stated, time_ns=onset_ns) if stated else match(listed, bridge, onset_ns)
    if source is not None:
        # The site may already know this very event, which must not count twice.
        others = (one for one in condition.degradation if not record.start_ns <= one.time_ns <= record.end_ns)
        damaged = replace(condition, degradation=(*others, *assessment.degradation))
        summary["aftershocks"] = aftershock_risk(bridge, damaged, source, onset_ns).summary()
    elif feed:
        warn(f"Note: nothing in the feed fits {summary['time']}; give --magnitude and --epicentre.")
    if report is not None:
        from spanwatch.outputs.event_report import render

        report.parent.mkdir(parents=True, exist_ok=True)
        report.write_text(render(bridge, summary), encoding="utf-8")
        warn(f"Wrote {report}")
    print_json(summary) if as_json else tables.print_event(summary)


@commands.command()
def aftershocks(
    bridge_file: BridgeFile,
    magnitude: Magnitude = None,
    epicentre: Epicentre = None,
    origin: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="When it struck; by default, now.")
    ] = None,
    feed: Feed = None,
    site: SiteOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Give the aftershock risk for the next day, week and month.

    From a feed, take the earthquake whose aftershocks threaten the bridge most.
    """
    from spanwatch.earthquake.aftershocks import aftershock_risk
    from spanwatch.earthquake.feed import within_reach

    bridge, now_ns = load_bridge(bridge_file), time.time_ns()
    origin_ns = parse_time(origin) if origin else now_ns
    if origin_ns > now_ns:
        raise InputError(f"--time {format_time(origin_ns)} is in the future; a time without a zone is UTC")
    stated = _stated_source(magnitude, epicentre, feed, origin_ns)
    if (stated is None and feed is None) or (origin and feed):
        raise InputError("give --magnitude and --epicentre (and perhaps --time), or else --feed")
    sources = (
        [stated] if stated else [one for one in _listed_sources(bridge, feed) if within_reach(one, bridge)]
    )
    if not sources:
        raise InputError(f"no earthquake of the feed is near enough to {bridge.name} to matter")
    condition = condition_of(bridge, site)
    largest = sorted(sources, key=lambda source: -source.magnitude)[:10]
    risks = (aftershock_risk(bridge, condition, source, now_ns) for source in largest)
    summary = max(risks, key=lambda risk: risk.windows["week"].probability).summary()
    print_json(summary) if as_json else tables.print_aftershocks(summary)


@commands.command()
def rank(
    site_file: SiteFile,
    shakemap: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A ShakeMap grid.xml, for bridges that measured nothing."),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Count the events from this time on.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank a site's bridges for inspection after an earthquake."""
    from spanwatch.earthquake.shakemap import read_shakemap
    from spanwatch.outputs.inspection import inspection_order

    grid = read_shakemap(shakemap) if shakemap else None
    summary = inspection_order(load_site(site_file), grid, parse_time(since) if since else None)
    print_json(summary) if as_json else tables.print_ranking(summary)


def _stated_source(
    magnitude: float | None, epicentre: str | None, feed: str | None, time_ns: int
) -> Source | None:
    if magnitude is None and epicentre is None:
        return None
    if magnitude is None or epicentre is None or feed is not None:
        raise InputError("give both --magnitude and --epicentre, or else --feed")
    try:
        latitude, longitude = map(float, epicentre.split(","))
    except ValueError:
        raise InputError(f"--epicentre {epicentre!r}: write latitude and longitude as 40.5,-124.4") from None
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(
            f"--epicentre {epicentre!r}: the latitude (up to 90) comes before the longitude (up to 180)"
        )
    return Source(time_ns, magnitude, latitude, longitude)


def _listed_sources(bridge: Bridge, feed: str | None) -> list[Source]:
    from spanwatch.earthquake.feed import fetch

    if feed is None:
        return []
    if bridge.latitude is None or bridge.longitude is None:
        raise NotConfiguredError(f"{bridge.file}: to use a feed, add latitude and longitude")
    return fetch(
        EventFeed(url=feed) if feed.startswith(("http://", "https://")) else EventFeed(file=Path(feed))
    )
