import pytest

from eegflow.core.electrodes import electrodes_of, hemisphere


@pytest.mark.parametrize(
    ("label", "ends"),
    [
        ("EEG FP1-REF", ("FP1", "REF")),
        ("EEG T3-LE", ("T7", "LE")),
        ("EEG Fp1", ("FP1", "REF")),
        ("Fp1-Avg", ("FP1", "AVG")),
        ("FC1-Ref", ("FC1", "REF")),
        ("01", ("O1", "REF")),
        ("T8-P8-1", ("T8", "P8")),
        ("T5 - T3", ("P7", "T7")),
        ("C3..", ("C3", "REF")),
        ("EEG C3P-REF", ("C3P", "REF")),
        ("CH-1", ("CH", "1")),
        ("A-B-2", ("A-B-2", "REF")),
        ("EEG", ("EEG", "REF")),
    ],
)
def test_spellings(label, ends):
    assert electrodes_of(label) == ends


def test_hemispheres():
    sides = {"FP1-F7": "left", "CZ-C4": "right", "FZ-CZ": "midline", "FT9-FT10": "midline", "EEG": None, "F10": "right"}
    assert {channel: hemisphere(channel) for channel in sides} == sides
