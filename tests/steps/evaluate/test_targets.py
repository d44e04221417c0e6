"""`evaluate` and `compare` on labels other than seizures. The cubes are simulated."""

import json

import numpy as np
import pytest
from scipy.stats import pearsonr
from sklearn import metrics as peer
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit, cross_val_predict
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eegflow import compare, evaluate
from eegflow.cluster.connect import connect
from eegflow.core.errors import EegflowError, UsageError
from eegflow.options.cluster import ClusterOptions
from eegflow.options.evaluate import EvaluateOptions
from eegflow.steps import engine
from eegflow.steps.evaluate.plan import shuffled_plan
from eegflow.steps.labels import label_windows
from tests.learn.cubes import people_cube

pytestmark = pytest.mark.usefixtures("cluster")

EVERY_FEATURE = {"variance_percentile": 100, "selector": "none"}


@pytest.fixture(scope="module")
def cube():
    return people_cube()


def flat(cube):
    return cube["features"].to_numpy().reshape(cube.sizes["window"], -1).astype(float)


@pytest.mark.parametrize(("target", "level", "n_means"), [("group", "between", 24), ("eyes", "within", 48)])
def test_two_classes_are_scored_by_window_and_by_person(cube, target, level, n_means):
    result = evaluate(cube, target=target.upper(), keep=2)
    assert (result.level, result.classes, len(result.people)) == (
        level,
        tuple(sorted(set(cube[target].values))),
        n_means,
    )
    assert result.auroc > 0.85 and result.events is None
    assert (result.windows.groupby("subject", observed=True)["fold"].nunique() == 1).all()
    means = result.windows.groupby(["subject", "label"], observed=True)["score"].mean().reset_index()
    assert result.person_metrics["auroc"] == pytest.approx(peer.roc_auc_score(means["label"], means["score"]))
    expected = peer.confusion_matrix(cube[target] == result.classes[1], result.windows["score"] > 0.5)
    assert json.loads(json.dumps(result.to_json(), allow_nan=False))["confusion"] == expected.tolist()


def test_an_estimator_on_several_classes_scores_as_in_scikit_learn(cube):
    result = evaluate(cube, target="site", classifier=GaussianNB(), **EVERY_FEATURE)
    model, y = make_pipeline(StandardScaler(), GaussianNB()), cube["site"].to_numpy()
    scores = cross_val_predict(model, flat(cube), y, cv=PredefinedSplit(result.windows["fold"]), method="predict_proba")
    named = np.array(result.classes)[scores.argmax(axis=1)]
    assert result.auroc == pytest.approx(peer.roc_auc_score(y, scores, multi_class="ovr"), abs=1e-4)
    assert result.balanced_accuracy == pytest.approx(peer.balanced_accuracy_score(y, named))
    assert result.confusion.to_numpy().tolist() == peer.confusion_matrix(y, named).tolist()
    assert result.to_json()["settings"]["classifier"] == "GaussianNB()"
    assert evaluate(cube, **result.settings).auroc == result.auroc


def test_a_number_scores_as_in_scikit_learn(cube):
    result, y = evaluate(cube, target="age", c=0.1, **EVERY_FEATURE), cube["age"].to_numpy()
    model = make_pipeline(StandardScaler(), Ridge(5))
    guess = cross_val_predict(model, flat(cube), y, cv=PredefinedSplit(result.windows["fold"]))
    expected = peer.r2_score(y, guess), pearsonr(y, guess)[0], peer.mean_absolute_error(y, guess)
    assert (result.r2, result.correlation, result.mae) == pytest.approx(expected, rel=1e-4)
    assert "auroc" not in result and len(result.people) == 24 and "R²" in result.summary()


@pytest.mark.parametrize(
    ("target", "options"),
    [
        ("site", {"classifier": "logistic", "tune": True}),
        ("site", {"classifier": "naive-bayes", "selector": "mrmr"}),
        ("site", {"classifier": BaggingClassifier(max_samples=0.5, random_state=0)}),
        ("site", {"keep": "auto"}),
        ("age", {"classifier": "knn"}),
        ("age", {"tune": True}),
    ],
)
def test_other_models_find_what_was_planted(cube, target, options):
    result = evaluate(cube, target=target, **{"keep": 2, "folds": 3, **options})
    assert result.correlation > 0.7 if target == "age" else result.auroc > 0.85


