import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.detector.alarms import AlarmRule, Timeline, seizures_in, tune
from eegflow.scoring.events import Counts, Reference


def timeline(n_windows, step=10.0):
    return Timeline(np.zeros(n_windows, int), np.arange(n_windows) * step, 10.0, step)


def spans(stage, pattern, step=10.0):
    probabilities = np.array([mark == "#" for mark in pattern], float)
    return list(stage.detect(timeline(len(pattern), step), probabilities).by_recording(1)[0])


@pytest.mark.parametrize(
    ("stage", "pattern", "expected"),
    [
        (AlarmRule(), "....", []),
        (AlarmRule(), "####", [(0, 40)]),
        (AlarmRule(), ".#.##", [(10, 20), (30, 50)]),
        (AlarmRule(merge=20), "#..#...#", [(0, 40), (70, 80)]),
        (AlarmRule(shortest=20), ".#..##.", [(40, 60)]),
        (AlarmRule(merge=10, shortest=30), ".#.#..#.", [(10, 40)]),
        (AlarmRule(smoothing=10), "..#...##.##..", [(60, 110)]),
        (AlarmRule(causal=True), ".##..", [(20, 40)]),
        (AlarmRule(causal=True, delay=3), ".##..", [(23, 43)]),
        (AlarmRule(causal=True, shortest=20), ".#.###..", [(50, 70)]),
        (AlarmRule(causal=True, merge=20), ".#..#.....", [(20, 80)]),
    ],
)
def test_the_stage(stage, pattern, expected):
    assert spans(stage, pattern) == expected


def test_overlapping_windows_speak_for_their_middles():
    assert spans(AlarmRule(), "#..##..#", step=2) == [(0, 6), (10, 14), (18, 24)]


def test_no_event_spans_a_gap_or_two_recordings():
    broken = Timeline(np.array([0, 0, 0, 1]), np.array([0, 10, 40, 50.0]), 10, 10)
    found = AlarmRule(smoothing=20, merge=60).detect(broken, np.ones(4)).by_recording(2)
    assert found == [((0, 20), (40, 50)), ((50, 60),)]


@given(st.text("#.", min_size=2, max_size=30), *[st.sampled_from([0, 10, 30])] * 3, st.data())
def test_a_causal_alarm_is_never_changed_by_what_comes_later(pattern, smoothing, merge, shortest, data):
    stage, seen = AlarmRule(0.4, smoothing, merge, shortest, True), data.draw(st.integers(1, len(pattern)))
    now = 10 * seen + 10  # the last decision holds until the next window ends
    assert spans(stage, pattern[:seen]) == [(a, min(b, now)) for a, b in spans(stage, pattern) if a < now]


@given(st.integers(0, 200), st.integers(21, 90), st.sampled_from([2.0, 5.0, 10.0]))
def test_a_seizure_is_recovered_from_its_windows_shares(onset, duration, step):
    windows = timeline(200, step)
    overlap = np.minimum(windows.onsets + 10, onset + duration) - np.maximum(windows.onsets, onset)
    assert seizures_in(windows, overlap.clip(0) / 10).by_recording(1) == [((onset, onset + duration),)]


@pytest.mark.parametrize(
    ("seizures", "detections", "event", "sample"),
    [
        ([(1000, 1040)], [(1010, 1050)], (1, 1, 0), (40, 30, 10)),
        ([(1000, 1040)], [(960, 970)], (1, 0, 1), (40, 0, 10)),
        ([(1000, 1040)], [(0, 3600)], (1, 1, 11), (40, 40, 3560)),
        ([(1000, 1700)], [(1000, 1010)], (3, 1, 0), (700, 10, 0)),
        ([(2000, 2040), (1000, 1040)], [(1000, 1040), (2000, 2040)], (2, 2, 0), (80, 80, 0)),
        ([(1000, 1200), (1050, 1060)], [(1190, 1200)], (1, 1, 0), (200, 10, 0)),
        ([], [], (0, 0, 0), (0, 0, 0)),
    ],
)
def test_counts(seizures, detections, event, sample):
    assert Reference("", 3600, seizures).compare(detections)[:2] == (Counts(*event, 3600), Counts(*sample, 3600))


def test_a_long_seizure_has_one_latency():
    assert Reference("", 3600, [(100, 800), (2000, 2050)]).compare([(112, 790), (1995, 2000)]).latencies == (12, -5)


def test_tuning_gives_the_best_f1_or_keeps_a_budget():
    probabilities, seizures = np.full(8640, 0.01), []
    for number in range(10):  # four faint seizures, and two artefacts that look more like one than they do
        first = 100 + 400 * number
        probabilities[first : first + 6] = 0.99 if number < 6 else 0.7
        seizures.append((first * 10, first * 10 + 60))
    probabilities[6000:6006] = probabilities[7000:7006] = 0.9
    probabilities[5000:5900:50] = 0.99  # and many that last one window
    reference, day = Reference("", 86400, seizures), timeline(8640)

    def tuned(budget):
        stage = tune(day, probabilities, [reference], AlarmRule(), budget)
        return reference.compare(stage.detect(day, probabilities).by_recording(1)[0]).event[1:3]

    assert (tuned(None), tuned(2), tuned(1)) == ((10, 2), (10, 2), (6, 0))


def test_tuning_never_settles_for_a_constant_alarm():
    """A seizure in every five minutes gives one an event F1 of 1."""
    files = Timeline(np.repeat(np.arange(20), 30), np.tile(np.arange(30) * 10.0, 20), 10, 10)
    probabilities = np.where((files.onsets // 20 == 5) & (files.recording < 12), 0.9, 0.3)
    stage = tune(files, probabilities, [Reference("", 300, [(100, 120)])] * 20, AlarmRule(), None)
    assert stage.detect(files, probabilities).by_recording(20) == [((100, 120),)] * 12 + [()] * 8
