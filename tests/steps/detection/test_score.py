import math
import sys
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from eegflow.core.errors import BadFileError, UsageError
from eegflow.steps.detection.score import score

ORACLES = Path(__file__).parents[3] / ".tools" / "oracles"
NAMES = {"sensitivity": "sensitivity", "precision": "precision", "f1": "f1", "false_alarms_per_day": "fpRate"}


@pytest.fixture(scope="module")
def evaluate_dataset():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [*sys.path, str(ORACLES)])
        reason = "szcore-evaluation is neither installed nor in .tools/oracles, where .ci/run puts it"
        return pytest.importorskip("szcore_evaluation.evaluate", reason=reason).evaluate_dataset


def write(path, events, duration=3600):
    rows = [(onset, length, "sz_foc") for onset, length in events] or [(0, duration, "bckg")]
    lines = [f"{onset:.2f}\t{length:.2f}\t{kind}\tn/a\tn/a\tn/a\t{duration:.2f}\n" for onset, length, kind in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n" + "".join(lines))
    return path


events = st.lists(st.tuples(st.floats(0, 2000), st.floats(0, 40) | st.floats(0, 800)), max_size=5)
recordings = st.tuples(
    st.integers(1, 3), st.floats(500, 2000), events, st.none() | events, st.sampled_from([0, 0, 0, 0.4, 7])
)


@given(st.lists(recordings, min_size=1, max_size=5))
@example([(1, 3600, [(1000, 40)], [], 0)])  # no detections
@example([(1, 3600, [], [(5, 10)], 0), (2, 3600, [], [], 0)])  # no seizures
@example([(1, 3600, [], [], 0)])
@example([(1, 3600, [(2000, 40), (1000, 40)], [(1000, 40), (2000, 40)], 0)])  # unsorted
@example([(1, 3600, [(1000, 200), (1050, 10)], [(1190, 30), (1180, 15)], 0)])  # overlapping
def test_scores_equal_the_szcore_packages(evaluate_dataset, recordings):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        reference, hypothesis = Path(folder, "reference"), Path(folder, "hypothesis")
        hypothesis.mkdir()
        for run, (subject, duration, seizures, detections, longer) in enumerate(recordings):
            name = f"sub-0{subject}/ses-01/eeg/sub-0{subject}_ses-01_run-{run}_events.tsv"
            write(reference / name, seizures, duration)
            if detections is not None:
                write(hypothesis / name, detections, duration + longer)
        ours = score(reference, hypothesis)
        theirs = evaluate_dataset(reference, hypothesis, Path(folder, "out.json"))
    for kind in "event", "sample":
        for name, their_name in NAMES.items():
            for ending in "", "_std":
                expected = theirs[f"{kind}_results"][their_name + ending]
                assert ours[kind][name + ending] == (None if math.isnan(expected) else pytest.approx(expected))


def test_two_files(tmp_path):
    scores = score(write(tmp_path / "a.tsv", [(1000, 40)]), write(tmp_path / "b.tsv", [(1010, 40), (3000, 10)]))
    assert [scores["event"][name] for name in NAMES] == pytest.approx([1, 0.5, 2 / 3, 24])
    assert [scores["sample"][name] for name in NAMES] == pytest.approx([0.75, 0.6, 2 / 3, 480])
    assert scores["latency"] == 10


def test_short_recordings_are_given_no_false_alarm_rate_to_read(tmp_path):
    scores = score(write(tmp_path / "a.tsv", [(10, 20)], 250), write(tmp_path / "b.tsv", [(200, 9)], 250))
    assert "0 of 1 seizure event, with 1 false alarm in" in scores.summary()
    assert scores["too_short"] and "unknown" in scores.summary() and "345.6" not in scores.summary()
    assert scores["event"]["false_alarms_per_day"] == pytest.approx(345.6)  # as SzCORE's


def test_what_counts_as_undetected_is_named_and_other_tables_are_left_alone(tmp_path):
    for name in "sub-1/a_events.tsv", "sub-1/b_events.tsv", "derivatives/sub-1/a_events.tsv":
        write(tmp_path / "reference" / name, [(10, 40)])
    (tmp_path / "reference/sub-1/sub-1_scans.tsv").write_text("filename\n")
    write(tmp_path / "found/sub-1/a_events.tsv", [(10, 40)], duration=100)
    scores = score(tmp_path / "reference", tmp_path / "found")
    assert scores["n_recordings"] == 2 and scores["event"]["sensitivity"] == 0
    assert list(scores.unmatched) == ["sub-1/a_events.tsv", "sub-1/b_events.tsv"]
    assert "2 of 2 recordings count as undetected" in scores.summary()


def test_bad_input_is_named(tmp_path):
    good, bad, bare = write(tmp_path / "good.tsv", []), tmp_path / "bad.tsv", tmp_path / "bare.tsv"
    bad.write_text(good.read_text().replace("0.00\t3600.00\tbckg", "soon\t5\tsz"))
    bare.write_text("onset\tduration\teventType\n5\t10\tsz\n")
    (tmp_path / "empty").mkdir()
    for reference, hypothesis, error, words in [
        (good, bad, BadFileError, "bad.tsv.*soon"),
        (bare, bare, BadFileError, "bare.tsv.*no recordingDuration"),
        (write(tmp_path / "ms.tsv", [], 1e12), good, BadFileError, "ms.tsv.*cannot be in seconds"),
        (good, tmp_path / "absent.tsv", UsageError, "absent.tsv: no such"),
        (good, tmp_path, UsageError, "not one of each"),
        (tmp_path / "empty", tmp_path, UsageError, "no event files"),
    ]:
        with pytest.raises(error, match=words):
            score(reference, hypothesis)
    assert score(bare, good)["hours"] == 1
