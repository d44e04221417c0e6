import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.yardstick import baselines
from eegflow.learn.folds import forward_folds, grouped_folds, has_both_classes, stratified_sample


def test_subject_wise_folds_are_the_baselines():
    subjects = np.array([f"chb{i % 14:02}" for i in range(100)], object)
    for seed in range(3):
        found = grouped_folds(subjects, np.arange(100) % 3 == 0, 5, seed)
        assert [fold.test.tolist() for fold in found] == [test.tolist() for _, test in baselines.folds(subjects, seed)]


@given(st.integers(2, 12), st.integers(2, 6), st.integers(0, 99))
def test_two_subjects_with_seizures_are_enough_for_every_fold(n_subjects, n_folds, seed):
    subjects = np.repeat(np.arange(n_subjects), 2)
    labels = np.isin(np.arange(len(subjects)), [0, 2])
    folds = grouped_folds(subjects, labels, n_folds, seed)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(subjects)))
    for fold in folds:
        assert has_both_classes(labels[fold.train])
        assert not set(subjects[fold.train]) & set(subjects[fold.test])


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.sampled_from([1, 3]), st.randoms())
def test_forward_folds_train_on_the_past_and_split_no_seizure(in_time, length, random):
    times = np.array(random.sample(range(len(in_time)), len(in_time)))
    labels = np.array(in_time)[times]
    folds = forward_folds(times.astype(float), labels, length, 3)
    assert len(folds) <= 3
    for fold in folds:
        first = times[fold.test].min()
        assert times[fold.train].max() + length <= first
        assert not (in_time[first] and in_time[first - 1])
        assert labels[fold.test].any()


def test_forward_folds_test_every_seizure_but_the_first():
    labels = np.arange(100) % 10 >= 8
    folds = forward_folds(np.arange(100.0), labels, 1, 4)
    assert len(folds) == 4
    assert sum(labels[fold.test].sum() for fold in folds) == 18


def test_a_sample_keeps_the_rare_class():
    labels = np.arange(1000) < 30
    assert np.bincount(labels[stratified_sample(labels, 100)]).tolist() == [70, 30]
    assert np.bincount(labels[stratified_sample(labels, 40)]).tolist() == [20, 20]
