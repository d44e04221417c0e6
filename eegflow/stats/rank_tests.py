"""For each column, an effect with its interval and its p-values. Ranks make all of them indifferent to heavy tails."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from eegflow.stats import exact
from eegflow.stats.designs import Design, ranks
from eegflow.stats.linear_model import Fit, LinearModel

Z_95 = float(special.ndtri(0.975))
TIE = 1e-4  # a permuted statistic that falls short by this share may be an equal one, rounded
CELLS_PER_BATCH = 2**19  # permutations times columns: few enough to stay in the cache
FEW_EXPECTED = 5  # values outside a large tie, in the smallest class: as for a chi-squared test, so few are too few
DOUBTED = 0.05
DRAWS_PER_COLUMN, FEWEST_DRAWS = 20, 5000  # so that the luckiest of all the columns is still reached by chance


def column_tests(design: Design, permutations: int, seed: int) -> pd.DataFrame:
    """`effect`, `low`, `high`, `p`, `q` and `p_family`; NaN for a column that is constant or has too few values."""
    model = LinearModel(design.scores, design.nuisance, design.freedom)
    terms = _without(design.nuisance, design.terms)
    fit = Fit(*(part[0] for part in model.fit(terms[:, None])))
    n_terms, statistic = fit.n_terms, model.statistic(fit)
    uses_f = design.test == "Spearman" or design.covariates.size > 0
    tested = (n_terms > 0) & np.isfinite(statistic) & (model.freedom > n_terms if uses_f else True)
    with np.errstate(divide="ignore", invalid="ignore"):  # in the columns that are not tested
        if design.test == "Spearman":
            effect = _spearman(design, model)
            share, (low, high) = effect**2, _score_interval(effect, 1 / model.freedom)
        elif design.test in ("Kruskal–Wallis", "Friedman"):
            effect = share = np.minimum(fit.explained / model.total, 1)
            low, high = _share_interval(np.where(tested, share, np.nan), n_terms, model.freedom)
        else:
            n = np.isfinite(design.scores).sum(0)
            scale = 2 / (n if design.test == "Mann–Whitney" else n + 1)  # from ranks to the rank-biserial correlation
            effect, share = np.clip(scale * fit.product / fit.spread, -1, 1), fit.explained / model.total
            low, high = _score_interval(effect, scale**2 * model.total / model.freedom / fit.spread)
        p = _f_test(share, n_terms, model.freedom) if uses_f else _plain_p(design, model, fit, tested)
    if design.test == "Kruskal–Wallis" or (design.test == "Mann–Whitney" and uses_f):
        doubted = np.flatnonzero(_is_nearly_constant(design, model, tested & (p < DOUBTED)))
        if len(doubted):
            count = max(FEWEST_DRAWS, DRAWS_PER_COLUMN * int(tested.sum()))
            p[doubted] = np.maximum(p[doubted], _share_by_chance(design, terms, doubted, count, seed))
    table = pd.DataFrame({"effect": effect, "low": low, "high": high, "p": p, "q": np.nan, "p_family": np.nan})
    # The paired tests pass over people who do not change, but one change among many people is no large effect.
    if design.n_changing is not None:
        table[["effect", "low", "high"]] *= (design.n_changing / np.maximum(design.n_people, 1))[:, None]
    table[~tested] = np.nan
    if tested.any():
        table.loc[tested, "q"] = stats.false_discovery_control(p[tested])
    if tested.any() and permutations:
        largest = _largest_by_chance(design, model, terms, tested, permutations, np.random.default_rng(seed))
        reached = permutations - largest.searchsorted(statistic[tested] * (1 - TIE))
        table.loc[tested, "p_family"] = np.maximum((1 + reached) / (1 + permutations), p[tested])
    return table


def is_confounded(design: Design) -> bool:
    """Whether the covariates leave nothing of the target to test."""
    return bool(np.abs(_without(design.nuisance, design.terms)).max() < 1e-8 * np.abs(design.terms).max())


def _without(nuisance: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """What the nuisance leaves of the terms. This is what gets shuffled, as in Smith's method (Winkler 2014)."""
    return terms - (nuisance @ np.linalg.lstsq(nuisance, terms.T)[0]).T if nuisance.size else terms


