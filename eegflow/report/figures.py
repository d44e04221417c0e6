"""Matplotlib figures inside a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

BLUE, ORANGE, GREY, INK = "#1f63a8", "#d4600f", "#8a94a0", "#1c2530"  # as in page.css; safe for colour-blind readers
PIXELS_PER_INCH = 96

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # the browser sets the text, so names in any script show
    "svg.hashsalt": "eegflow",
    "font.size": 9.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREY]),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}


class Picture(NamedTuple):
    url: str  # holds the whole image
    width: int
    height: int


def picture(draw: Callable[..., object], *arguments: Any, size: tuple[float, float] = (4.8, 3.6)) -> Picture:
    """What `draw(axes, *arguments)` draws in the pages' style, whatever the user's own. `size` is in inches."""
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.add_subplot(), *arguments)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    width, height = (round(inches * PIXELS_PER_INCH) for inches in size)
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}", width, height)
