import io
import zipfile
from datetime import time, timedelta

import openpyxl
import pytest

from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.recording import Seizure
from eegflow.corpora import scan
from eegflow.corpora.files import limits
from tests.corpora.builders import SUMMARY, blank, edf_bytes, labels_of, only_labels, spans, tals, write


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def lab(tmp_path):
    """Labels the named recordings, each two hours long, from a table."""

    def label(table, *names):
        for name in names or ["a.edf"]:
            blank(tmp_path / "lab" / name, 7200)
        path = write(tmp_path / ("t.xlsx" if table[:2] == b"PK" else "t.csv"), table)
        return labels_of(tmp_path / "lab", annotations=path)

    return label


@pytest.mark.parametrize(
    "table",
    [
        "file,onset,end\na.edf,3723.5,3753.5",
        "FILE NAME;Seizure Start [s];Duration (s)\nA.EDF;3723,5;30",
        "Recording\tonset_s\toffset_s\na\t3,723.5\t3 753.5",
        "file;start;stop\na.edf;3.723,5;3.753,5",
        'file,onset,end\na.edf,"3723,5","3753,5"',
        "file,start time (h:mm:ss),end time (h:mm:ss)\na.edf,1:02:03.5,01:02:33.5",
        "file,onset (mm:ss),duration (min)\na.edf,62:03.5,0.5",
        "file,onset_ms,duration\na.edf,3723500,30 s",
        "file,onset,end,duration\na.edf,3723.5,3753.5,30",
        "file,onset,end,duration\na.edf,3723.5,,30",
        "file,start,end,seizure start,seizure end\na.edf,0,7200,3723.5,3753.5",
        'sep=;\nSeizures, 2024\n\n;;\nfile;onset;end;notes\n\na.edf;3723.5;3753.5;"two\nlines"\n;;\nTotal;1;1\nChecked',
        "# file,onset,end\n# a.edf,1,2\n./a.edf,3723.5,3753.5",
        "file,onset,end\nD:\\EEG\\export\\a.edf,3723.5,3753.5",
        "notes,file,onset,end\n# a remark\n# see chart,a.edf,3723.5,3753.5",
        "file onset end\na.edf   3723.5  3753.5",
        "file,onset,end,label\na.edf,0,3723.5,0\na.edf,3723.5,3753.5,1",
        "file,onset,end,type\na.edf,0,99,Interictal\na.edf,99,100,artefact\na.edf,3723.5,3753.5,Seizure",
        "file,onset,end,type\na,0,99,None\na,99,100,non-epileptic seizure\na,5,9,focal slowing\na,3723.5,3753.5,",
        "file,onset,end,label,type\na,0,99,0,\na,3723.5,3753.5,1,",
        "file;onset;end;class\na;0;99;0.000e+00\na;3723.5;3753.5;1,0",
        "file,onset,end,is_seizure\na,0,99,No\na,3723.5,3753.5,Yes",
        "file,onset,duration,description\na,0,99,Eyes closed\na,3723.5,30,Seizure",
        "file,onset,duration,description\na,3723.5,30,sleep",
        "file,seizure,onset,end\na,0,3723.5,3753.5\nb,2,1,2",
        "file,onset,end,subject\na,3723.5,3753.5,None\na,None,None,p1",
        "file,onset,end\na.edf,３７２３．５,3753.5",  # noqa: RUF001
        workbook([["Seizures"], [], [None, "File", "Onset", "End"], [None, "a.edf", 3723.5, "3753,5"]]),
        workbook([["About"]], [["file", "onset", "duration"], ["a", time(1, 2, 3, 500000), timedelta(seconds=30)]]),
    ],
    ids=lambda table: table if isinstance(table, str) else "xlsx",
)
def test_one_seizure_as_people_write_it(lab, table):
    assert lab(table)["a.edf"].seizures == (Seizure(3723.5, 30),)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("file,onset,end\na,1.250,2.500", [(1.25, 2.5)]),
        ("file;onset;end\na;1,250;2,500", [(1.25, 2.5)]),
        ("file\tonset\tend\na\t1,250\t20,5", [(1.25, 20.5)]),
        ("file;onset;end\na;1.250;1.300,5", [(1250, 1300.5)]),
        ('file,onset,end\na,"1,250",1300.5', [(1250, 1300.5)]),
        (workbook([["file", "onset", "end"], ["a", 1.125, "20,5"]]), [(1.125, 20.5)]),
    ],
    ids=range(6),
)
def test_other_numbers_settle_what_a_mark_means(lab, table, expected):
    assert spans(lab(table)["a.edf"]) == expected


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("file\tonset\tend\na\t1,250\t1,300", "line 2: onset '1,250' could hold a decimal mark or a thousands mark"),
        ("file;onset;end\na;1.250;1.300", "line 2: onset '1.250' could hold"),
        ("file,onset,end\n\na,12:30,12:45", "line 3: onset '12:30' could be h:mm or mm:ss"),
        ("file,onset,end\na,12,5,40,5", "line 2: more cells than the 3 titles"),
        ("file,onset,end,,\na,12,50,60,5", "line 2: more cells than the 3 titles"),
        ("file,onset,end,duration\na,10,20,20", "line 2: the end, '20', and the duration, '20', disagree"),
        ("file,onset,end\na,20,10", "line 2: the seizure ends at 10 s, not after its onset at 20 s"),
        ("file,onset,end\na,-2,10", "is negative"),
        ("file,onset,end\na,10,", "line 2: end is missing"),
        ("file,onset,end\na,soon,10", "line 2: onset 'soon' is neither seconds nor h:mm:ss"),
        ("file,onset,end\na,1,2\n,3,4", "line 3: the file is missing"),
        ("file,onset,end,type\na,,,focal", "line 2: the 'focal' has no times"),
        ("file,onset,end,event\na,1,2,Seizure\na,3,4,photic", "line 3: 'photic' may or may not be a seizure"),
        ("file,onset,end,label\na,1,2,1\na,3,4,2", "line 3: '2' may or may not be a seizure"),
        ("file,onset,end,Onset 2,End 2\na,1,2,3,4", "'onset 2' holds further seizures"),
        ("file,start,end,seizure2_start,seizure2_end\na,1,2,3,4", "holds further seizures"),
        ("file,onset\na,10", "line 1: the header has no column for end or duration"),
        ("file,onset (samples),end\na,10,20", "no column for onset"),
        ("file,start,begin,end\na,1,2,3", "line 1: both 'start' and 'begin' could be the onset"),
        ("a,10,20", "no header row names the columns file, onset, end or duration"),
        ("file,onset,end,subject\na,1,2,p1\na,3,4,p2", "line 3: a.edf is given to both 'p1' and 'p2'"),
        ('file,onset,end,notes\na,1,2,"5 min\na,3,4,', "line 2: a quotation mark is not closed"),
        ("", "the file is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain XLSX or CSV"),
        (b"PK\x03\x04 cut", "not a readable XLSX"),
        (workbook(*[[["file", "onset", "end"]]] * 2), "2 sheets hold such a table"),
        (workbook([["file", "onset", "end"], ["a", "=1+1", "=2+2"]]), "line 2: onset '=1\\+1' is neither"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_an_unusable_table_is_refused_with_its_name_line_and_cause(lab, table, cause):
    with pytest.raises(UsageError, match=rf"t\.(csv|xlsx): .*{cause}"):
        lab(table)


@pytest.mark.parametrize("limit", ["TABLE_ROWS", "ANNOTATION_FILE_BYTES", "LINE_CHARACTERS"])
def test_tables_have_limits(lab, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(UsageError, match="limit of 10"):
        lab("file,onset,end\n" + "a,1,2\n" * 20)


def test_a_workbook_is_refused_before_it_is_unpacked_past_the_limit(lab, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 10**6)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2 * 10**6)
    with pytest.raises(UsageError, match="unpacks to more than"):
        lab(buffer.getvalue())


def test_a_sheet_cannot_claim_endless_rows(lab, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 1000)
    with pytest.raises(UsageError, match="more cells than the limit"):
        lab(workbook([["file", "onset", "end"], *[[]] * 200, ["a", 1, 2]]))


def test_times_of_day_are_not_taken_in_silence(lab):
    with pytest.raises(BadFileError, match="line 2: the onset, 42600 s, is past the 7200 s"):
        lab("file,onset,end\na,11:50:00,11:51:00")


def test_a_time_that_fits_both_ways_is_reported(tmp_path):
    table = write(tmp_path / "t.csv", "file,onset,end\na,11:50:00,11:51:00")
    labels = only_labels(blank(tmp_path / "a.edf", 86400), annotations=table)
    assert spans(labels) == [(42600, 42660)]
    assert "would fit as a time of day" in labels.notes[0]


def test_only_a_row_makes_a_recording_seizure_free(lab):
    labels = lab("file,onset,end,type\na,1,2,FNSZ\na,5,6,Gelastic\nb,,,", "a.edf", "b.bdf", "c.edf")
    assert [x.seizures for x in labels.values()] == [(Seizure(1, 1, "sz_foc"), Seizure(5, 1, "gelastic")), (), None]


@pytest.mark.parametrize(
    ("title", "words", "notes"),
    [
        ("type", ["Focal impaired awareness", "tonic-clonic", "bckg"], []),
        ("label", ["seizure", "absence", "focal onset seizure"], []),
        ("type", ["focal", "focal delta", "sz?"], ["these types count as seizures too: 'focal delta', 'sz?'"]),
        ("type", ["focal", "PNES", "sleep"], ["these are not seizures: 'PNES', 'sleep'"]),
    ],
)
def test_a_word_that_had_to_be_judged_is_reported(tmp_path, title, words, notes):
    rows = "".join(f"a,{2 * place},{2 * place + 1},{word}\n" for place, word in enumerate(words))
    (corpus,) = scan(blank(tmp_path / "a.edf"), annotations=write(tmp_path / "t", f"file,onset,end,{title}\n{rows}"))
    assert [note.removeprefix("t: ") for note in corpus.notes if note.startswith("t: ")] == notes


def test_times_that_a_spreadsheet_turned_into_shares_of_a_day_are_reported(tmp_path):
    table = write(tmp_path / "t.csv", "file,onset,end\na,0.04309,0.04344")
    assert "last under a second (the first: line 2)" in scan(blank(tmp_path / "a.edf"), annotations=table)[0].notes[0]


def test_the_table_overrides_the_labels_of_the_files_that_it_names(tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}.edf", edf_bytes(tals=tals(range(4), (1, 2, "seizure"))))
    write(tmp_path / "chb01/chb01-summary.txt", SUMMARY)
    blank(tmp_path / "chb01/chb01_01.edf")
    labels = labels_of(tmp_path, annotations=write(tmp_path / "t.csv", "file,onset,end\na,0,1\nchb01_01,5,6"))
    assert {name: spans(x) for name, x in labels.items()} == {
        "a.edf": [(0, 1)],
        "b.edf": [(1, 3)],
        "chb01/chb01_01.edf": [(5, 6)],
    }


def test_a_name_must_mean_one_file(lab):
    names = "p1/a.edf", "p2/a.edf", "p2/007.edf", "p2/Née 1.2.EDF"
    with pytest.raises(UsageError, match=r"line 2: 'a\.edf' could be p1/a\.edf or p2/a\.edf"):
        lab("file,onset,end\na.edf,1,2", *names)
    table = "file,onset,end,subject\np1\\a.edf,1,2,\na.edf,3,4,P2\n7,5,6,\nne\u0301e 1.2,7,8,\np3/007.edf,9,10,"
    assert [spans(x) for x in lab(table, *names).values()] == [[(1, 2)], [(5, 6)], [(7, 8)], [(3, 4)]]


@pytest.mark.parametrize(
    ("rows", "root_is_known"),
    [
        ("p1/a.edf,1,2,\np2/a.edf,3,4,", False),
        ("C:/x/p1/a.edf,1,2,\nC:/x/p2/a.edf,3,4,", False),
        ("a.edf,1,2,p1\na.edf,3,4,p2", True),
        ("a.edf,1,2,p1\na.edf,3,4,p2", False),
    ],
)
def test_one_patients_folder_does_not_get_the_rows_of_anothers_file_of_the_same_name(tmp_path, rows, root_is_known):
    for name in ("p1/a.edf", "p2/a.edf"):
        blank(tmp_path / name)
    table = write(tmp_path / "t.csv", "file,onset,end,subject\n" + rows)
    assert spans(only_labels(tmp_path / "p2", annotations=table, roots=[tmp_path] * root_is_known)) == [(3, 4)]


def test_an_absent_patients_seizure_does_not_go_to_anothers_file_of_the_same_name(lab):
    labels = lab("file,onset,end,subject\na,1,2,p1\nb,3,4,p2", "p2/a.edf", "p2/b.edf")
    assert [(found.subject, spans(found)) for found in labels.values()] == [("p2", None), ("p2", [(3, 4)])]


def test_a_name_cannot_lead_outside_the_source(tmp_path):
    outside = blank(tmp_path / "outside.edf")
    blank(tmp_path / "lab/a.edf")
    table = write(tmp_path / "t.csv", f"file,onset,end\n../outside.edf,1,2\n{outside},1,2\n../a.edf,1,2")
    (corpus,) = scan(tmp_path / "lab", annotations=table)
    assert ([file.relative for file in corpus.files], corpus.entries) == (["a.edf"], {})
    assert "3 of its rows name no recording of this source (the first: line 2" in corpus.notes[0]


@pytest.mark.parametrize(
    ("subjects", "table"),
    [
        ({"a.edf": "", "p1/a.edf": "P01", "visitA/p1/day 2/a.edf": "P01", "P01/b.edf": "P01"}, ""),
        ({"2023/05/x/a.edf": "x", "2024-01-02/x/a.edf": "x", "edf/seizures/x/a.edf": "x", "normal/a.edf": ""}, ""),
        ({"01/a.edf": "01", "02/a.edf": "02", "2001/a.edf": "2001", "2002/a.edf": "2002", "3001/a.edf": "3001"}, ""),
        ({"Données 2024/Patient A/a.edf": "Patient A", "x/sub-02/a.edf": "sub-02", "cases/p1/a.edf": "p1"}, ""),
        ({"a.edf": "P01", "b.edf": "P01", "c.edf": ""}, "a,,,P01\nb,,,p-1"),
        ({"x/a.edf": "Roe", "x/b.edf": "Roe", "y/c.edf": "Roe", "roe/d.edf": "Roe"}, "a,,,Roe\nc,,,ROE"),
        ({"ward/a.edf": "p1", "ward/b.edf": "p2", "ward/c.edf": ""}, "a,,,p1\nb,,,p2"),
    ],
)
def test_subjects_come_from_the_table_or_the_folders(lab, subjects, table):
    labels = lab("file,onset,end,subject\n" + table, *subjects)
    assert {name: found.subject for name, found in labels.items()} == subjects
    assert not any(found.subject_is_global for found in labels.values())


def test_a_known_root_keeps_ids_and_subjects(tmp_path):
    path = blank(tmp_path / "lab/p1/a.edf")
    blank(tmp_path / "lab/P01/b.edf")
    assert scan(path)[0].root.name == "p1"
    for source, others in ((path, {}), (path.parent, {}), (tmp_path, {"P01/b.edf": "P01"})):
        labels = labels_of(source, roots=[tmp_path / "la", tmp_path / "lab"])
        assert {name: found.subject for name, found in labels.items()} == {"p1/a.edf": "P01", **others}


def test_the_notes_say_what_is_missing(tmp_path):
    blank(tmp_path / "a.edf")
    write(tmp_path / "seizures.xlsx", "")
    first, second = scan(tmp_path)[0].notes
    assert "1 of 1 recordings have no subject" in first
    assert "seizures.xlsx" in second


@pytest.mark.parametrize(("date", "trusted"), [("02.03.10", True), ("01.01.00", False), ("", False)])
def test_a_placeholder_date_does_not_order_recordings(tmp_path, date, trusted):
    assert only_labels(blank(tmp_path / "a.edf", date=date)).start_trusted is trusted
