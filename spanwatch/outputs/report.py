"""The periodic condition report: the fleet and then each bridge, as one printable file."""

from collections.abc import Mapping

from markupsafe import Markup

from spanwatch.core.bridge import Bridge
from spanwatch.core.times import DAY_NS
from spanwatch.outputs.pages.bridge import bridge_view
from spanwatch.outputs.pages.fleet import fleet_view
from spanwatch.outputs.templating import render
from spanwatch.store import Store


def condition_report(store: Store, bridges: Mapping[str, Bridge], days: int, now_ns: int) -> str:
    since_ns = now_ns - days * DAY_NS
    fleet = fleet_view(store, bridges)
    # One bridge's results at a time, however large the fleet.
    views = (bridge_view(store, bridge, since_ns, all_in_period=True) for bridge, _ in fleet["rows"])
    chapters = (Markup(render("pages/condition.html", **view, now_ns=now_ns)) for view in views)
    return render(
        "pages/report.html", **fleet, chapters=chapters, since_ns=since_ns, now_ns=now_ns, healthy=True
    )
