import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.core.caps import cap_of, standard_montage
from eegflow.core.layout import layout_of
from eegflow.core.recording import Channel
from eegflow.signals.derivation import derive
from eegflow.signals.montage import default_montage, resolve_montage

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()  # noqa: SIM905


def recorded(labels, type="", bad=()):
    return tuple(Channel(label, 256.0, 1.0, 0.0, "uV", -32768, 32767, type, label in bad) for label in labels)


def shafts(names, size=8, form="{}{}"):
    return [form.format(name, number) for name in names for number in range(1, size + 1)]


def own(labels, montage, type=""):
    return list(layout_of(recorded(labels, type)).own_channels(montage))


@pytest.mark.parametrize(
    ("labels", "intracranial"),
    [
        (shafts("CFOPW"), True),
        (shafts("T"), True),
        (shafts("F"), True),
        ([*shafts(["LA", "LH", "A'"], 4), "ECG"], True),
        (shafts(["LA", "LB", "RA"], 10, "POL {} {:02}") + TEN_TWENTY, True),
        (shafts("G", 64, "EEG {}{}-Ref"), True),
        (shafts("AB", 32) + shafts("CDEF", 10), True),
        (["SEEG X1", "SEEG X2"], True),
        ([*shafts("CFP", 6), "Cz"], True),
        ([*shafts("CFP", 6), "Cz", "Fz"], True),
        ([*shafts("CFP"), "Cz", "Fz"], True),
        (shafts("AB", 18), True),
        (shafts("AB", 30), True),
        ([*shafts("FP"), *shafts("C", 6), "Cz"], False),
        ([*shafts("CFP", 6), "Cz", "Fz", "Pz"], False),
        ([*shafts(["FC", "C", "CP"], 6), "Cz"], False),
        ([*shafts("C", 6), "Cz"], False),
        (["C3", "C4", *shafts(["ACC", "TEMP"], 6)], False),
        (TEN_TWENTY, False),
        ([f"EEG {name}-REF" for name in [*TEN_TWENTY, "T1", "T2", *range(20, 129), *shafts("X", 6)]], False),
        (["T3", "T4", "T5", "T6"], False),
        (["C1", "C2", "C3", "C4"], False),
        (shafts(["Ch"], 32), False),
        (shafts("E", 100), False),
        (shafts("AB", 32) + shafts(["EXG"]), False),
    ],
)
def test_labels_alone_tell_contacts_from_scalp_electrodes(labels, intracranial):
    assert layout_of(recorded(labels)).is_intracranial == intracranial


def test_none_of_mnes_caps_is_taken_for_contacts():
    for name in None, "biosemi16", "biosemi64", "biosemi256", "easycap-M1", "easycap-M10", "GSN-HydroCel-128", "mgh70":
        assert not layout_of(recorded(standard_montage(name).ch_names)).is_intracranial, name


@pytest.mark.parametrize(
    ("labels", "lacking", "montage"),
    [
        *((shafts("E", 128), label, "GSN-HydroCel-129") for label in ("E34", "E66", "E128")),
        *((shafts("AB", 32), label, "biosemi64") for label in ("A7", "B1", "B32")),
    ],
)
def test_a_cap_that_lacks_an_electrode_is_the_same_cap(labels, lacking, montage):
    channels = recorded([label for label in labels if label != lacking])
    assert layout_of(channels).cap.montage == montage
    made = derive(channels, tuple(layout_of(channels).own_channels("average")), "average")
    assert [label for label, terms in zip(labels, made, strict=True) if not terms] == [lacking]


def test_among_shafts_a_run_of_numbers_is_a_shaft_whatever_sensor_has_its_name():
    contacts = shafts(["HL", "HR", "ACC", "TEMP", "PR", "RR", "MK"])
    assert own([*contacts, *shafts(["DC", "EXG", "AUX", "MISC", "ECG", "EMG"]), "SpO2"], "as-recorded") == contacts


def test_a_type_overrules_the_labels_but_an_ecg_is_never_a_contact():
    assert own(["C3", "C4", "EKG1", "EKG2"], "neighbours", "SEEG") == ["C3-C4"]
    assert own(shafts("F"), "neighbours", "EEG") == own(shafts("F"), "as-recorded", "MISC") == []


