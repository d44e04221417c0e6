"""What a study found, as plain tables."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

PROTOCOLS = ("published", "honest")


class Row(NamedTuple):
    """The paper's figure, ours under its protocol, and ours under the honest one. None or NaN where there is none."""

    name: str
    paper: float | None
    published: float | None
    honest: float | None


def comparison(rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=Row._fields).set_index("name").astype(float)


@dataclass(frozen=True)
class Exhibit:
    """A table, which is saved as `name`.csv, and how the report draws it.

    dots: a line for each row, with a mark for each column. lines: each column against the index.
    heatmap: every cell. table: not drawn. `axis` says what the values are.
    """

    name: str
    title: str
    table: pd.DataFrame
    chart: Literal["dots", "lines", "heatmap", "table"] = "table"
    axis: str = ""


@dataclass(frozen=True)
class Findings:
    measure: str  # what the rows hold
    rows: list[Row]
    n_windows: int
    on_papers_data: bool
    protocols: str  # both, in a few sentences
    exhibits: list[Exhibit]
    notes: list[str] = field(default_factory=list)
