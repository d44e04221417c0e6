"""A value for each pair of channels, as a matrix or as lines on a head."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from eegflow.core.errors import UsageError
from eegflow.features.framework.pairs import JOINT
from eegflow.report.figures import GREY, INK
from eegflow.report.plots import Values, axes_or_new, by_name
from eegflow.report.scalp import colour_scale, draw_head, places
from eegflow.report.text import literal

MOST_LABELS = 48  # along one side of a matrix
LABEL = 0.3, 0.095  # the width and height of a name on the head


def matrix(values: Values, label: str = "", *, ax: Axes | None = None) -> Axes:
    """One value for each pair, such as `F3~F4`, as a matrix of the channels. A pair without one is hatched.

    >>> plv = eegflow.open_cube("work/", "pairs").features.sel(feature="plv.alpha").mean("window")
    >>> eegflow.plot.matrix(plv, "PLV")
    """
    by_pair = _by_pair(values)
    ax = axes_or_new(ax, (6.5, 5.5))
    draw_matrix(ax, by_pair, label)
    return ax


def connections(values: Values, label: str = "", *, strongest: int = 20, ax: Axes | None = None) -> Axes:
    """The `strongest` pairs, by absolute value, as lines on a head. A bipolar channel lies between its electrodes.

    >>> plv = eegflow.open_cube("work/", "pairs").features.sel(feature="plv.alpha").mean("window")
    >>> eegflow.plot.connections(plv, "PLV", strongest=10)
    """
    by_pair = _by_pair(values)
    if not isinstance(strongest, int | np.integer) or strongest < 1:
        raise UsageError(f"strongest = {strongest!r}: must be a whole number from 1")
    if not places(channels := channels_of(by_pair)):
        raise UsageError(f"these channels have no places on the scalp: {', '.join(channels[:5])}; try plot.matrix")
    ax = axes_or_new(ax, (6, 4.8))
    draw_connections(ax, by_pair, label, strongest)
    return ax


def are_pairs(names: Iterable[str]) -> bool:
    return {name.count(JOINT) for name in names} == {1}


def channels_of(pairs: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(channel for pair in pairs for channel in pair.split(JOINT)))


def draw_matrix(axes: Axes, values: Mapping[str, float], label: str = "") -> None:
    index = {channel: place for place, channel in enumerate(channels_of(values))}
    cells = np.full((len(index), len(index)), np.nan)
    for pair, value in values.items():
        first, second = (index[channel] for channel in pair.split(JOINT))
        cells[first, second] = cells[second, first] = value
    colours = colour_scale(list(values.values()), None)
    low, high = colours.get_clim()
    axes.patch.set(hatch="////", edgecolor=(GREY, 0.5))
    axes.imshow(cells, cmap=colours.cmap, vmin=low, vmax=high, interpolation="none")
    ticks = range(0, len(index), math.ceil(len(index) / MOST_LABELS))
    names = [literal(channel, 20) for channel in index][:: ticks.step]
    size = 8.5 if len(ticks) <= MOST_LABELS / 2 else 6
    axes.set_xticks(ticks, names, rotation=90, fontsize=size)
    axes.set_yticks(ticks, names, fontsize=size)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(colours, ax=axes, shrink=0.7, label=literal(label))


def draw_connections(
    axes: Axes,
    values: Mapping[str, float],
    label: str = "",
    strongest: int = 20,
    limits: tuple[float, float] | None = None,
) -> None:
    channels = channels_of(values)
    points = _points(channels)
    drawable = [pair for pair in values if math.isfinite(values[pair]) and points.keys() >= {*pair.split(JOINT)}]
    drawn = sorted(drawable, key=lambda pair: abs(values[pair]))[-strongest:]
    colours = colour_scale([0.0, *(values[pair] for pair in drawn)], limits)
    draw_head(axes)
    for pair in drawn:
        start, end = (points[channel] for channel in pair.split(JOINT))
        # Bent towards the centre, so that a long line passes beside the electrodes that lie between its ends.
        middle, bend = (start + end) / 2, 0.22 * np.array([start[1] - end[1], end[0] - start[0]])
        control = middle - bend if bend @ middle > 0 else middle + bend
        path = Path([start, control, end], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        width = 1 + 2.5 * abs(values[pair]) / (abs(values[drawn[-1]]) or 1)
        axes.add_patch(PathPatch(path, fill=False, edgecolor=colours.to_rgba(np.array(values[pair])), linewidth=width))
    size = 7 if len(points) <= 32 else 4.5
    for channel, (x, y) in points.items():
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.6}
        axes.text(x, y, literal(channel, 12), ha="center", va="center", fontsize=size, color=INK, bbox=box, zorder=4)
    caption = f"The strongest {len(drawn)} of {len(drawable)} pairs" if len(drawn) < len(drawable) else ""
    if missing := [channel for channel in channels if channel not in points]:
        names = ", ".join(missing[:3]) + (f" and {len(missing) - 3} more" if len(missing) > 3 else "")
        caption += f"\nNot drawn: {literal(names, 50)}"
    axes.text(0, -1.08, caption.strip(), ha="center", va="top", fontsize=8, color=GREY)
    axes.figure.colorbar(colours, ax=axes, shrink=0.7, label=literal(label))


def _points(channels: list[str]) -> dict[str, np.ndarray]:
    """Where each channel's name stands. That of a bipolar one moves a little if it would hide another."""
    points: dict[str, np.ndarray] = {}
    for channel, ends in places(channels).items():
        point = np.mean([*ends.values()], axis=0)
        tries = [point + np.array([0, shift]) for shift in (0, 0.05, -0.05, 0.1, -0.1, 0.15, -0.15)] * (len(ends) - 1)
        free = (each for each in tries if all((abs(each - other) > LABEL).any() for other in points.values()))
        points[channel] = next(free, point)
    return points


def _by_pair(values: Values) -> dict[str, float]:
    by_pair = by_name(values, "this plot", "pair")
    if not are_pairs(by_pair):
        given = ", ".join(list(by_pair)[:3]) or "none"
        raise UsageError(f"this plot takes pairs such as F3{JOINT}F4, as the bank connectivity gives, not {given}")
    return by_pair