def test_seizure_types_are_learnt_from_seizure_windows_only(cube):
    share = np.tile([0, 0.2, 1, 1], 60)
    typed = cube.assign_coords(seizure=("window", share), seizure_type=cube["site"].where(share > 0, ""))
    result = evaluate(typed, target="seizure_type", keep=2)
    assert (result.n_windows, result.left_out) == (120, {"outside a seizure": 120})
    assert result.auroc > 0.85


def test_a_covariate_takes_away_what_it_explains_and_no_more(cube):
    ages = cube["age"].where(cube["subject"] != "p00")
    old = cube.assign_coords(old=cube["age"] > cube["age"].median(), age=ages)
    old["features"] = old["features"].where(np.random.default_rng(0).random(old["features"].shape) > 0.2)
    adjusted = evaluate(old, target="old", covariates="age", keep=2)
    assert evaluate(old, target="old", keep=2).auroc > 0.8 and adjusted.auroc < 0.65
    assert adjusted.confounds["covariates"]["score"] > 0.85 and adjusted.left_out == {"without a covariate": 10}
    assert evaluate(cube, target="group", covariates="age,site", keep=2).auroc > 0.8


@pytest.mark.parametrize("target", ["site", "age"])
def test_a_streamed_cube_is_adjusted_as_one_in_memory(cube, monkeypatch, target):
    options = {"target": target, "covariates": "group", "keep": 2, "rfe_step": 0.5, "folds": 2, "curve": False}
    holed = cube.assign(features=cube["features"].where(np.random.default_rng(0).random(cube["features"].shape) > 0.1))
    held = evaluate(holed, **options)
    monkeypatch.setattr(engine, "MOST_BYTES_HELD", 0)
    assert evaluate(holed.chunk(window=100), **options).metrics == pytest.approx(held.metrics, abs=0.01)


def test_labels_of_people_are_permuted_and_shuffled_between_people(cube):
    result = evaluate(cube, target="group", permutations=19, folds=3, **EVERY_FEATURE)
    assert result.p_value == result.to_json()["p_value"] == 0.05
    assert abs(result.permuted.mean() - 0.5) < 0.1 and result.permuted.std() > 0.08  # windows would give 0.05
    control = evaluate(cube, target="group", shuffle_labels=True, keep=2)
    assert (control.windows.groupby("subject", observed=True)["label"].nunique() == 1).all()
    assert (control.windows["label"] != result.windows["label"]).any() and "p_value" not in control.to_json()


def test_intervals_hold_chance_where_people_are_labelled_at_random(cube):
    runs = (
        evaluate(cube, target="group", shuffle_labels=True, seed=seed, folds=3, **EVERY_FEATURE) for seed in range(40)
    )
    with connect(ClusterOptions(workers=0)):
        assert np.mean([low <= 0.5 <= high for low, high in (run.intervals["auroc"] for run in runs)]) >= 0.9


def test_each_point_of_the_curve_is_a_run_that_keeps_so_many(cube):
    curve = evaluate(cube, target="group", keep=5, c=0.1).curve.set_index("n_features")["score"]
    assert list(curve.index) == [1, 2, 5, 10]
    for size in 2, 10:
        assert curve[size] == pytest.approx(evaluate(cube, target="group", keep=size, c=0.1, curve=False).auroc)


@pytest.mark.parametrize("fact", ["source", "recording length", "missing channels"])
def test_a_target_that_the_recording_gives_away_is_warned_of(cube, fact):
    ill = cube["group"] == "patient"
    changed = {
        "source": cube.assign_coords(corpus=cube["group"]),
        "recording length": cube.isel(window=ill | (cube["onset"] < 30)),
        "missing channels": cube.assign(features=cube["features"].where(ill | (cube["channel"] != "c1"))),
    }[fact]
    result = evaluate(changed, target="group", keep=2)
    assert list(result.confounds) == [fact] and result.confounds[fact]["score"] == 1
    assert f"the {fact} alone (AUROC 1.000)" in result.summary()
    assert not any("confound" in note for note in evaluate(changed, target="eyes", keep=2).notes)


def test_cubes_with_other_windows_are_compared_on_the_same_people(cube):
    noise = cube.isel(window=slice(10, None, 2), feature=slice(6, None))
    found = compare({"signal": cube, "noise": noise}, target="group", keep=2)
    folds = [
        result.windows.groupby("subject", observed=True)["fold"].agg(set).to_dict() for result in found.results.values()
    ]
    assert folds[0] == folds[1] and len(folds[0]) == 23
    first = found.differences.iloc[0]
    assert (first["first"], first["metric"]) == ("signal", "auroc")
    assert 0 < first["low"] < first["difference"] == found["signal"].auroc - found["noise"].auroc < first["high"]
    assert "signal: Windows left out: 10 not in every cube." in found.summary()


