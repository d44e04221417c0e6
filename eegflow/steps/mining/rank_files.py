"""A ranking as files, and in the terminal."""

import json
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import UsageError, unknown_choice
from eegflow.report.ranking.methods import headline, methods
from eegflow.report.text import p_value
from eegflow.stats.ranking import GROUPS, Ranking, records
from eegflow.steps.cube_input import names_of, subjects_of
from eegflow.steps.results import save_result
from eegflow.store.export import to_csv, whole_file
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)

ROWS_SHOWN = 10
GROUPS_SHOWN = 5
FORMATS = (".csv", ".parquet", ".html")


@dataclass
class RankResult:
    ranking: Ranking
    about: CubeAttributes
    saved: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        told = self.ranking.facts() | {"methods": methods(self.ranking, self.about)}
        return told | {"features": records(self.ranking.table), "saved": self.saved}

    def summary(self) -> str:
        ranking, table = self.ranking, self.ranking.table
        best = table[table["p"].notna() & table["copy_of"].isna()].head(ROWS_SHOWN)
        copies = table["copy_of"].value_counts().reindex(best["channel"] + ":" + best["feature"], fill_value=0)
        shown = best[["channel", "feature"]].assign(
            **{name: best[name].map("{:.2f}".format) for name in ("effect", "low", "high")},
            **{name: best[name].map(p_value) for name in ("p", "q", "p_family")},
            copies=copies.to_numpy(),
        )
        lines = [headline(ranking), f"Effect: {ranking.effect}, {ranking.direction}.", shown.to_string(index=False)]
        for group in GROUPS:
            leading = ranking.by(group).head(GROUPS_SHOWN)
            shares = (f"{row[group]} {row['n_q']}/{row['n_tested']}" for _, row in leading.iterrows())
            lines.append(f"Best by {group}, with q < 0.05: {', '.join(shares)}")
        lines += [f"Note: {note}" for note in ranking.notes]
        return "\n".join(lines + [f"Saved {self.saved[name]}" for name in ("report.html", "out") if name in self.saved])


def check_out(path: str) -> None:
    """Refuse a place that cannot be written, before any work is done."""
    place = Path(path).expanduser()
    if place.suffix.lower() not in FORMATS:
        raise unknown_choice("ending of the file", path, FORMATS)
    if "://" in path or place.is_dir() or not place.parent.is_dir():
        raise UsageError(f"{path}: name a file in a local folder that exists")


def write_out(path: str, ranking: Ranking, about: CubeAttributes) -> None:
    content = _content(Path(path).suffix.lower(), ranking, about)
    with whole_file(path) as file:
        file.write(content)


def save_ranking(workspace: Workspace, cube: xr.Dataset, ranking: Ranking, out: str | None) -> RankResult:
    result = RankResult(ranking, about := CubeAttributes.of(cube))
    files = {f"ranking{ending}": _content(ending, ranking, about) for ending in (".csv", ".parquet")}
    files |= {f"by_{group}.csv": to_csv(ranking.by(group)) for group in GROUPS}
    files["people.parquet"] = _people(ranking).to_parquet(index=False)
    try:
        files["report.html"] = _content(".html", ranking, about)
    except Exception as error:  # no fault in drawing the results may lose them
        log.debug("the report failed", exc_info=True)
        ranking.notes.append(f"The report was not written: {type(error).__name__}: {error}")
    files["result.json"] = json.dumps(ranking.facts() | {"methods": methods(ranking, about)}, indent=2).encode()
    try:
        # The notes name those who were left out too, so everyone in the cube is in the result.
        used = pd.unique(names_of(cube, "recording", "")) if "recording" in cube.variables else ()
        folder = save_result(workspace, "rank", files, pd.unique(subjects_of(cube)), used)
        result.saved = {name: f"{folder}/{name}" for name in files}
    finally:  # also from a workspace that can only be read
        if out:
            write_out(out, ranking, about)
            result.saved["out"] = out
    return result


def _content(ending: str, ranking: Ranking, about: CubeAttributes) -> bytes:
    if ending == ".html":
        from eegflow.report.ranking.page import ranking_report  # its plotting libraries take a second to load

        return ranking_report(ranking, about).encode()
    return to_csv(ranking.table) if ending == ".csv" else ranking.table.to_parquet(index=False)


def _people(ranking: Ranking) -> pd.DataFrame:
    """The medians that were tested, in columns named as `to_table` names them."""
    people, columns = ranking.people, ranking.table.sort_index()
    value = np.array(people.classes, object)[people.value] if people.classes else people.value
    who = pd.DataFrame({"subject": np.array(ranking.names, object)[people.person], ranking.target: value})
    return pd.concat([who, pd.DataFrame(people.medians, columns=columns["channel"] + ":" + columns["feature"])], axis=1)
