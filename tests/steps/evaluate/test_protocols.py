"""Which windows are labelled how, and on which side of a fold they land."""

import numpy as np
import pytest

from eegflow.core.errors import EegflowError, UsageError
from eegflow.options.evaluate import EvaluateOptions
from eegflow.steps.evaluate.protocols import plan_folds
from eegflow.steps.labels import label_windows
from tests.learn.cubes import make_cube, planted_cube

NAN = np.nan


def planned(cube, **options):
    settings = EvaluateOptions.parse(options)
    return plan_folds(cube, label_windows(cube, settings), settings)


def people(cube, rows):
    return sorted(set(cube["subject"].values[rows]))


def test_unlabelled_flat_and_clipped_windows_are_left_out_and_counted():
    cube = make_cube(np.zeros((6, 2, 1)), [0, 0.49, 0.5, NAN, 1, 0], ["a"] * 6)
    cube["flat"] = ("window", "channel"), [[0, 0], [0, 0], [0.4, NAN], [1, 1], [1, 0.2], [0, 0]]
    cube["clipped"] = ("window", "channel"), np.outer([0, 0, 0, 0, 0, 1], [0.1, 0.1])
    everything = label_windows(cube, EvaluateOptions())
    assert everything.labels[everything.rows].tolist() == [False, False, True, True, False]
    assert everything.left_out == {"unlabelled": 1}
    clean = label_windows(cube.chunk(), EvaluateOptions(max_flat=0.5, max_clipped=0, seizure_share=0.25))
    assert (clean.rows.tolist(), clean.labels[:3].tolist()) == ([0, 1, 2], [False, True, True])
    assert clean.left_out == {"unlabelled": 1, "flat": 1, "clipped": 1}


def test_prediction_keeps_the_horizon_the_seizure_and_its_aftermath_out():
    to_seizure = [60, 50, 40, 30, 20, 10, 0, 0, 40, NAN, NAN, NAN]
    since_seizure = [NAN] * 7 + [0, 0, 10, 20, 30]
    cube = make_cube(
        np.zeros((12, 1, 1)), np.arange(12) == 7, ["a"] * 12, to_seizure=to_seizure, since_seizure=since_seizure
    )
    found = label_windows(cube, EvaluateOptions(task="prediction", horizon=20, preseizure=30, gap=20))
    assert found.rows.tolist() == [0, 1, 2, 3, 4, 10, 11]
    assert np.flatnonzero(found.labels).tolist() == [2, 3, 4]
    assert found.left_out == {"in a seizure": 1, "inside the horizon": 2, "after a seizure": 2}
    with pytest.raises(EegflowError, match="shorter horizon"):
        label_windows(cube, EvaluateOptions(task="prediction"))


@pytest.mark.parametrize("subject", ["", "chb01"])
def test_without_several_subjects_recordings_stay_whole_and_a_note_says_so(subject):
    recording = np.arange(400) // 50
    plan = planned(planted_cube(recording=recording).assign_coords(subject=("window", [subject] * 400)))
    assert all(not set(recording[fold.train]) & set(recording[fold.test]) for fold in plan.folds)
    assert "recordings whole" in plan.notes[0]


def test_recordings_without_a_subject_among_named_ones_stay_whole_too():
    cube = planted_cube(recording=np.arange(400) // 20)
    cube["subject"].values[:200] = ""
    plan = planned(cube)
    for fold in plan.folds:
        assert not set(fold.train // 20) & set(fold.test // 20)
        assert set(people(cube, fold.train)) & set(people(cube, fold.test)) <= {""}
    assert "10 recordings name no subject" in plan.notes[0]


def test_fewer_subjects_than_folds():
    plan = planned(planted_cube(3))
    assert len(plan.folds) == 3
    assert "only 3 subjects" in plan.notes[0]


def test_official_splits_drop_a_person_who_is_on_both_sides():
    cube = planted_cube(split=np.repeat(["train", "dev", "eval", "train"], [200, 80, 100, 20]))
    plan = planned(cube, protocol="official")
    [fold] = plan.folds
    assert (fold.train.tolist(), fold.test.tolist()) == (list(range(200)), list(range(280, 380)))
    assert "s09" in plan.notes[1]
    assert people(cube, planned(cube, protocol="official", test_on="dev").folds[0].test) == ["s05", "s06"]
    with pytest.raises(UsageError, match="needs a train split"):
        planned(planted_cube(split=[""] * 400), protocol="official")


def test_cross_corpus_tests_each_corpus_on_the_others():
    cube = planted_cube(corpus=np.repeat(["siena", "chbmit"], [120, 280]))
    folds = planned(cube, protocol="cross-corpus").folds
    assert [(fold.name, len(fold.train), len(fold.test)) for fold in folds] == [
        ("chbmit", 120, 280),
        ("siena", 280, 120),
    ]
    assert [fold.name for fold in planned(cube, protocol="cross-corpus", test_on="siena").folds] == ["siena"]
    with pytest.raises(UsageError, match="only siena"):
        planned(cube.isel(window=slice(120)), protocol="cross-corpus")


def test_personal_folds_follow_the_clock_not_the_cube():
    time = np.datetime64("2020-01-01") + np.roll(np.arange(180), 30) * np.timedelta64(10, "s")
    time[170] = np.datetime64("NaT", "s")
    cube = planted_cube(3, 60, time=time, recording=np.arange(180) // 30, onset=np.arange(180) % 30 * 10.0)
    plan = planned(cube, protocol="personal")
    assert {fold.name.split("/")[0] for fold in plan.folds} == {"s00", "s01"}
    for fold in plan.folds:
        assert len(people(cube, np.r_[fold.train, fold.test])) == 1
        assert time[fold.train].max() < time[fold.test].min()
    assert "s02 (the recordings cannot be ordered" in plan.notes[0]
    with pytest.raises(EegflowError, match=r"refused for s02.*cannot be ordered"):
        planned(cube, protocol="personal", test_on="s02")