def test_pairing_makes_a_difference_more_exact_than_either_score(cube):
    found = compare(cube, target="group", classifiers=["svm", "logistic", GaussianNB()], **EVERY_FEATURE)
    assert found["svm"].auroc == evaluate(cube, target="group", **EVERY_FEATURE).auroc
    first, (low, high) = found.differences.iloc[0], found["svm"].intervals["auroc"]
    assert first["high"] - first["low"] < (high - low) / 2
    assert list(json.loads(json.dumps(found.to_json(), allow_nan=False))["results"]) == [
        "svm",
        "logistic",
        "GaussianNB()",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "colour"}, "unknown target 'colour'; choose from .*group"),
        ({"target": "age", "classifier": "logistic"}, "is a number"),
        ({"target": "age", "classifier": GaussianNB()}, "needs a regressor"),
        ({"target": "age", "selector": "mrmr"}, "needs classes"),
        ({"target": "age", "protocol": "published"}, "with classes"),
        ({"target": "group", "classifier": LinearRegression()}, "needs a classifier"),
        ({"target": "group", "classifier": GaussianNB}, r"such as GaussianNB\(\)"),
        ({"target": "group", "classifier": "detector"}, "finds seizures"),
        ({"target": "group", "covariates": "Group"}, "both the target and a covariate"),
        ({"target": "group", "protocol": "personal"}, "varies within people"),
        ({"target": "group", "keep": 0}, "or auto"),
    ],
)
def test_what_does_not_fit_the_target_is_refused(cube, options, message):
    with pytest.raises(UsageError, match=message):
        evaluate(cube, **options)


def test_one_value_or_one_candidate_is_refused(cube):
    with pytest.raises(EegflowError, match="'group' is 'control' in all"):
        evaluate(cube.isel(window=cube["group"] == "control"), target="group")
    with pytest.raises(UsageError, match="nothing to compare"):
        compare(cube, target="group")


def test_a_model_that_can_see_through_the_adjusting_is_warned_of(cube):
    counts = cube["features"].copy(data=np.random.default_rng(0).poisson(0.3, cube["features"].shape) * 1.0)
    noise = cube.assign(features=counts).assign_coords(age=cube["age"] / 10 + 20 * (cube["group"] == "patient"))
    options = {"target": "group", "covariates": "age", "folds": 3, **EVERY_FEATURE}
    warning = evaluate(noise, classifier="gradient-boosting", **options).notes[0]
    assert warning.startswith("Possible confound: 'group' can be told from the covariates alone")
    linear = evaluate(noise, **options)
    assert linear.auroc < 0.65 and not any("covariates" in note for note in linear.notes)


def test_a_permutation_keeps_the_runs_of_a_person_with_several_recordings():
    cube = people_cube().isel(window=np.arange(240).repeat(5))
    place = np.arange(1200) % 50
    cube = cube.assign_coords(
        recording=("window", np.arange(1200) // 25), onset=("window", place % 25), state=("window", place < 10)
    )
    settings = EvaluateOptions.parse({"target": "state"})
    plan = shuffled_plan(cube, label_windows(cube, settings), settings, np.random.default_rng(0))
    labels = plan.labelled.labels.reshape(24, 50)
    assert ((labels & ~np.roll(labels, 1, axis=1)).sum(1) == 1).all()


@pytest.mark.parametrize("options", [{"keep": "auto"}, {"tune": True}])
def test_inner_folds_take_a_number_of_three_people(cube, options):
    few = cube.isel(window=slice(30))
    assert np.isfinite(evaluate(few.assign_coords(age=few["age"] + 0.25), target="age", **options).metrics["mae"])


def test_a_search_gets_the_people_for_its_splitter_and_a_failed_fit_is_worded(cube):
    search = GridSearchCV(GaussianNB(), {"var_smoothing": [1e-9, 1e-3]}, cv=GroupKFold(3))
    for model in search, make_pipeline(StandardScaler(), search):
        assert evaluate(cube, target="group", classifier=model, **EVERY_FEATURE).auroc > 0.7
    with pytest.raises(EegflowError, match=r"GridSearchCV cannot be fitted to .* number of groups"):
        evaluate(cube, target="group", classifier=search.set_params(cv=GroupKFold(30)), **EVERY_FEATURE)
