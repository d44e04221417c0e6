"""The figures of a ranking. Each draws on the axes that it is given."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from eegflow.report.figures import BLUE, GREY, INK, ORANGE
from eegflow.report.scalp import colour_scale
from eegflow.report.text import literal
from eegflow.stats.designs import People
from eegflow.stats.ranking import LEVEL

MOST_BARS = 20
MANY_POINTS = 400  # more are drawn as pixels, which keeps the page small

Limits = tuple[float, float]


def draw_people(axes: Axes, people: People, column: int, target: str) -> None:
    """A point for each person's median; a line joins those of one person."""
    y, x = people.medians[:, column].astype(float), people.value.astype(float)
    is_many = len(y) > MANY_POINTS
    if people.classes:
        for place in range(len(people.classes)):
            if np.isfinite(own := y[people.value == place]).any():
                axes.hlines(np.nanmedian(own), place - 0.3, place + 0.3, color=INK, linewidth=2, zorder=4)
        x += np.random.default_rng(0).uniform(-0.17, 0.17, people.person[-1] + 1)[people.person]
        is_crowded = sum(min(len(name), 16) + 2 for name in people.classes) > 32
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axes.set_xticks(range(len(people.classes)), [literal(name, 16) for name in people.classes], **slant)
        axes.set_xlim(-0.5, len(people.classes) - 0.5)
    else:
        axes.set_xlabel(literal(target, 30))
        axes.xaxis.set_major_locator(MaxNLocator(5))
    if people.level == "within":
        lifts = [rows.stop for rows in people.spans]  # NaN lifts the pen between people
        path = np.insert(x, lifts, np.nan), np.insert(y, lifts, np.nan)
        axes.plot(*path, color=GREY, linewidth=0.6, alpha=0.5, rasterized=is_many)
    colours = np.where(people.value % 2, ORANGE, BLUE) if people.classes else BLUE
    axes.scatter(x, y, 6 if is_many else 16, colours, alpha=0.75, linewidths=0, zorder=3, rasterized=is_many)
    least, middle, most = np.nanquantile(y, [0, 0.5, 1])
    if least > 0 and most > 8 * middle:  # or a long tail would squeeze everyone else into a line
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if most < 300 * least else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def draw_bars(axes: Axes, rows: pd.DataFrame, limits: Limits) -> None:
    """The channels with the largest effects, with their intervals, where they have no place on a head."""
    rows = rows[rows["effect"].notna()].head(MOST_BARS)
    axes.hlines(range(len(rows)), rows["low"], rows["high"], color=GREY)
    axes.scatter(rows["effect"], range(len(rows)), 20, np.where(rows["effect"] > 0, ORANGE, BLUE), zorder=3)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set_yticks(range(len(rows)), [literal(name, 22) for name in rows["channel"]], fontsize=8)
    axes.set(xlim=(-1.05 if limits[0] < 0 else -0.05, 1.05), ylim=(len(rows) - 0.4, -0.6), xlabel="effect")


def draw_grid(axes: Axes, effects: pd.DataFrame, p_family: pd.DataFrame, limits: Limits) -> None:
    """Types along, bands down. A dot marks a cell in which some channel passes the family-wise test."""
    colours = colour_scale([], limits)
    cells = axes.pcolormesh(effects.to_numpy(float), cmap=colours.cmap, edgecolors="white", linewidth=0.5)
    cells.set_clim(*limits)
    rows, columns = np.nonzero(p_family.to_numpy(float) < LEVEL)
    axes.scatter(columns + 0.5, rows + 0.5, 18, INK, edgecolors="white", linewidths=0.6)
    names = [literal(name, 28) for name in effects.columns]
    axes.set_xticks(np.arange(len(names)) + 0.5, names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(effects)) + 0.5, [literal(name, 20) for name in effects.index])
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(cells, ax=axes, label="median effect")
