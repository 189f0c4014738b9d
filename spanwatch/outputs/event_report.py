"""One event on one printable page, which needs no other file."""

from itertools import accumulate

from markupsafe import Markup

from spanwatch.core.bridge import Bridge
from spanwatch.core.serial import Json
from spanwatch.outputs import templating
from spanwatch.outputs.plots.earthquake import event_figure
from spanwatch.outputs.plots.style import to_svg

# What a page has room for. The rest is counted, and is in the JSON.
_MOST_PIERS, _MOST_LINES, _LINE_LETTERS = 5, 8, 120


def render(bridge: Bridge, summary: Json) -> str:
    """Return the report on any revision of an event, its onset included."""
    figure = event_figure(summary)
    piers = sorted((summary.get("piers") or {}).items(), key=lambda item: -(item[1].get("peak_drift") or 0))
    reasons = summary.get("reasons") or []
    lines = accumulate(1 + len(reason) // _LINE_LETTERS for reason in reasons)
    shown = max(sum(count <= _MOST_LINES for count in lines), 1)
    return templating.render(
        "event_report.html",
        bridge=bridge,
        event=summary,
        reasons=reasons[:shown],
        further_reasons=max(len(reasons) - shown, 0),
        piers=piers[:_MOST_PIERS],
        further_piers=max(len(piers) - _MOST_PIERS, 0),
        figure=figure and Markup(to_svg(figure)),
    )
