"""Who is who in a lab's folders, from wherever and in whatever order they are ingested."""

from itertools import permutations

import pytest

import eegflow
from eegflow.corpora.people import people_of
from tests.corpora.builders import blank, edf_bytes, write

SERIES = [f"{lab}/{letter}{number}" for lab, letter in (("resting", "D"), ("sums", "S")) for number in range(5)]


@pytest.mark.parametrize(
    ("folders", "people"),
    [
        ("smith/P1 smith/P2/day1 anna", "P1 P2 anna"),
        ("smith/anna smith/bert", "anna bert"),
        ("a/b/c/anna a/b/c/bert", "anna bert"),
        ("smith/anna smith/bert jones/carl jones/dora", "smith smith jones jones"),
        ("Smith/admission Smith/discharge Jones/icu Jones/telemetry", "Smith Smith Jones Jones"),
        ("Smith/admission Smith/discharge", "Smith Smith"),
        ("x/a x/b x/c x/d x/e y/f y/g y/h y/i y/j", "a b c d e f g h i j"),
        ("EpilepsyLab/01 EpilepsyLab/02 anna/01 anna/02", "01 02 anna anna"),
        ("labA/P1 labB/P1 labB/P2", "labA/P1 labB/P1 P2"),
        ("open/P1 closed/P1", "P1 P1"),
        ("lab anna", "- anna"),
        (" ".join(SERIES), " ".join(name[-2:] for name in SERIES)),
        ("anna/rest anna/task", "anna anna"),
        ("anna/xyz", "anna"),
        ("anna/S1 anna/S2 bert/S1 bert/S2", "anna anna bert bert"),
        ("anna/E1023 anna/E1150 bert/E2001 bert/E2002", "anna anna bert bert"),
        ("P1/left P1/right", "P1 P1"),
    ],
)
def test_a_folder_of_people_is_no_person(folders, people):
    assert [name or "-" for name in people_of(folders.split()).values()] == people.split()


def groups(workspace):
    table = eegflow.recordings(workspace)
    return sorted(sorted(path[-5] for path in paths) for _, paths in table.groupby("subject").path)


@pytest.mark.parametrize("order", [*permutations(["top/lab/P1", "top/lab", "top"])], ids=" ".join)
def test_the_order_of_ingests_does_not_change_who_is_who(tmp_path, order):
    for seconds, name in enumerate(["P1/left/a", "P1/right/b", "P2/c", "P3/d"], 1):
        write(tmp_path / f"top/lab/{name}.edf", edf_bytes(seconds))
    for source in order:
        eegflow.ingest(tmp_path / source, tmp_path / "w", workers=0)
    assert groups(tmp_path / "w") == [["a", "b"], ["c"], ["d"]]


def test_a_lab_whose_people_stay_the_same_keeps_its_ids(tmp_path):
    for seconds, name in enumerate(["lab/P1/a", "lab/P2/b", "anna/c"], 1):
        write(tmp_path / f"top/{name}.edf", edf_bytes(seconds))
    for source in "top/lab", "top":
        eegflow.ingest(tmp_path / source, tmp_path / "w", workers=0)
    assert eegflow.recordings(tmp_path / "w").subject.tolist() == ["lab/P1", "lab/P2", "top/anna"]


@pytest.mark.parametrize("order", [(".", "derivatives"), ("derivatives", ".")], ids=" ".join)
def test_derivatives_that_are_ingested_on_purpose_have_the_people_of_their_data_set(tmp_path, order):
    for seconds, folder in enumerate([".", "derivatives/clean", "derivatives/filtered"], 1):
        blank(tmp_path / "ds" / folder / "sub-01/eeg/sub-01_eeg.edf", seconds)
    for source in order:
        eegflow.ingest(tmp_path / "ds" / source, tmp_path / "w", workers=0)
        assert eegflow.recordings(tmp_path / "w").subject.nunique() == 1