def _largest_by_chance(
    design: Design, model: LinearModel, terms: np.ndarray, tested: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The largest statistic over the columns in each permutation, sorted."""
    batches = _by_chance(design, model, terms, count, rng)
    return np.sort(np.concatenate([statistics.max(1, initial=0, where=tested) for statistics in batches]))


def _share_by_chance(design: Design, terms: np.ndarray, columns: np.ndarray, count: int, seed: int) -> np.ndarray:
    """For each of these columns, the share of permutations that reach its statistic."""
    model = LinearModel(design.scores[:, columns], design.nuisance, design.freedom)
    observed = model.statistic(model.fit(terms[:, None])) * (1 - TIE)
    batches = _by_chance(design, model, terms, count, np.random.default_rng([seed, 1]))
    return np.sum([(statistics >= observed).sum(0) for statistics in batches], axis=0) / count


def _by_chance(
    design: Design, model: LinearModel, terms: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Statistics as (permutation, column), in batches."""
    batch = max(16, CELLS_PER_BATCH // (len(terms) * max(model.residuals.shape)))
    for done in range(0, count, batch):
        yield model.statistic(model.fit(design.shuffle(terms, rng, min(batch, count - done)), roughly=True))


def _is_nearly_constant(design: Design, model: LinearModel, among: np.ndarray) -> np.ndarray:
    """Where most people tie, and one or two of the rest in a small class would pass for a great effect."""
    sizes = np.vstack([design.terms, 1 - design.terms.sum(0)]) @ model.masks
    n, smallest = sizes.sum(0)[model.pattern], np.where(sizes > 0, sizes, np.inf).min(0)[model.pattern]
    found, columns = among.copy(), np.flatnonzero(among)
    # A tie that holds most values holds the median.
    scores = np.sort(design.scores[:, columns], axis=0)
    medians = scores[n[columns].astype(int) // 2, np.arange(len(columns))]
    outside = 1 - (scores == medians).sum(0) / n[columns]
    found[columns] = (outside < 0.5) & (outside * smallest[columns] <= FEW_EXPECTED)
    return found


def _spearman(design: Design, model: LinearModel) -> np.ndarray:
    """The number is ranked anew among the people whom a column has."""
    number = model.without_nuisance(np.nan_to_num(ranks(np.where(model.masks, design.terms.T, np.nan))))
    products = np.einsum("ij,ij->j", number[:, model.pattern], model.residuals)
    return np.clip(products / np.sqrt((number**2).sum(0)[model.pattern] * model.total), -1, 1)


def _f_test(share: np.ndarray, n_terms: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    p = special.betainc((freedom - n_terms) / 2, n_terms / 2, np.clip(1 - share, 0, 1))
    # A perfect order of few people gives F = ∞, though one order in n! is that one.
    return np.nan_to_num(np.clip(p, 2 * np.exp(-special.gammaln(freedom + 2)), 1), nan=1.0)


def _plain_p(design: Design, model: LinearModel, fit: Fit, tested: np.ndarray) -> np.ndarray:
    """Without covariates, each test is the textbook's."""
    p, n = stats.chi2.sf(model.statistic(fit), fit.n_terms), np.isfinite(design.scores).sum(0)
    if design.test == "Mann–Whitney":
        deviation = np.maximum(np.abs(fit.product) - 0.5, 0)  # corrected for continuity
        p = 2 * special.ndtr(-deviation / np.sqrt(fit.spread * model.total / model.freedom))
        n_second = (design.terms[0] @ model.masks).astype(int)[model.pattern]
        is_small = np.minimum(n_second, n - n_second) <= exact.MOST_IN_THE_SMALLER_GROUP
        has_ties = tested & (model.total < (n**3 - n) / 12 - 0.25)
        for column in np.flatnonzero((has_ties & is_small) | _is_nearly_constant(design, model, has_ties)):
            has = np.isfinite(design.scores[:, column])
            smaller = design.terms[0, has] == (2 * n_second[column] <= n[column])
            p[column] = exact.tied_mann_whitney_p(design.scores[has, column], smaller)
        for column in np.flatnonzero(tested & is_small & ~has_ties):
            sizes = int(n[column] - n_second[column]), int(n_second[column])
            p[column] = exact.mann_whitney_p(fit.product[column] + sizes[0] * sizes[1] / 2, *sizes)
    elif design.test == "Wilcoxon":
        is_plain = (n == design.n_people) & (model.total > n * (n + 1) * (2 * n + 1) / 6 - 0.25)  # no zero, no tie
        most = np.where(is_plain, exact.MOST_PAIRS, exact.MOST_PAIRS_WITH_TIES)
        for column in np.flatnonzero(tested & (n <= most)):
            scores = design.scores[:, column]
            p[column] = exact.signed_rank_p(scores[np.isfinite(scores)])
    return p


def _score_interval(effect: np.ndarray, null_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval, carried over to a correlation. It keeps a width at ±1, where others shrink to a point."""
    reach = Z_95**2 * null_variance
    half = np.sqrt(reach * (1 + reach - effect**2))
    low, high = (effect - half) / (1 + reach), (effect + half) / (1 + reach)
    return np.clip(low, -1, effect), np.clip(high, effect, 1)


def _share_interval(share: np.ndarray, n_terms: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the noncentral chi-squared distributions that the statistic would not surprise."""
    statistic = share * freedom
    central = special.chdtr(n_terms, statistic)
    low, high = (
        np.where(central > level, special.chndtrinc(statistic, n_terms, level), 0) / freedom for level in (0.975, 0.025)
    )
    return np.minimum(low, share), np.clip(high, share, 1)
