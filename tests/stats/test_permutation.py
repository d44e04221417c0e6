import numpy as np

from eegflow.stats.permutation import permute


def draws(values, people, level, recordings=None):
    rng, arrays = np.random.default_rng(0), [np.array(list(text)) for text in (values, people)]
    recordings = recordings and np.array(list(recordings))
    return {"".join(permute(*arrays, level, rng, recordings)) for _ in range(200)}


def test_people_trade_whole_values():
    assert draws("xxxyyx", "AAABBC", "between") == {"xxxyyx", "yyyxxx", "xxxxxy"}


def test_a_persons_recordings_trade_values_and_keep_them_whole():
    assert draws("xxyxy", "AAABB", "within", "11234") == {"xxyxy", "yyxxy", "xxyyx", "yyxyx"}


def test_runs_inside_a_recording_are_rotated():
    assert draws("xxyyxx", "AAAABB", "within", "111122") == {"xxyyxx", "yxxyxx", "yyxxxx", "xyyxxx"}