@pytest.mark.parametrize(
    ("labels", "pairs"),
    [
        (["LA10", "LA9", "LA2", "LA1"], ["LA1-LA2", "LA9-LA10"]),
        (["EEG LG 01-Ref", "EEG LG 02-Ref"], ["LG01-LG02"]),
        (["LA1-LA2", "LA2-LA3"], ["LA1-LA2", "LA2-LA3"]),
        (["A1-2", "A2-3"], ["A1-A2", "A2-A3"]),
        (["A1-1", "A1-2", "A2-2", "A2-3"], ["A1-1-A1-2", "A2-2-A2-3"]),
        (["INS-P1", "INS-P2", "INS-A3", "PIFG-1", "PIFG-2"], ["INS-P1-INS-P2", "PIFG-1-PIFG-2"]),
        (["B'1-G2", "B'2-G2", "B3-G2"], ["B'1-B'2"]),
    ],
)
def test_neighbours_however_contacts_are_spelled(labels, pairs):
    assert own(labels, "neighbours", "SEEG") == pairs


def test_as_recorded_keeps_all_the_eeg_and_nothing_else():
    others = ["ECG", "EEG EKG1-REF", "EMG chin", "HEOG", "EOG(L)", "LOC-ROC", "Resp", "PHOTIC-REF", "POL DC01", "SpO2"]
    eeg = ["EEG Fp1-REF", "T3", "T7", "EEG 26-REF", "EEG"]
    assert own(others + eeg, "as-recorded") == eeg


@given(st.lists(st.text("ALTEG123-' .#", max_size=8), max_size=8), st.sampled_from(["", "SEEG", "EEG"]))
def test_any_labels_have_a_layout_whose_channels_are_distinct(labels, type):
    layout = layout_of(recorded(labels, type))
    for montage in "as-recorded", "average", "laplacian", "neighbours":
        channels = layout.own_channels(montage)
        assert len(set(channels.values())) == len(channels) <= 2 * len(labels)


@pytest.mark.parametrize(
    "labels", [shafts("E", n) for n in (32, 64, 128, 256)] + [shafts("ABCDEFGH"[:n], 32) for n in (1, 2, 4, 5, 8)]
)
def test_a_caps_stand_ins_lie_where_the_named_electrodes_do(labels):
    def directions(montage):
        places = np.array(list(montage.get_positions()["ch_pos"].values()))
        centred = places - np.linalg.lstsq(np.c_[2 * places, np.ones(len(places))], (places**2).sum(1))[0][:3]
        return centred / np.linalg.norm(centred, axis=1, keepdims=True)

    cap, named = cap_of(set(labels)), standard_montage("biosemi64")
    ideal = dict(zip(map(str.upper, named.ch_names), directions(named), strict=True))
    actual = dict(zip(cap.labels, directions(standard_montage(cap.montage)), strict=False))
    names = [name for name, label in cap.stand_ins.items() if label in actual]
    ours, theirs = np.array([actual[cap.stand_ins[name]] for name in names]), np.array([ideal[name] for name in names])
    left, _, right = np.linalg.svd(ours.T @ theirs)  # the makers tilt the head differently
    degrees = np.degrees(np.arccos(np.minimum((ours @ left @ right * theirs).sum(1), 1)))
    assert len(names) >= 18 and np.linalg.det(left @ right) > 0 and degrees.max() < 20


def test_a_real_corpus_of_contacts_fills_most_of_its_places_and_is_known_without_its_types(unpacked):
    paths = unpacked("bids-sidecars").glob("ds004100/sub-*/*/*/*channels.tsv")
    tables = [pd.read_csv(path, sep="\t") for path in paths]
    layouts = [recorded(table["name"], "SEEG", set(table["name"][table.status == "bad"])) for table in tables]
    montage, channels = resolve_montage([default_montage(["bids"], layouts)], layouts)
    filled = np.mean([[bool(terms) for terms in derive(layout, channels, montage)] for layout in layouts])
    assert (len(tables), montage, channels[0]) == (319, "neighbours", "#1") and filled > 0.5
    for layout in set(layouts):
        good = set(layout_of(layout).good_channels(montage))
        assert len(good & set(own([channel.label for channel in layout], montage))) > 0.9 * len(good), good
