"""Columns in the order of their evidence, and what they say by type, band and channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegflow.stats.designs import Design, People, Test, ranks
from eegflow.stats.near_copies import originals
from eegflow.stats.rank_tests import column_tests

LEVEL = 0.05
GROUPS = ("type", "band", "channel")
EFFECTS: dict[Test, str] = {
    "Mann–Whitney": "rank-biserial correlation",
    "Wilcoxon": "matched-pairs rank-biserial correlation",
    "Spearman": "Spearman correlation",
    "Kruskal–Wallis": "epsilon-squared",
    "Friedman": "Kendall's W",
}


@dataclass(frozen=True)
class Ranking:
    table: pd.DataFrame  # best first; its index is the column in `people.medians`
    people: People
    names: list[str]  # of the people
    target: str
    test: Test
    covariates: tuple[str, ...]  # those that were adjusted for
    permutations: int
    seed: int
    n_windows: int
    notes: list[str]

    @property
    def effect(self) -> str:
        return ("adjusted " if self.covariates else "") + EFFECTS[self.test]

    @property
    def direction(self) -> str:
        """What the sign of an effect means."""
        classes = self.people.classes
        if len(classes) > 2:
            return "0 if the classes do not differ, and near 1 if they are wholly apart"
        if not classes:
            return f"positive where a feature rises with {self.target}"
        return f"positive where a feature is higher in {classes[1]} than in {classes[0]}"

    @property
    def counts(self) -> dict[str, int]:
        table = self.table
        found = {"n_tested": table["p"].notna(), "n_q": table["q"] < LEVEL, "n_family": table["p_family"] < LEVEL}
        return {name: int(rows.sum()) for name, rows in found.items()}

    def by(self, group: str) -> pd.DataFrame:
        """A row for each type, band or channel, best first. The least `p_family` of a group holds for the group too."""
        tested = self.table[self.table["p"].notna()]
        codes, names = pd.factorize(tested[group])
        best = tested.iloc[np.unique(codes, return_index=True)[1]]
        summary = {
            group: names,
            "n_tested": np.bincount(codes),
            "n_q": np.bincount(codes, tested["q"] < LEVEL).astype(int),
            "median_abs_effect": tested["effect"].abs().groupby(codes).median(),
            "best": best["channel"] + ":" + best["feature"],
            "effect": best["effect"],
            "p_family": tested["p_family"].groupby(codes).min(),
        }
        return pd.DataFrame({name: np.asarray(values) for name, values in summary.items()})

    def facts(self) -> dict[str, Any]:
        """All but the table, as JSON takes it."""
        own = {name: getattr(self, name) for name in ("target", "test", "effect", "direction", "permutations", "seed")}
        about = {"level": self.people.level, "classes": list(self.people.classes), "covariates": list(self.covariates)}
        sizes = {"n_people": len(self.names), "n_windows": self.n_windows, **self.counts}
        return own | about | sizes | {"notes": self.notes} | {f"by_{name}": records(self.by(name)) for name in GROUPS}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = zip(*(table[name].tolist() for name in table), strict=True)
    return [{name: None if pd.isna(cell) else cell for name, cell in zip(table, row, strict=True)} for row in rows]


def ranked(columns: pd.DataFrame, people: People, design: Design, permutations: int, seed: int) -> pd.DataFrame:
    """`columns` has the `channel`, `feature`, `type` and `band` of each column of the medians."""
    tests = column_tests(design, permutations, seed)
    pooled = design.scores if people.level == "between" else ranks(people.medians)
    tested = tests["p"].notna().to_numpy()
    # The test cannot tell apart the features that move the same way in everyone; how far they move the people can.
    is_paired = people.level == "within" and bool(people.classes)
    separation = _separation(people, pooled) if is_paired else np.zeros(len(tests))
    p, size = np.log(tests["p"].clip(1e-300)).round(9), tests["effect"].abs().round(12)  # so that equals tie
    order = np.lexsort((-np.abs(separation), -size, p))
    original = originals(pooled, order[tested[order]])
    names = np.array([*(columns["channel"] + ":" + columns["feature"]), None], object)
    table = pd.concat([columns[["channel", "feature"]], tests], axis=1).assign(n_people=design.n_people)
    if people.classes:
        is_two = len(people.classes) == 2
        highest = (tests["effect"] > 0).to_numpy(int) if is_two else _class_means(people, design.scores).argmax(0)
        table["highest"] = np.array([*people.classes, None], object)[np.where(size > 0, highest, -1)]
        if is_two and is_paired:
            table["separation"] = np.where(tested, separation, np.nan)
    return table.assign(type=columns["type"], band=columns["band"], copy_of=names[original]).iloc[order]


def _separation(people: People, pooled: np.ndarray) -> np.ndarray:
    """Cliff's delta of the second class over the first, or between the two that lie furthest apart."""
    means = _class_means(people, pooled)
    apart = means[1] - means[0] if len(means) == 2 else np.ma.ptp(means, axis=0)
    return 2 * apart.filled(0) / np.maximum(np.isfinite(pooled).sum(0), 1)


def _class_means(people: People, scores: np.ndarray) -> np.ma.MaskedArray:
    members = (people.value == np.arange(len(people.classes))[:, None]).astype(float)
    return np.ma.divide(members @ np.nan_to_num(scores), members @ np.isfinite(scores))
