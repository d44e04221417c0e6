"""A ranking's page: the best features person by person, where they differ, and the methods."""

import pandas as pd

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.report.figures import Picture, picture
from eegflow.report.page import render
from eegflow.report.pairs import are_pairs, channels_of, draw_connections
from eegflow.report.ranking import pictures
from eegflow.report.ranking.methods import headline, methods
from eegflow.report.scalp import draw_scalp, has_positions
from eegflow.stats.ranking import GROUPS, Ranking

FEATURES_DRAWN = 6
PAIRS_DRAWN = 20
ROWS_LISTED = 100
MOST_TYPES, MOST_BANDS = 30, 20
MAP_SIZE = (4.8, 3.8)


def ranking_report(ranking: Ranking, about: CubeAttributes) -> str:
    tested = ranking.table[ranking.table["p"].notna()]
    names = tested["channel"] + ":" + tested["feature"]
    copies = names.map(tested["copy_of"].value_counts()).fillna(0).astype(int)
    originals = tested.assign(copies=copies)[tested["copy_of"].isna()]
    # Within people the effect is ±1 wherever all of them move one way, which would leave a map blank of detail.
    measure = "separation" if "separation" in tested and not ranking.covariates else "effect"
    limits = _limits(ranking, tested[measure])
    drawn = originals.drop_duplicates("feature").head(FEATURES_DRAWN)  # each in its best channel
    points = [
        (row, picture(pictures.draw_people, ranking.people, row.Index, ranking.target, size=(3.2, 2.6)))
        for row in drawn.itertuples()
    ]
    by_feature = ranking.table.groupby("feature")
    maps = [(feature, *_map(by_feature.get_group(feature), about, measure, limits)) for feature in drawn["feature"]]
    return render(
        "ranking.html.jinja",
        ranking=ranking,
        about=about,
        headline=headline(ranking),
        methods=methods(ranking, about),
        rows=list(originals.head(ROWS_LISTED).itertuples()),
        points=points,
        maps=maps,
        measure=measure,
        grid=_grid(ranking, tested),
        summaries={group: list(ranking.by(group).itertuples(index=False)) for group in GROUPS},
    )


def _limits(ranking: Ranking, effects: pd.Series) -> pictures.Limits:
    reach = float(effects.abs().max()) or 1.0
    return (0.0 if len(ranking.people.classes) > 2 else -reach), reach


def _map(rows: pd.DataFrame, about: CubeAttributes, measure: str, limits: pictures.Limits) -> tuple[Picture, str]:
    """One feature's effect in each channel, and what the picture shows."""
    effects = dict(zip(rows["channel"], rows[measure], strict=True))
    if about.signal.get("montage") != "neighbours":  # intracranial contacts may be named like scalp electrodes
        if not are_pairs(effects) and has_positions(effects):
            return picture(draw_scalp, effects, measure, limits, size=MAP_SIZE), f"the {measure} in each channel"
        if are_pairs(effects) and has_positions(channels_of(effects)):
            drawn = picture(draw_connections, effects, measure, PAIRS_DRAWN, limits, size=MAP_SIZE)
            return drawn, f"the pairs with the largest {measure}"
    shown = "the effect in the best channels, with 95 % intervals"
    return picture(pictures.draw_bars, rows, limits, size=(MAP_SIZE[0], 1 + 0.15 * min(len(rows), 20))), shown


def _grid(ranking: Ranking, tested: pd.DataFrame) -> Picture:
    types, bands = tested["type"].unique()[:MOST_TYPES], set(tested["band"].unique()[:MOST_BANDS])
    in_order = [band for band in ranking.table.sort_index()["band"].unique() if band in bands]  # as the bank has them
    cells = tested.groupby(["band", "type"])
    effects, p_family = (
        values.unstack().reindex(index=in_order, columns=types)
        for values in (cells["effect"].median(), cells["p_family"].min())
    )
    size = min(10.3, 3.2 + 0.4 * len(types)), 2.0 + 0.26 * len(in_order)
    return picture(pictures.draw_grid, effects, p_family, _limits(ranking, effects.stack().dropna()), size=size)
