"""All values here are simulated."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from mne.stats import permutation_t_test
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportion_confint

from eegflow.stats.designs import People, design_of, ranks
from eegflow.stats.near_copies import originals
from eegflow.stats.rank_tests import column_tests


def between(values, label, n_classes=0, covariates=None, permutations=0, seed=0):
    covariates = np.empty((len(label), 0)) if covariates is None else covariates
    people = People(np.arange(len(label)), label, values, covariates, tuple("abcd"[:n_classes]), "between")
    return column_tests(design_of(people), permutations, seed)


def within(values, is_class=True, covariates=None, permutations=0, kept=slice(None)):
    """`values` is (person, class, column)."""
    n, k, _ = values.shape
    covariates = np.empty((n, k, 0)) if covariates is None else covariates
    rows = np.arange(n).repeat(k), np.tile(np.arange(k), n), values.reshape(n * k, -1), np.concatenate(covariates)
    people = People(*(part[kept] for part in rows), tuple("abcd"[:k]) if is_class else (), "within")
    return column_tests(design_of(people), permutations, 0)


def awkward(rng, *shape):
    """Heavy tails in all columns, ties in every second, and missing values in the later half."""
    values = rng.standard_cauchy((*shape, 12))
    values[..., ::2] = values[..., ::2].round()
    values[..., 6:][rng.random((*shape, 6)) < 0.1] = np.nan
    return values


def permutation_p(first, second):
    ranked = np.split(stats.rankdata([*first, *second]), [len(first)])
    return stats.permutation_test(ranked, lambda x, _, axis: x.sum(axis), n_resamples=np.inf, vectorized=True).pvalue


@pytest.mark.parametrize("sizes", [(5, 7), (3, 40), (25, 30)])
def test_two_groups_equal_mann_whitney(sizes):
    label = np.repeat([0, 1], sizes)
    values = awkward(np.random.default_rng(0), len(label)) + 2 * label[:, None]
    found = between(values, label, 2)
    for column, row in zip(values.T, found.itertuples(), strict=True):
        second, first = (column[(label == side) & ~np.isnan(column)] for side in (1, 0))
        expected = stats.mannwhitneyu(second, first)
        assert row.effect == pytest.approx(2 * expected.statistic / first.size / second.size - 1)
        if first.size <= 8 and len({*first, *second}) < first.size + second.size:  # SciPy's default is not exact there
            assert row.p == pytest.approx(permutation_p(first, second))
        else:
            assert row.p == pytest.approx(expected.pvalue)
    assert found["q"].to_numpy() == pytest.approx(multipletests(found["p"], method="fdr_bh")[1])


@pytest.mark.parametrize("n", [7, 30, 80])
def test_pairs_equal_wilcoxon(n):
    values = awkward(np.random.default_rng(1), n, 2) + np.array([0, 2])[:, None]
    for change, row in zip((values[:, 1] - values[:, 0]).T, within(values).itertuples(), strict=True):
        change = change[~np.isnan(change)]
        assert row.p == pytest.approx(stats.wilcoxon(change).pvalue)
        rises, m = stats.wilcoxon(change, alternative="greater", method="asymptotic").statistic, np.sum(change != 0)
        assert row.effect == pytest.approx((4 * rises / (m * (m + 1)) - 1) * m / len(change))


def test_several_groups_equal_kruskal_wallis_even_where_one_is_missing():
    label = np.arange(45) % 3
    values = awkward(np.random.default_rng(2), 45) + label[:, None]
    values[label == 0, 1] = values[label == 2, 3] = np.nan
    for column, row in zip(values.T, between(values, label, 3).itertuples(), strict=True):
        groups = [group for kind in range(3) if (group := column[(label == kind) & ~np.isnan(column)]).size]
        expected = stats.kruskal(*groups)
        assert (row.p, row.effect) == pytest.approx((expected.pvalue, expected.statistic / (sum(map(len, groups)) - 1)))
        assert 0 <= row.low <= row.effect <= row.high <= 1


def test_several_conditions_equal_friedman():
    values = awkward(np.random.default_rng(3), 20, 4) + np.arange(4)[:, None]
    for column, row in zip(values.transpose(2, 0, 1), within(values).itertuples(), strict=True):
        whole = column[~np.isnan(column).any(1)]
        expected = stats.friedmanchisquare(*whole.T)
        assert (row.p, row.effect) == pytest.approx((expected.pvalue, expected.statistic / len(whole) / 3))


def test_a_number_equals_spearman_between_people_and_wilcoxon_of_spearmans_within():
    rng = np.random.default_rng(4)
    age = rng.integers(20, 50, 40).astype(float)
    values = awkward(rng, 40) + age[:, None] // 10
    for column, row in zip(values.T, between(values, age).itertuples(), strict=True):
        assert (row.effect, row.p) == pytest.approx(tuple(stats.spearmanr(column, age, nan_policy="omit")))
    values = rng.normal(size=(20, 4, 3)) + 0.3 * np.arange(4)[:, None]
    for column, row in zip(values.transpose(2, 0, 1), within(values, is_class=False).itertuples(), strict=True):
        correlations = np.round([stats.spearmanr(own, range(4)).statistic for own in column], 9)
        assert row.p == pytest.approx(stats.wilcoxon(correlations).pvalue)


@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_covariates_equal_a_linear_model_of_the_ranks(n_classes):
    rng = np.random.default_rng(5)
    label = np.arange(50) % n_classes if n_classes else rng.normal(size=50)
    covariates = np.column_stack([rng.normal(label), rng.random(50) < 0.5])
    values = awkward(rng, 50) + covariates[:, :1] + label[:, None]
    for column, row in zip(values.T, between(values, label, n_classes, covariates).itertuples(), strict=True):
        has = ~np.isnan(column)
        terms = np.eye(n_classes)[label[has], 1:] if n_classes else stats.rankdata(label[has])
        both = np.column_stack([stats.rankdata(covariates, axis=0), covariates[:, 0]])
        y, nuisance = stats.rankdata(column[has]), sm.add_constant(both[has])
        full, reduced = (sm.OLS(y, x).fit() for x in (np.column_stack([nuisance, terms]), nuisance))
        assert row.p == pytest.approx(full.compare_f_test(reduced)[1])
        share = 1 - full.ssr / reduced.ssr
        effects = {0: np.sign(full.params[-1]) * share**0.5, 2: min(1, 2 * full.params[-1] / has.sum()), 3: share}
        assert row.effect == pytest.approx(effects[n_classes])


def test_a_covariate_that_changes_within_people_is_adjusted_for():
    rng = np.random.default_rng(6)
    drowsiness = rng.normal(size=(60, 2, 1)) + np.array([0, 1.2])[:, None]
    values = 0.3 * rng.normal(size=(60, 2, 1)) + drowsiness
    y, x = (
        np.sign(change) * stats.rankdata(abs(change)) for change in np.diff([values, drowsiness], axis=2)[..., 0, 0]
    )
    adjusted = within(values, covariates=drowsiness)["p"][0]
    both = np.column_stack([x, np.diff(drowsiness, axis=1).ravel()])
    assert adjusted == pytest.approx(sm.OLS(y, sm.add_constant(both)).fit().pvalues[0])
    assert within(values)["p"][0] < 1e-4 < 0.05 < adjusted


def test_a_covariate_that_nearly_gives_the_label_makes_no_discoveries():
    rng, found = np.random.default_rng(13), []
    for n in 200, 700:
        label = np.arange(n) % 2
        age = np.where(label, rng.normal(65, 8, n), rng.normal(28, 5, n))[:, None]
        found.append(between(age / 15 + rng.normal(size=(n, 300)), label, 2, age))
    for k in 2, 3:
        rate = rng.normal(60, 8, (30, 1, 1)) + rng.normal(10, 2, (30, k, 1)).cumsum(1)
        found.append(within(rate + rng.normal(0, 2.4, (30, k, 300)), covariates=rate))
    for table in found:
        assert (table["p"] < 0.05).mean() < 0.1 and (table["q"] < 0.05).sum() <= 1


def test_a_true_effect_survives_adjusting():
    rng, label = np.random.default_rng(14), np.repeat([0, 1], 50)
    age = rng.normal(45 + 10 * label, 10)[:, None]
    assert (between(age / 15 + label[:, None] + rng.normal(size=(100, 300)), label, 2, age)["q"] < 0.05).mean() > 0.95


@pytest.mark.parametrize("sizes", [(9, 60), (30, 12), (20, 400)])
def test_a_rare_event_gets_the_hypergeometric_p(sizes):
    label = np.repeat([0, 1], sizes)
    chance = 0.06 + 0.1 * (label[:, None] == np.argmin(sizes))
    values = (np.random.default_rng(15).random((len(label), 20)) < chance) * 1.0
    for column, p in zip(values.T, between(values, label, 2)["p"], strict=True):
        null, hits = stats.hypergeom(len(label), int(column.sum()), sizes[1]), column @ label
        assert not column.any() or p == pytest.approx(min(1, 2 * null.cdf(hits), 2 * null.sf(hits - 1)))


@pytest.mark.parametrize(
    ("sizes", "n_covariates"), [((3, 60), 0), ((60, 5), 0), ((12, 200), 0), ((4, 30, 30), 0), ((5, 60), 1)]
)
def test_nearly_constant_features_of_unequal_groups_make_no_discoveries(sizes, n_covariates):
    rng, label = np.random.default_rng(16), np.repeat(range(len(sizes)), sizes)
    n, hits = len(label), 0
    for _ in range(20):
        values = (rng.random((n, 100)) < 0.03) * rng.random((n, 100))
        values[label == np.argmin(sizes), 0] = 2
        q = between(values, label, len(sizes), rng.normal(size=(n, n_covariates)))["q"]
        assert q[0] < 0.1
        hits += (q[1:] < 0.025).any()  # beside one true discovery, the second has twice the room
    assert hits <= 3


def test_the_family_wise_p_equals_mnes_and_scipys():
    rng = np.random.default_rng(7)
    values = rng.normal(size=(12, 2, 8)) + np.outer([0, 1], np.linspace(0, 1.6, 8))
    change = values[:, 1] - values[:, 0]
    expected = permutation_t_test(np.sign(change) * ranks(abs(change)), "all", verbose=False)[1]
    assert within(values, permutations=20_000)["p_family"].to_numpy() == pytest.approx(expected, abs=0.02)

    def sizes(first, second):
        return abs(ranked[first.astype(int)].sum(0) - ranked[second.astype(int)].sum(0))

    label = np.repeat([0, 1], 6)
    ranked = ranks(values := rng.normal(size=(12, 8)) + np.outer(label, np.linspace(0, 2.5, 8)))
    groups = np.arange(12).reshape(2, 6)
    null = stats.permutation_test(groups, lambda *pair: sizes(*pair).max(), n_resamples=np.inf).null_distribution
    expected = (null[:, None] >= sizes(*groups)).mean(0)
    assert between(values, label, 2, permutations=20_000)["p_family"].to_numpy() == pytest.approx(expected, abs=0.012)


def test_the_interval_is_wilsons_and_covers_the_true_effect():
    rng, label = np.random.default_rng(8), np.repeat([0, 1], 15)
    for shift in 0, 1, 3:
        groups = between(rng.normal(size=(30, 10_000)) + shift * label[:, None], label, 2)
        pairs = within(rng.normal(size=(15, 2, 10_000)) + np.array([0, shift])[:, None])
        noise = rng.normal(size=(30, 10_000))
        number = between(noise + shift * (x := rng.normal(size=30))[:, None], x)
        truths = 2 * stats.norm.cdf([shift / 2**0.5, shift]) - 1
        rho = 6 / np.pi * np.arcsin(shift / np.hypot(1, shift) / 2)
        for found, truth in zip((groups, pairs, number), (*truths, rho), strict=True):
            assert ((found["low"] <= truth) & (truth <= found["high"])).mean() > 0.935
    worth = 3 * 15 * 15 / 31  # the trials of a proportion that has the same variance under the null
    expected = proportion_confint((groups["effect"] + 1) / 2 * worth, worth, method="wilson")
    assert pytest.approx(2 * np.array(expected) - 1) == groups[["low", "high"]].to_numpy().T


def test_planted_effects_are_found_and_the_false_discovery_rate_holds():
    rng, label, wrong, found = np.random.default_rng(9), np.arange(60) % 2, [], []
    for _ in range(100):
        values = rng.standard_t(3, (60, 200)) + 0.5 * rng.normal(size=(60, 1))
        values[:, :20] += 2 * label[:, None]
        values[rng.random(values.shape) < 0.1] = np.nan
        passed = between(np.exp(values), label, 2)["q"].to_numpy() < 0.05
        wrong.append(passed[20:].sum() / max(passed.sum(), 1))
        found.append(passed[:20].mean())
    assert np.mean(wrong) <= 0.05
    assert np.mean(found) > 0.9


def confounded_by_site(rng):
    """The site moves the features, the share of cases and what is missing. The label itself does nothing."""
    site = np.arange(60) % 2
    values = rng.standard_t(3, (60, 30)) + 2 * site[:, None]
    values[site == 0, 20:] = np.nan
    return between(values, (rng.random(60) < 0.15 + 0.5 * site).astype(int), 2, site[:, None] * 1.0, 199)


def lacking_classes(rng):
    kept = np.arange(48) % 3 != rng.integers(0, 5, 16).repeat(3)
    return within(awkward(rng, 16, 3) + 9 * rng.normal(size=(16, 1, 1)), permutations=199, kept=kept)


def own_slopes(rng):
    """Each person drifts with the number, but people as a whole do not."""
    values = rng.normal(size=(16, 4, 10)) + rng.normal(size=(16, 1, 10)) * np.arange(4)[:, None]
    return within(values, is_class=False, permutations=199)


@pytest.mark.parametrize("null", [confounded_by_site, lacking_classes, own_slopes])
def test_the_family_wise_error_rate_holds(null):
    rng = np.random.default_rng(10)
    assert 0.01 <= np.mean([null(rng)["p_family"].min() <= 0.05 for _ in range(200)]) <= 0.08


@given(st.integers(0, 999), st.integers(2, 9), st.sampled_from([0, 2, 3]), st.booleans(), st.integers(0, 2))
def test_any_small_table_gives_sound_numbers_or_none(seed, n, n_classes, is_within, n_covariates):
    rng = np.random.default_rng(seed)
    shape = (n, n_classes or 4) if is_within else (n + 1,)
    values, covariates = awkward(rng, *shape), rng.integers(0, 3, (*shape, n_covariates)) * 1.0
    values[..., 0], values[..., 7] = 3, np.nan
    if is_within:
        found = within(values, n_classes > 0, covariates, 20)
    else:
        found = between(values, np.arange(n + 1) % (n_classes or 99), n_classes, covariates, 20)
    assert found.loc[[0, 7]].isna().all(axis=None)
    assert (found.isna().nunique(axis=1) == 1).all()
    for row in found.dropna().itertuples():
        assert -1 <= row.low <= row.effect <= row.high <= 1
        assert 0 < row.p <= min(row.q, row.p_family) * (1 + 1e-12) <= 1 + 1e-9


@given(arrays(float, array_shapes(max_dims=2), elements=st.sampled_from([0, 1, 2.5, -3, 1e300, np.nan])))
def test_ranks_equal_scipys(values):
    np.testing.assert_array_equal(ranks(values), stats.rankdata(values, axis=0, nan_policy="omit"))


def test_near_copies_are_those_of_a_plain_search():
    rng = np.random.default_rng(12)
    values = rng.normal(size=(40, 30)).repeat(10, axis=1) + 0.2 * rng.normal(size=(40, 300))
    close, expected = abs(stats.spearmanr(values).statistic) >= 0.95, []
    for column in range(300):
        expected.append(next((other for other in range(column) if close[column, other] and expected[other] < 0), -1))
    assert 50 < expected.count(-1) < 250
    assert originals(ranks(values), np.arange(300)).tolist() == expected


def test_a_near_copy_names_the_best_original_that_it_repeats():
    values = np.random.default_rng(11).normal(size=(60, 700))
    values[:, 3], values[:, 650], values[:, 5] = np.exp(values[:, 690]), -values[:, 690], values[:, 4] + values[:, 6]
    found = originals(ranks(values), np.arange(700)[::-1])
    assert {int(column): found[column] for column in np.flatnonzero(found >= 0)} == {3: 690, 650: 690}
