import pytest

from eegflow.core.errors import BadFileError, UsageError
from eegflow.corpora import Correction, scan
from tests.corpora.builders import edf_bytes, header_of, write
from tests.corpora.test_lab import workbook

SIGNALS = [{"label": "EEG A1-Ref"}, {"label": "a2"}]


def corrected(folder, content, names=("P1/a.edf",)):
    """Each file's corrections, and the notes on the table."""
    for name in names:
        write(folder / "lab" / name, edf_bytes(signals=SIGNALS))
    (corpus,) = scan(folder / "lab", channels=write(folder / "channels.csv", content))
    found = [corpus.corrections(file, header_of(file.path), []) for file in corpus.files]
    return found, corpus.channel_table.notes()


@pytest.mark.parametrize(
    "content",
    [
        "name,rename,unit,type,status\nEEG A1-Ref,Fp1,mV,,\na2,,,ECG,bad\n",
        "Our cap;;\r\n\r\nChannel;New name;Units;Channel type;STATUS\r\nA1;Fp1;millivolts;;n/a\r\nA02;;;ekg;Bad\r\n",
        "name\trename\tunit\ttype\tstatus\nA1\tFp1\nA1\t\tmv\nA2\t-\t-\tecg\tbad\n".encode("utf-16"),
        workbook([["Name", "Rename", "Unit", "Type", "Status"], ["A1", "Fp1", "mV"], ["A2", None, None, "ECG", "bad"]]),
    ],
    ids=["plain", "spreadsheet", "utf-16", "xlsx"],
)
def test_it_is_read_as_people_save_it(tmp_path, content):
    assert corrected(tmp_path, content) == ([(Correction("Fp1", "mV"), Correction(type="ECG", bad=True))], [])


def test_a_file_wins_over_its_subject_and_that_over_all(tmp_path):
    table = "name,unit,status,file,subject\nA1,V,,b,\nA1,mV,,,p01\nA1,µV,bad,,\n"
    found, _ = corrected(tmp_path, table, ["P1/a.edf", "P1/b.edf", "P2/c.edf"])
    assert [first for first, _ in found] == [Correction(unit=unit, bad=True) for unit in ("mV", "V", "uV")]


def test_it_overrides_bids_cell_by_cell(tmp_path):
    write(tmp_path / "lab/sub-01/eeg/sub-01_channels.tsv", "name\ttype\tstatus\na2\tEOG\tbad\n")
    found, _ = corrected(tmp_path, "subject,name,status\n01,A2,good\n", ["sub-01/eeg/sub-01_eeg.edf"])
    assert found == [(Correction(), Correction(type="EOG", bad=False))]


def test_rows_that_match_nothing_are_named(tmp_path):
    _, (note,) = corrected(tmp_path, "name,status,file,subject\nA1,bad,,\nA3,bad,,\nA2,bad,z,\nA2,bad,,P9\n")
    assert note.endswith("line 3 ('A3'), line 4 ('A2' of 'z'), line 5 ('A2' of 'P9')")


def test_two_channels_may_swap_their_names(tmp_path):
    found, _ = corrected(tmp_path, "name,rename\nA1,a2\nA2,A1\n")
    assert [correction.rename for correction in found[0]] == ["a2", "A1"]


@pytest.mark.parametrize(
    ("content", "error", "cause"),
    [
        ("name,colour\nA1,red", UsageError, "no column for rename or unit"),
        ("name,status\nA1,noisy", UsageError, "line 2: the status 'noisy' is neither good nor bad"),
        ("name,type\nA1,EGG", UsageError, "line 2: the type 'EGG' is none of"),
        ("name,status\n,bad", UsageError, "line 2: the channel's name is missing"),
        ("name,unit\nA1,mV\nA1,V", UsageError, "line 3: it disagrees"),
        ("name,rename\nA1,A2", BadFileError, "two channels would be named 'A2'"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, error, cause):
    with pytest.raises(error, match=f"channels.csv: .*{cause}"):
        corrected(tmp_path, content)
