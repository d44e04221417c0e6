"""A study's page: its table beside the paper's, and the paper's figures redrawn."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from eegflow.report.figures import BLUE, GREY, INK, ORANGE, Picture, picture
from eegflow.report.findings import Exhibit, Findings
from eegflow.report.page import render
from eegflow.report.text import literal

FULL_WIDTH = 10.3  # inches
ROW_HEIGHT = 0.2
MARKS = {"paper": (INK, "|", 11), "published": (ORANGE, "o", 7), "honest": (BLUE, "D", 4)}  # colour, shape, size
OTHER_MARKS = ((ORANGE, "o", 7), (BLUE, "D", 4), (GREY, "s", 4))
LINES = ((BLUE, "-"), (ORANGE, "-"), (INK, "--"), (BLUE, "-."), (GREY, ":"))


def study_page(
    title: str, findings: Findings, table: pd.DataFrame, caveats: list[str], facts: Mapping[str, Any]
) -> str:
    exhibits = [(exhibit, _drawn(exhibit)) for exhibit in findings.exhibits]
    return render(
        "study.html.jinja", paper=title, findings=findings, table=table, caveats=caveats, facts=facts, exhibits=exhibits
    )


def _drawn(exhibit: Exhibit) -> Picture | None:
    table = exhibit.table.dropna(axis=1, how="all")
    if exhibit.chart == "table" or table.empty:
        return None
    height = 1.2 + ROW_HEIGHT * len(table)
    draw, size = {
        "dots": (_dots, (8.0, height)),
        "lines": (_lines, (6.5, 4.2)),
        "heatmap": (_heatmap, (min(FULL_WIDTH, 4.2 + 0.45 * table.shape[1]), max(3.2, height + 0.8))),
    }[exhibit.chart]
    return picture(draw, table, exhibit.axis, size=size)


def _dots(axes: Axes, table: pd.DataFrame, axis: str) -> None:
    places = np.arange(len(table))
    for (name, values), other in zip(table.items(), cycle(OTHER_MARKS)):
        colour, shape, size = MARKS.get(str(name).rpartition(" ")[2], other)
        axes.plot(values, places, shape, color=colour, markersize=size, label=literal(name), zorder=5 - size / 10)
    axes.set_yticks(places, [literal(name, 40) for name in table.index])
    axes.set(ylim=(len(table) - 0.4, -0.6), xlabel=axis)
    axes.grid(color=GREY, alpha=0.25)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=table.shape[1])


def _lines(axes: Axes, table: pd.DataFrame, axis: str) -> None:
    counted = table.index.dtype.kind == "i"
    for (name, values), (colour, dashes) in zip(table.items(), cycle(LINES)):
        axes.plot(values, color=colour, linestyle=dashes, marker="." if counted else "", label=literal(name))
    axes.set(xlabel=table.index.name, ylabel=axis)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=counted))
    if table.shape[1] > 1:
        axes.legend()


def _heatmap(axes: Axes, table: pd.DataFrame, axis: str) -> None:
    cells = axes.pcolormesh(table.to_numpy(float), cmap="Blues", edgecolors="white", linewidth=0.5)
    columns = [literal(name, 40) for name in table.columns]
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(table)) + 0.5, [literal(name, 40) for name in table.index])
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(cells, label=axis, shrink=min(1, 15 / len(table)))
