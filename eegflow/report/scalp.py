"""A value for each channel, drawn on a head. Nothing is interpolated: a pair is a line, a lone electrode a disc."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Circle, Ellipse, PathPatch, Polygon
from matplotlib.path import Path

from eegflow.core.electrodes import SYNONYMS, electrodes_of
from eegflow.report.figures import BLUE, GREY, INK, ORANGE
from eegflow.report.text import literal

Point = tuple[float, float]

# Seen from above, nose up, with the distance from Cz in proportion to the arc: 1 at the nasion.
_RING = 0.8  # through Fpz, T7 and Oz
_ROWS = {"N": -1, "FP": 0, "AF": 1, "F": 2, "FC": 3, "FT": 3, "C": 4, "T": 4, "CP": 5, "TP": 5, "P": 6, "PO": 7, "O": 8}
_OFF_GRID = {"A1": (-1.13, 0.0), "M1": (-1.05, -0.3), "SP1": (-1.0, 0.5), "T1": (-0.92, 0.38), "IZ": (0.0, -1.0)}
_OFF_GRID |= {name[:-1] + "2": (-x, y) for name, (x, y) in _OFF_GRID.items() if x}
_NEIGHBOURS = 0.75  # a longer pair is drawn thin and bent, so that it hides no other

_RISING = LinearSegmentedColormap.from_list("rising", ["#e6eef7", "#6ba3d6", BLUE, "#0b2c52"])
_SIGNED = LinearSegmentedColormap.from_list("signed", [BLUE, "#e8e8e8", ORANGE])


def position(electrode: str) -> Point | None:
    """Where an electrode of the 10-10 system lies, or None for any other name."""
    match = re.fullmatch(r"([A-Z]+?)(Z|[1-9]|10)", electrode)
    if electrode in _OFF_GRID or not match or match[1] not in _ROWS:
        return _OFF_GRID.get(electrode)
    row = _ROWS[match[1]]
    midline = _RING * (1 - row / 4)
    if match[2] == "Z":
        return 0.0, midline
    number, angle = int(match[2]), math.radians(18 * (row + 1))
    x, y = (-1 if number % 2 else 1) * math.sin(angle), math.cos(angle)
    if match[1] in ("N", "FP", "O"):
        return (_RING * x, _RING * y) if number <= 2 and row >= 0 else None
    if number > 8:
        return x, y
    way = (number + 1) // 2 / 4
    return way * _RING * x, midline + way * (_RING * y - midline)


def places(channels: Iterable[str]) -> dict[str, dict[str, Point]]:
    """The one or two electrodes of each channel that can be drawn."""
    ends = {channel: electrodes_of(channel) for channel in channels}
    uses = Counter(second for _, second in ends.values())
    found = {}
    for channel, (first, second) in ends.items():
        if start := position(first):
            end = position(second) if uses[second] < 4 else None  # what many channels share is their reference
            found[channel] = {first: start} | ({second: end} if end else {})
    # Contacts of grids and depth electrodes have names like A1 and C3 too.
    return found if 2 * len(found) > len(ends) else {}


def has_positions(channels: Iterable[str]) -> bool:
    return bool(places(channels))


def draw_scalp(
    axes: Axes, values: Mapping[str, float], label: str = "", limits: tuple[float, float] | None = None
) -> None:
    """A channel without a value is dotted. One without a place is named below the head."""
    placed = places(values)
    colours = colour_scale([values[channel] for channel in placed], limits)
    draw_head(axes)
    fills: dict[str, object] = {}
    repeats = Counter[frozenset[str]]()
    for channel, electrodes in placed.items():
        colour = colours.to_rgba(np.array(values[channel])) if math.isfinite(values[channel]) else None
        if len(electrodes) == 2:
            _draw_pair(axes, sorted(electrodes.values()), colour, repeats[frozenset(electrodes)])
            repeats[frozenset(electrodes)] += 1
        elif colour is not None:
            fills |= dict.fromkeys(electrodes, colour)
    points = {name: point for electrodes in placed.values() for name, point in electrodes.items()}
    words = set(re.findall(r"[A-Z]+\d+", " ".join(placed).upper()))
    old_names = {new: old for old, new in SYNONYMS.items() if old in words}  # T3, where the channels say so
    radius, size = (0.1, 7.5) if len(points) <= 32 else (0.055, 4.5)
    for name, point in points.items():
        if name in fills:
            axes.add_patch(Circle(point, 1.6 * radius, color=fills[name], linewidth=0, zorder=2))
        axes.add_patch(Circle(point, radius * (0.85 if fills else 1), facecolor="white", edgecolor=GREY, zorder=4))
        spelled = old_names.get(name, name).replace("FP", "Fp").replace("Z", "z")
        axes.text(*point, spelled, ha="center", va="center_baseline", fontsize=size, color=INK, zorder=5)
    if missing := [channel for channel in values if channel not in placed]:
        names = ", ".join(missing[:3]) + (f" and {len(missing) - 3} more" if len(missing) > 3 else "")
        axes.text(0, -1.1, f"Not drawn: {literal(names, 50)}", ha="center", va="top", fontsize=8, color=GREY)
    axes.figure.colorbar(colours, ax=axes, shrink=0.7, label=literal(label))


def colour_scale(values: list[float], limits: tuple[float, float] | None) -> ScalarMappable:
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = limits or (min(finite), max(finite))
    if low < 0 < high:
        reach = max(-low, high)
        return ScalarMappable(Normalize(-reach, reach), _SIGNED)
    return ScalarMappable(Normalize(low, high if high > low else low + (abs(low) or 1)), _RISING)


def draw_head(axes: Axes) -> None:
    outline: dict[str, Any] = {"edgecolor": GREY, "facecolor": "white", "zorder": 0}
    axes.add_patch(Polygon([(-0.12, 0.98), (0, 1.13), (0.12, 0.98)], **outline))
    for side, name in (-1, "left"), (1, "right"):
        axes.add_patch(Ellipse((side * 1.02, 0), 0.16, 0.38, **outline))
        axes.text(side * 0.95, 0.9, name, ha="center", fontsize=8, color=GREY)
    axes.add_patch(Circle((0, 0), 1, **outline))
    axes.set(xlim=(-1.32, 1.32), ylim=(-1.2, 1.17), aspect="equal")
    axes.set_axis_off()


def _draw_pair(axes: Axes, ends: list[Point], colour: object, repeat: int) -> None:
    start, end = np.array(ends)
    aside = repeat > 0 or math.dist(start, end) > _NEIGHBOURS
    normal = np.array([start[1] - end[1], end[0] - start[0]]) / math.dist(start, end)
    bend = normal * (0.25 * (repeat or -1) if aside else 0)
    path = Path([start, (start + end) / 2 + bend, end], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    line = PathPatch(path, fill=False, zorder=1 if aside else 3)
    if colour is None:
        line.set(edgecolor=GREY, linestyle=":", linewidth=1)
    else:
        line.set(edgecolor=colour, linewidth=4 if aside else 9)
    axes.add_patch(line)
