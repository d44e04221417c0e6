from tests.public_surface import promises, recorded


def test_no_recorded_name_flag_or_default_is_lost():
    assert sorted(set(recorded()) - set(promises())) == []


def test_nothing_becomes_public_by_accident():
    new = sorted(set(promises()) - set(recorded()))
    assert not new, "if these are meant to be kept for good, run `python -m tests.public_surface`"
