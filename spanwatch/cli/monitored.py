"""What commands share in reaching a site, its bridges and what the service has learnt of them."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.errors import InputError
from spanwatch.core.fragility import load_fragility
from spanwatch.core.site import Site, load_site
from spanwatch.core.spelling import suggestion
from spanwatch.core.times import DAY_NS

BridgeFile = Annotated[Path, typer.Argument(metavar="BRIDGE", help="The bridge file.")]
BridgeName = Annotated[str, typer.Argument(metavar="NAME", help="The bridge's name.")]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
SiteOption = Annotated[
    Path | None,
    typer.Option("--site", metavar="SITE", help="Start from the condition that this site has monitored."),
]


def site_and_bridge(site_file: Path, name: str) -> tuple[Site, Bridge]:
    site = load_site(site_file)
    bridges = site.load_bridges()
    if name not in bridges:
        raise InputError(f"{site_file}: no bridge is named {name!r}; {suggestion(name, bridges)}")
    return site, bridges[name]


def monitored_folder(site: Site, bridge: Bridge) -> Path:
    """Return the data folder, once sure that it is the one in which this bridge has been watched."""
    from spanwatch.store import Store

    with Store(site.data_dir, readonly=True) as store:
        if store.recorded_status(bridge.name).updated_ns is None:
            raise InputError(f"no service has watched {bridge.name} in {site.data_dir}")
    return site.data_dir


def condition_of(bridge: Bridge, site_file: Path | None) -> Condition:
    """Return the monitored condition or, without a site, the bridge as drawn, today."""
    condition = Condition(time_ns=time.time_ns() // DAY_NS * DAY_NS)
    if site_file is not None:
        from spanwatch.service.knowledge import monitored_condition
        from spanwatch.store import Store

        with Store(monitored_folder(*site_and_bridge(site_file, bridge.name)), readonly=True) as store:
            condition = monitored_condition(store, bridge)
    return replace(condition, fragility=load_fragility(bridge))
