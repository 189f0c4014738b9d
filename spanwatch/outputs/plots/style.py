"""One look for every plot. Figures are plain objects, so nothing here needs pyplot or a display."""

import io
import re
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from spanwatch.core.errors import InputError

INK = "#1d2733"
MUTED = "#5d6b7a"
GRID = "#e3e7ec"
BLUE = "#2563a8"
GREEN = "#1f7a4d"
AMBER = "#b26a00"
RED = "#b3261e"
SERIES = (BLUE, "#d9730d", "#14866d", "#8a4fb0", "#c2417a", "#7a6a2f", "#3d9bd1", MUTED)

matplotlib.rcParams.update(
    {
        "axes.edgecolor": MUTED,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.labelcolor": INK,
        "axes.prop_cycle": cycler(color=SERIES),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "font.size": 9,
        "grid.color": GRID,
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "svg.fonttype": "none",
        "svg.hashsalt": "spanwatch",
        "text.color": INK,
        "xtick.color": MUTED,
        "ytick.color": MUTED,
    }
)


def new_figure(width_in: float = 8.0, height_in: float = 4.0) -> Figure:
    """Return an empty figure; add axes with its `subplots`."""
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def literal(text: str) -> str:
    """Return a user's text so that matplotlib draws it as it stands, and never as mathematics."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text).replace("$", r"\$")
    # A legend leaves out labels that begin with an underscore.
    return f" {shown}" if shown.startswith("_") else shown


def to_svg(figure: Figure) -> str:
    """Return an `<svg>` element for a page, which scales to its container. Its text is escaped."""
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    document = buffer.getvalue()
    return re.sub(r' width="[^"]*" height="[^"]*"', "", document[document.index("<svg") :], count=1)


def save(figure: Figure, path: Path) -> None:
    """Write the figure in the format that the file's ending names."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
