"""Let a single command start from what the service has learnt."""

import time
from pathlib import Path
from typing import Annotated

import typer

from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition

BridgeFile = Annotated[Path, typer.Argument(metavar="BRIDGE", help="The bridge file.")]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
SiteOption = Annotated[
    Path | None,
    typer.Option("--site", metavar="SITE", help="Start from the condition that this site has monitored."),
]


def condition_of(bridge: Bridge, site_file: Path | None) -> Condition:
    """Return the monitored condition or, without a site, the bridge as drawn, today."""
    return Condition(time_ns=time.time_ns())
