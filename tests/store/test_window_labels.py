from datetime import datetime

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegflow.core.recording import Header, Segment, Seizure
from eegflow.store.catalog import Recording
from eegflow.store.window_labels import window_labels

NAN = np.nan


def recording(name, seizures, start=None, trusted=True, subject="p"):
    header = Header((), (Segment(0.0, 100.0),), "int16", start)
    return Recording(name, "s", "edf", name, 0, 0, name, name, header, subject, "", trusted, seizures, ())


def labels_of(listed, others=(), onsets=(0, 10, 20, 30)):
    counts = np.full(len(listed), len(onsets))
    return window_labels([*listed, *others], listed, counts, np.tile(np.array(onsets, float), len(listed)), 10.0)


@given(st.lists(st.integers(0, 400), unique=True, max_size=8))
def test_shares_are_those_of_a_mask(edges):
    spans = list(zip(sorted(edges)[::2], sorted(edges)[1::2], strict=False))
    mask = np.zeros(400)
    for start, end in spans:
        mask[start:end] = 1
    seizures = tuple(Seizure(start / 10, (end - start) / 10) for start, end in spans)
    shares = labels_of([recording("a", seizures)], onsets=range(0, 31, 3))["seizure"]
    assert shares.tolist() == [mask[10 * onset : 10 * onset + 100].mean() for onset in range(0, 31, 3)]


def test_the_type_is_that_of_the_seizure_that_covers_most():
    seizures = Seizure(8, 8, "sz_foc"), Seizure(17, 5, "sz_gen")
    assert labels_of([recording("a", seizures)])["seizure_type"].tolist() == ["sz_foc", "sz_foc", "sz_gen", ""]


def test_unlabelled_is_not_seizure_free():
    labels = labels_of([recording("a", None), recording("b", ())])
    np.testing.assert_array_equal(labels["seizure"], [NAN] * 4 + [0] * 4)


def test_distances_cross_files_in_order_of_time_not_of_name():
    # As chb03_25, which starts before chb03_24.
    later = recording("24", (), datetime(2076, 1, 1, 16, 39, 5))
    earlier = recording("25", (Seizure(15, 3),), datetime(2076, 1, 1, 15, 38, 57))
    outside_the_cube = recording("26", (Seizure(0, 5),), datetime(2076, 1, 1, 16, 49, 5))
    labels = labels_of([later, earlier], [outside_the_cube])
    np.testing.assert_array_equal(labels["to_seizure"], [590, 580, 570, 560, 5, 0, 4178, 4168])
    np.testing.assert_array_equal(labels["since_seizure"], [3590, 3600, 3610, 3620, NAN, 0, 2, 12])
    assert labels["time"][1] == np.datetime64("2076-01-01T16:39:15")


def test_distances_stay_within_a_file_whose_start_is_not_trusted_or_whose_person_differs():
    start = datetime(2010, 1, 1)
    quiet = [recording("a", (), start, trusted=False), recording("b", (), start, subject="q")]
    labels = labels_of(quiet, [recording("c", (Seizure(50, 5),), start)])
    assert np.isnan(labels["to_seizure"]).all() and np.isnat(labels["time"][:4]).all()
