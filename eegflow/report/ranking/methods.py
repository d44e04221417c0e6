"""What a ranking found and how, in words that a paper could use."""

import eegflow
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.stats.designs import FEWEST_FOR_A_CURVE
from eegflow.stats.near_copies import LEAST_CORRELATION
from eegflow.stats.ranking import LEVEL, Ranking


def headline(ranking: Ranking) -> str:
    counts = ranking.counts
    adjusted = f", adjusted for {_listed(ranking.covariates)}" if ranking.covariates else ""
    family = f", and {counts['n_family']:,} p_family < {LEVEL}" if ranking.permutations else ""
    return (
        f"{ranking.target}, {ranking.people.level} {len(ranking.names):,} people{adjusted}: "
        f"of {counts['n_tested']:,} features, {counts['n_q']:,} have q < {LEVEL}{family}."
    )


def methods(ranking: Ranking, about: CubeAttributes) -> str:
    several = len(ranking.people.classes) > 2
    interval = "by inverting the noncentral chi-squared distribution" if several else "of Wilson's score type"
    sentences = [
        _extraction(ranking, about),
        "The person was the unit of analysis.",
        _comparison(ranking),
        *_ties(ranking),
        "People without a value for a feature were left out of that feature's test.",
        f"The effect size was the {ranking.effect} ({ranking.direction}), with a 95 % confidence interval {interval}.",
        f"Over the {ranking.counts['n_tested']:,} tests, the false discovery rate was controlled by the "
        "Benjamini–Hochberg procedure" + (f", and {_family(ranking)}." if ranking.permutations else "."),
        f"A feature was marked as a near copy of a better one if their rank correlation reached ±{LEAST_CORRELATION}.",
    ]
    return " ".join(sentences)


def _extraction(ranking: Ranking, about: CubeAttributes) -> str:
    n_features, n_channels = (ranking.table[name].nunique() for name in ("feature", "channel"))
    bank = f" of the bank {about.bank['name']}" if about.bank.get("name") else ""
    windows = f" of {about.length:g} s, one every {about.step:g} s" if about.length and about.step else ""
    settings = [f"{about.signal['montage']} montage"] if about.signal.get("montage") else []
    for key, words in {"sfreq": "{:g} Hz", "highpass": "high-pass {:g} Hz", "lowpass": "low-pass {:g} Hz"}.items():
        settings += [words.format(about.signal[key])] if about.signal.get(key) else []
    settings += [f"notch {about.signal['notch']:g} Hz"] if about.signal.get("notch") else []
    signal = f" ({', '.join(settings)})" if settings else ""
    return (
        f"We analysed {n_features:,} features{bank} in {n_channels:,} channels{signal} with eegflow "
        f"{eegflow.__version__}, from {len(ranking.names):,} people and {ranking.n_windows:,} windows{windows}."
    )


def _comparison(ranking: Ranking) -> str:
    people, target = ranking.people, ranking.target
    sizes = [f"{name}, n = {(people.value == place).sum()}" for place, name in enumerate(people.classes)]
    test = "Wilcoxon signed-rank test" if ranking.test == "Wilcoxon" else f"{ranking.test} test"
    if ranking.covariates:
        scores = "signed ranks" if ranking.test == "Wilcoxon" else "ranks"
        is_curved = people.level == "between" and len(ranking.names) >= FEWEST_FOR_A_CURVE
        values = "a cubic polynomial" if is_curved else "the values"
        adjusted = f"adjusted for the {scores} and {values} of {_listed(ranking.covariates)}"
        test = f"F-test of a linear model of the {scores}, {adjusted}"
    elif ranking.test == "Friedman" and len(people.value) < len(ranking.names) * len(people.classes):
        test += ", in Prentice's form for people who lack a class"
    elif len(people.classes) <= 2:
        test = f"two-sided {test}"
    summary = "Each feature was reduced to its median over each person's windows"
    if people.classes:
        each = " in each class" if people.level == "within" else ""
        compared = f"the classes of {target} ({'; '.join(sizes)}) were compared {people.level} people"
        return f"{summary}{each}, and {compared} by the {test}."
    if people.level == "between":
        return f"{summary}, and its association with {target} across people was assessed by the {test}."
    return (
        f"{summary} at each value of {target} (or in each decile, where a person had more than ten). Each person's "
        f"Spearman correlation of these medians with {target} was tested against zero by the {test}."
    )


def _ties(ranking: Ranking) -> list[str]:
    if ranking.test == "Mann–Whitney" and not ranking.covariates:
        return ["The permutation distribution gave p where a group was small or a feature nearly constant."]
    if ranking.test in ("Mann–Whitney", "Kruskal–Wallis"):
        return ["For a nearly constant feature, a p below 0.05 was raised to that of a permutation test, if larger."]
    return []


def _family(ranking: Ranking) -> str:
    how = {"Wilcoxon": "sign flips of each person's contrast", "Friedman": "permutations of the classes within people"}
    residuals = ", applied to what the covariates left of the label" if ranking.covariates else ""
    return (
        f"the family-wise error rate by the largest statistic in each of {ranking.permutations:,} random "
        f"{how.get(ranking.test, 'permutations of the label between people')}{residuals} (seed {ranking.seed})"
    )


def _listed(names: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
