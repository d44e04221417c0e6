"""The detector through `train` and `predict_proba`, on simulated cubes whose structure is known."""

import json

import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import roc_auc_score

import eegflow
from eegflow.core.errors import EegflowError, UsageError
from eegflow.learn.folds import stratified_sample
from eegflow.steps import engine
from eegflow.steps.detection import cube_windows
from eegflow.steps.detection.training.targets import Targets

QUICK = {"trees": 10}


def simulated(n_subjects=8, n_windows=120, seed=0, effect=3.0, habit=1.0, n_channels=6, at=None):
    """One recording a person. A seizure of six windows raises two of five features, on half of the channels."""
    random = np.random.default_rng(seed)
    values = random.standard_normal((n_subjects, n_windows, n_channels, 5))
    values += habit * random.standard_normal((n_subjects, 1, 1, 5))
    seizure = np.zeros((n_subjects, n_windows))
    for subject, first in enumerate(random.integers(0, n_windows - 5, n_subjects)):
        span = slice(first, first + 6) if at is None else at
        seizure[subject, span] = 1
        values[subject, span, random.permutation(n_channels)[: n_channels // 2], :2] += effect
    names = np.repeat([f"person{number}" for number in range(n_subjects)], n_windows)
    onsets = np.tile(np.arange(n_windows) * 10.0, n_subjects)
    by_window = {"seizure": seizure.ravel(), "subject": names, "recording": names, "onset": onsets}
    return xr.Dataset(
        {"features": (("window", "channel", "feature"), np.sinh(values, dtype="f4").reshape(-1, n_channels, 5))},
        {name: ("window", column) for name, column in by_window.items()} | {"feature": list("abcde")},
        {"length": 10.0, "step": 10.0},
    )


def auroc(model, cube):
    return roc_auc_score(cube.seizure, model.predict_proba(cube))


@pytest.fixture(scope="module")
def model():
    return eegflow.train(simulated(16), **QUICK)


@pytest.fixture(scope="module")
def unseen():
    return simulated(seed=1)


@pytest.mark.parametrize("n_channels", [2, 6, 21])
def test_one_model_serves_any_number_of_channels(model, n_channels):
    assert auroc(model, simulated(seed=1, n_channels=n_channels)) > 0.95


def test_a_missing_or_dead_channel_is_the_same_as_none(model, unseen):
    expected = model.predict_proba(unseen.isel(channel=slice(1, None)))
    first = xr.DataArray(np.arange(6) == 0, dims="channel")
    missing = unseen.assign(features=unseen.features.where(~first))
    dead = unseen.assign(features=unseen.features.where(~first, 0), flat=first * xr.ones_like(unseen.seizure))
    for cube in missing, dead:
        np.testing.assert_array_equal(model.predict_proba(cube), expected)


def test_a_window_without_any_signal_gets_zero_and_spoils_no_other(model, unseen):
    probabilities = model.predict_proba(unseen.assign(features=unseen.features.where(unseen.onset != 500)))
    assert ((probabilities > 0) == (unseen.onset != 500)).all() and (probabilities < 1).all()


def test_order_labels_laziness_and_pieces_change_nothing(model, unseen, monkeypatch):
    expected, order = model.predict_proba(unseen), np.random.default_rng(0).permutation(unseen.sizes["window"])
    shuffled = unseen.isel(window=order, channel=slice(None, None, -1), feature=[4, 2, 0, 1, 3])
    np.testing.assert_array_equal(model.predict_proba(shuffled.drop_vars(["seizure", "subject"])), expected[order])
    np.testing.assert_array_equal(model.predict_proba(unseen.isel(window=slice(120, 240))), expected[120:240])
    assert model.predict_proba(unseen.isel(window=slice(0))).shape == (0,)
    monkeypatch.setattr(engine, "MOST_BYTES_HELD", 0)
    monkeypatch.setattr(cube_windows, "WINDOWS_IN_A_PIECE", 50)
    np.testing.assert_array_equal(model.predict_proba(unseen.chunk(window=100)), expected)


def test_a_cluster_trains_the_same_model_on_a_lazy_cube(model, unseen, cluster, monkeypatch):
    monkeypatch.setattr(engine, "MOST_BYTES_HELD", 0)
    other = eegflow.train(simulated(16).chunk(window=500), **QUICK)
    np.testing.assert_allclose(other.predict_proba(unseen), model.predict_proba(unseen), atol=1e-5)
    assert other.description.stage == model.description.stage


def test_the_background_removes_what_differs_between_people():
    train, test = (simulated(16, seed=seed, effect=1.5, habit=2) for seed in (0, 1))
    plain, normalised = (auroc(eegflow.train(train, background=seconds, **QUICK), test) for seconds in (0, 600))
    assert normalised > plain + 0.1


@pytest.mark.parametrize("n_windows", [3, 12, 120])
def test_a_recording_that_is_all_seizure_is_found(n_windows):
    model = eegflow.train(simulated(16, habit=0.5), **QUICK)
    status = simulated(4, max(n_windows, 6), seed=1, habit=0.5, at=slice(None))
    probabilities = model.predict_proba(status.isel(window=status.onset < 10 * n_windows))
    assert (probabilities > model.description.stage.threshold).mean() > 0.8


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("n_windows", "at"), [(12, slice(6, None)), (12, slice(2)), (80, slice(-10, None))])
def test_a_windows_place_in_its_file_tells_nothing(n_windows, at, causal):
    train, test = (simulated(60, n_windows, seed, effect=0, habit=0, at=at) for seed in (0, 1))
    model = eegflow.train(train, causal=causal, background=300, **QUICK)
    assert auroc(model, test) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(("short", "long"), [(4, 40), (6, 13)])
def test_a_files_length_tells_nothing(short, long):
    def short_seizures_and_long_background(seed):
        cube = simulated(240, long, seed, effect=0, habit=0, n_channels=22)
        ictal = np.arange(cube.sizes["window"]) < cube.sizes["window"] * 0.75
        return cube.assign_coords(seizure=("window", ictal * 1.0)).isel(window=~ictal | (cube.onset < 10 * short))

    train, test = map(short_seizures_and_long_background, (0, 1))
    assert auroc(eegflow.train(train, **QUICK), test) == pytest.approx(0.5, abs=0.08)


def test_a_causal_model_never_looks_ahead(model, unseen):
    causal = eegflow.train(simulated(16), causal=True, **QUICK)
    for seconds in 10, 50, 610, 900:
        past = unseen.onset.values < seconds
        early = unseen.isel(window=past)
        np.testing.assert_array_equal(causal.predict_proba(early), causal.predict_proba(unseen)[past])
        assert not np.array_equal(model.predict_proba(early), model.predict_proba(unseen)[past])
    assert causal.to_json()["held_out"]["latency"] >= 10  # the first window must end


def test_a_causal_alarm_waits_for_the_filters():
    settings = {"channels": [], "sfreq": 250, "length": 10, "highpass": 0.5}
    cube = simulated(2, 12).assign_attrs(settings=json.dumps(settings))
    delays = [eegflow.train(cube, causal=causal, trees=0).description.stage.delay for causal in (True, False)]
    assert delays == [3.3, 0]


def test_a_budget_trades_seizures_for_fewer_false_alarms():
    cube = simulated(16, effect=0.8)
    strict, loose = (eegflow.train(cube, false_alarms=n, trees=0).to_json()["held_out"]["pooled"] for n in (0, 100))
    assert strict["event"]["n_false"] == 0 < loose["event"]["false_alarms_per_day"] <= 100
    assert strict["event"]["n_true"] < loose["event"]["n_true"]


def test_short_recordings_tune_nothing_and_say_so():
    model = eegflow.train(simulated(8, 12), **QUICK)
    assert model.description.stage.threshold == 0.5 and "too short to show false alarms" in model.summary()


def test_short_recordings_without_seizures_count_towards_tuning():
    calm = simulated(40, 12, seed=2, effect=0).assign_coords(seizure=("window", np.zeros(480)))
    calm = calm.assign_coords({name: calm[name].str.replace("person", "calm") for name in ("subject", "recording")})
    held_out = eegflow.train(xr.concat([simulated(8, 12), calm], "window"), trees=0).to_json()["held_out"]
    assert held_out["n_recordings"] == 48 and not held_out["too_short"]


@pytest.mark.parametrize(
    ("sites", "sizes"), [("aaaabbcc", [2, 2, 4]), ("aaaaaaaa", [2, 3, 3]), ("aaaaaazz", [2, 2, 2, 2])]
)
def test_whole_sites_are_held_out_unless_one_has_all_the_seizures(sites, sizes):
    cube = simulated(8, 12).assign_coords(site=("window", np.repeat(list(sites), 12)))
    labels = ((cube.seizure > 0) & (cube.site != "z")).values
    folds = Targets.of(cube, labels, events=True).folds(np.arange(96), 0)
    assert sorted(len(fold.test) // 12 for fold in folds) == sizes
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(96))
    for fold in folds:
        shared = set(cube.site.values[fold.train]) & set(cube.site.values[fold.test])
        assert len(fold.train) + len(fold.test) == 96 and shared <= ({"a"} if "b" not in sites else set())


def test_rare_background_is_learnt_although_a_sample_would_miss_it():
    def with_mimics(seed):
        cube = simulated(8, 2500, seed, effect=4, habit=0, n_channels=2)
        mimic = (np.arange(20_000) % 500 == 7) & (cube.seizure.values == 0)
        cube["features"].values[mimic, 0, :3] = np.sinh(4.5)  # as a seizure, but in a third feature too
        return cube, mimic

    (cube, _), (unseen, mimic) = with_mimics(0), with_mimics(1)
    options = {"sample_size": 300, "trees": 60, "context": 0, "background": 0}
    blind = cube.isel(window=stratified_sample(cube.seizure.values > 0, 300, 0))
    mined, sampled = (eegflow.train(x.drop_vars("onset"), **options).predict_proba(unseen) for x in (cube, blind))
    rows = mimic | (unseen.seizure.values > 0)
    assert roc_auc_score(~mimic[rows], mined[rows]) > max(0.85, roc_auc_score(~mimic[rows], sampled[rows]) + 0.1)


def test_more_trees_adapt_a_model_to_another_kind_of_seizure(model):
    reviewed, other = (
        simulated(4, seed=seed).isel(feature=slice(None, None, -1)).assign_coords(feature=list("abcde"))
        for seed in (3, 4)
    )
    adapted = eegflow.train(reviewed, from_=model)
    assert auroc(adapted, other) > auroc(model, other) + 0.2 and adapted.description.stage == model.description.stage
    with pytest.raises(EegflowError, match="needs some seizures"):
        eegflow.train(reviewed.isel(window=reviewed.seizure == 0), from_=model)
    with pytest.raises(UsageError, match="cannot read recordings"):
        eegflow.detect(adapted, "night.edf")


def test_a_personal_model_is_tuned_on_held_out_recordings():
    cube = simulated().assign_coords(subject=("window", np.full(960, "one")))
    assert eegflow.train(cube, **QUICK).to_json()["held_out"]["n_recordings"] == 8


def test_features_and_labels_are_enough(unseen):
    bare = simulated(16).drop_vars(["subject", "recording", "onset"])
    assert auroc(model := eegflow.train(bare, **QUICK), unseen) > 0.85
    assert model.to_json()["n_subjects"] == 0 and "of unnamed subjects" in model.summary()
    with pytest.raises(UsageError, match="false_alarms needs"):
        eegflow.train(bare, false_alarms=1)


def test_max_features_keeps_those_that_matter(unseen):
    model = eegflow.train(simulated(16), max_features=2, **QUICK)
    assert model.description.features == ["a", "b"]
    assert auroc(model, unseen.sel(feature=["b", "a"])) > 0.95


def test_what_cannot_be_learnt_or_scored_is_refused(model, unseen):
    with pytest.raises(EegflowError, match="no seizure"):
        eegflow.train(unseen.isel(window=unseen.seizure == 0))
    with pytest.raises(EegflowError, match="every seizure window to train on is flat or missing"):
        eegflow.train(unseen.assign(features=unseen.features.where(unseen.seizure == 0)))
    with pytest.raises(EegflowError, match="needs seizures in two"):
        eegflow.train(simulated(1, 400), false_alarms=1, trees=0)
    with pytest.raises(UsageError, match="lacks the feature a and 1 more"):
        model.predict_proba(unseen.isel(feature=slice(2, None)))


def test_evaluate_tunes_inside_its_folds_and_scores_events(cluster):
    result = eegflow.evaluate(simulated(habit=0.3), classifier="detector", folds=2, trees=0)
    events = result.events["pooled"]["event"]
    assert result.auroc > 0.9 and events["n_reference"] == 8 and events["n_true"] >= 6
    assert len(result.events["stages"]) == 2


def recurring(n_subjects, warning, seed=0):
    """Each person has a seizure every 100 windows, which raises every feature. So does `warning`, 20 windows before."""
    cube = simulated(n_subjects, 500, seed, effect=0, habit=0)
    place = np.arange(cube.sizes["window"]) % 100
    seizure = (place >= 70) & (place < 76)
    cube["features"].values[seizure] += 30
    cube["features"].values[(place >= 50) & (place < 70)] += warning
    times = {
        "seizure": seizure * 1.0,
        "to_seizure": (69 - place) % 100 * 10.0,
        "since_seizure": (place - 76) % 100 * 10.0,
    }
    return cube.assign_coords({name: ("window", values) for name, values in times.items()})


def test_a_prediction_does_not_see_the_seizure_that_follows(cluster):
    options = {"task": "prediction", "horizon": 0, "preseizure": 60, "gap": 100, "context": 60, "background": 0}
    result = eegflow.evaluate(recurring(8, warning=0), classifier="detector", folds=2, trees=0, **options)
    assert result.auroc == pytest.approx(0.5, abs=0.1) and result.settings["causal"]


@pytest.mark.parametrize("classifier", ["svm", "detector"])
def test_a_personal_prediction_learns_from_the_past(cluster, classifier):
    options = {"task": "prediction", "horizon": 20, "preseizure": 180, "gap": 100, "trees": 0}
    result = eegflow.evaluate(recurring(2, warning=2), protocol="personal", classifier=classifier, **options)
    assert [fold.name for fold in result.folds] == [f"person{person}/{n}" for person in (0, 1) for n in (1, 2, 3, 4)]
    assert result.n_positive == 2 * 4 * 18 and result.auroc > 0.95 and result.events is None


def test_a_personal_detector_is_trained_without_reading_its_test_side(cluster):
    cube, options = recurring(1, warning=0), {"protocol": "personal", "classifier": "detector", "trees": 0}
    first = eegflow.evaluate(cube, background=0, **options).windows.query("fold == 3")
    cube["features"].values[first["row"].min() :][:10] += 30
    second = eegflow.evaluate(cube, background=0, **options).windows.query("fold == 3")
    assert second["score"].tolist()[12:] == first["score"].tolist()[12:]  # past the context of what changed


def test_a_cube_that_is_held_on_the_cluster(model, unseen, cluster):
    held = cluster.persist(unseen.chunk(window=300))
    np.testing.assert_array_equal(model.predict_proba(held), model.predict_proba(unseen))


def test_a_users_own_attributes_are_not_taken_for_ours(model, unseen, cluster):
    cube = unseen.assign_attrs(bank="zhang2018", settings={"rate": 250})
    np.testing.assert_array_equal(model.predict_proba(cube), model.predict_proba(unseen))
    assert eegflow.train(cube, trees=0).description.bank is None and eegflow.evaluate(cube, keep=5).cube == {}
    assert cube.attrs["bank"] == "zhang2018"
