from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.core.errors import UsageError
from eegflow.core.recording import Channel
from eegflow.signals.derivation import Term, derive
from eegflow.signals.montage import MONTAGES, default_montage, missing_pairs, resolve_montage

ELECTRODES = ["FP1", "F7", "T7", "P7", "O1", "C3", "CZ"]


def recorded(*labels, unit="uV"):
    return tuple(Channel(label, 256.0, 1.0, 0.0, unit, -32768, 32767) for label in labels)


def test_montages_have_the_published_pairs():
    assert {name: len(set(pairs)) for name, pairs in MONTAGES.items()} == {"tcp": 22, "chbmit": 22, "double-banana": 18}
    assert MONTAGES["tcp"][8:14] == ("A1-T3", "T3-C3", "C3-CZ", "CZ-C4", "C4-T4", "T4-A2")
    assert MONTAGES["chbmit"][16:] == ("FZ-CZ", "CZ-PZ", "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8")


def test_files_that_differ_only_in_their_scales_share_the_work_of_a_montage():
    usual = recorded("FP1", "F7", "T7")
    scaled = tuple(replace(channel, gain=0.3, offset=2.0, digital_max=2047) for channel in usual)
    assert derive(usual, ("FP1-F7",)) is derive(scaled, ("FP1-F7",))
    for change in {"bad": True}, {"unit": "%"}, {"type": "SEEG"}, {"label": "F3"}:
        assert derive((replace(usual[0], **change), *usual[1:]), ("FP1-F7",), "tcp") == ((),)


def test_default_montages():
    kinds = [["tusz"], ["chbmit", "chbmit"], ["bonn"], ["siena"], ["tusz", "chbmit"]]
    assert [default_montage(k) for k in kinds] == ["tcp", "chbmit", "as-recorded", "double-banana", "double-banana"]


@given(st.lists(st.permutations(ELECTRODES), min_size=1, max_size=8), st.permutations(ELECTRODES))
def test_any_path_gives_the_difference_of_potentials(edges, wanted):
    potential = dict(zip(ELECTRODES, 3.0 ** np.arange(7), strict=True))
    values = [potential[a] - potential[b] for a, b, *_ in edges]
    (terms,) = derive(recorded(*(f"{a}-{b}" for a, b, *_ in edges)), (f"{wanted[0]}-{wanted[1]}",))
    reached = {wanted[0]}
    for _ in edges:
        reached |= {end for a, b, *_ in edges if {a, b} & reached for end in (a, b)}
    assert bool(terms) == (wanted[1] in reached)
    if terms:
        assert sum(sign * values[index] for index, sign in terms) == potential[wanted[0]] - potential[wanted[1]]


def test_the_first_duplicate_and_the_recorded_direction_win():
    channels = recorded("T7-P7", "T8-P8", "P7-T7", "T8-P8")
    assert derive(channels, ("T8-P8", "P7-T7", "T6-T4")) == ((Term(1, 1),), (Term(2, 1),), (Term(1, -1),))


def test_different_references_and_unknown_units_give_no_pair():
    assert missing_pairs(recorded("EEG FP1-REF", "EEG F7-LE"), ("FP1-F7",)) == ("FP1-F7",)
    assert missing_pairs(recorded("FP1-F7", unit=""), ("FP1-F7",)) == ("FP1-F7",)


def test_as_recorded_joins_spellings_and_a_typo_is_refused():
    layouts = [recorded("EEG T3-REF", "C3"), recorded("T7", "CZ")]
    assert resolve_montage(["as-recorded"], layouts) == ("as-recorded", ("EEG T3-REF", "C3", "CZ"))
    with pytest.raises(UsageError, match=r"unknown montage 'double-bananna'.*double-banana"):
        resolve_montage(["double-bananna"], layouts)
