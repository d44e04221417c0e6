import gzip
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegflow
from eegflow.cli import app
from eegflow.core.errors import BadFileError, DamagedStoreError, UsageError
from eegflow.store.catalog import read_catalog
from eegflow.store.labels.join import JoinedLabel, describe_labels, label_line
from eegflow.store.labels.stored import FILES, Stretch, label_faults, repair_labels
from eegflow.store.workspace import Workspace
from tests.small_corpus import BANK, all_files, write_edf, write_small_corpus

RECORDINGS = [f"lab/P{person}/P{person}_{name}" for person in (1, 2, 3) for name in "ab"]


@pytest.fixture(scope="module")
def built(tmp_path_factory, client):
    """Three simulated people with two recordings of ten windows each."""
    folder = tmp_path_factory.mktemp("labels")
    for seed, recording in enumerate(RECORDINGS):
        write_edf(folder / f"{recording}.edf", seed)
    with client.as_current():
        eegflow.ingest(folder / "lab", folder / "space")
        eegflow.extract(folder / "space", bank=BANK)
    return folder


@pytest.fixture
def space(built, tmp_path):
    return shutil.copytree(built / "space", tmp_path / "space")


@pytest.fixture
def label(space, tmp_path):
    def label(text, **options):
        (tmp_path / "table.csv").write_text(text)
        return eegflow.label(space, tmp_path / "table.csv", **options)

    return label


def values(space, name):
    """Of each recording's first window, in the order of their ids."""
    table = eegflow.to_table(eegflow.open_cube(space)).query("onset == 0").sort_values("recording")
    return [None if pd.isna(value) else value for value in table[name]]


def edit_catalog(space, change):
    catalog = read_catalog(Workspace.open(space))
    catalog.recordings = {recording.id: recording for recording in map(change, catalog.recordings.values())}
    catalog.commit()


def test_a_table_by_subject_is_joined_and_names_what_it_misses(space, label, caplog):
    before = all_files(space / "cubes")
    result = label("Our study;;\n\nPatient ID;GROUP;Age\np01;ill;31,5\nP2;Well;n/a\nP9;ill;20\n")
    assert values(space, "group") == ["ill", "ill", "Well", "Well", None, None]
    assert values(space, "age") == [31.5, 31.5, None, None, None, None]
    cube = eegflow.open_cube(space)
    assert (cube["age"].dtype, cube["group"].dtype, cube["age"].dims) == (float, object, ("window",))
    assert result.unmatched == [{"line": 6, "name": "P9"}]
    assert result.without_value == {"group": RECORDINGS[4:], "age": RECORDINGS[2:]}
    assert all_files(space / "cubes") == before
    assert b"P9" not in gzip.decompress((space / FILES[0]).read_bytes())


def test_a_workbook_and_a_dataframe_give_the_same_and_export(space, tmp_path):
    frame = pd.DataFrame({"file": ["P1_a.edf", "P2/P2_b"], "drug": ["none", "=A1"], "dose": [1.234, 0.1 + 0.2]})
    eegflow.label(space, frame.set_index("file"))
    assert values(space, "dose") == [1.234, None, None, 0.1 + 0.2, None, None]
    assert values(space, "drug") == ["none", None, None, "=A1", None, None]
    book = openpyxl.Workbook()
    for row in ["Doses"], ["File", "Dose"], ["P1_a.edf", 1.234], ["P3_a.edf", 1000]:
        book.active.append(row)
    book.save(tmp_path / "doses.xlsx")
    assert eegflow.label(space, tmp_path / "doses.xlsx").replaced == ["dose"]
    assert values(space, "dose") == [1.234, None, None, None, 1000, None]
    eegflow.to_parquet(eegflow.open_cube(space), tmp_path / "cube.parquet")
    assert pd.read_parquet(tmp_path / "cube.parquet")["drug"].value_counts().to_dict() == {"none": 10, "=A1": 10}


def test_stretches_label_the_windows_that_they_half_cover(space, label):
    label("file,onset,duration,eyes\nP1_a,0,5,open\nP1_a,5,4.5,closed\nP1_a,8,3,closed\nP1_a,15.5,99,open\nP1_b,,,open")
    cube = eegflow.open_cube(space)
    first, second = (cube["eyes"].to_numpy()[cube["recording"] == name].tolist() for name in RECORDINGS[:2])
    assert first == ["open", "open", None, "closed", "closed", "closed", None, None, "open", "open"]
    assert second == ["open"] * 10
    with pytest.raises(BadFileError, match="has another eyes already"):
        label("file,onset,end,eyes\nP1_a,10,14,open", add=True)
    label("file,onset,end,eyes\nP1_a,10,14,closed", add=True)
    cube = eegflow.open_cube(space)
    assert cube["eyes"].to_numpy()[cube["recording"] == RECORDINGS[0]].tolist() == [*first[:6], "closed", *first[7:]]


@given(st.lists(st.sampled_from(["a", "b", None]), min_size=12, max_size=30), st.integers(1, 6), st.integers(1, 4))
def test_a_windows_value_is_that_of_a_count_of_its_seconds(seconds, length, step):
    stretches = [Stretch(second, second + 1, value) for second, value in enumerate([*seconds, "a"]) if value]
    onsets = np.arange(0.0, len(seconds) - length + 1, step)
    recording = type("Recording", (), {"id": "r"})
    found = JoinedLabel({"r": stretches}, "").of_windows([recording], np.array([len(onsets)]), onsets, length)
    for onset, value in zip(onsets.astype(int), found, strict=True):
        covering = [kind for kind in "ab" if 2 * seconds[onset : onset + length].count(kind) >= length]
        assert value == (covering[0] if len(covering) == 1 else None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subject,group\nP1,ill\nP2,ill\np1,well", "line 4: group is 'well' for lab/P1, but line 2 gives 'ill'"),
        ("file,eyes\nP1_a,open\nP1/P1_a.edf,shut", "line 3: eyes is 'shut' for lab/P1/P1_a, but line 2"),
        ("file,onset,end,eyes\nP1_a,0,9,open\nP1_a,1,2,open\nP1_a,8,12,shut", "line 4: .* at 8 s, but line 2"),
        ("file,subject,eyes\nP1_a,P2,open", "a recording of lab/P1, not of 'P2'"),
        ("file,onset,end,eyes\nP1_a,50,60,open", "past the 20 s"),
        ("file,onset,end,eyes\nP1_a,5,5,open", "cannot run from 5 s to 5 s"),
        ("file,onset,eyes\nP1_a,5,open", "no column for end or duration"),
        ("file,t0,end,eyes\nP1_a,5,9,open", "'t0' and 'end' look like the times of stretches"),
        ("file,tmin,tmax,eyes\nP1_a,5,9,open", "'tmin' and 'tmax' look like"),
        ("file,start_sample,end_sample,eyes\nP1_a,5,9,open", "look like the times"),
        ("subject,Start (s),End (s),eyes\nP1,5,9,open", "look like the times"),
        ("subject,recording,age\nP1,rest,20", "every cube has a 'recording' of its own"),
        ("subject,path,age\nP1,gone.edf,20", "no row matches .* by the column 'path'"),
        ("subject,Seizure\nP1,yes", "every cube has a 'seizure' of its own"),
        ("subject,age,AGE\nP1,1,2", "name one label"),
        ("subject,age\nP1,#REF!", "line 2: age is the spreadsheet's error"),
        ("subject,group\nP1,ill, severely", "line 2: more cells"),
        ("subject,group\nX,ill", "no row matches the workspace: the table has 'X'; the workspace, lab/P1"),
        ("who,group\nP1,ill", "no header row names the columns subject or file"),
    ],
)
def test_a_faulty_table_is_refused_whole(space, label, text, cause):
    with pytest.raises(BadFileError, match=f"table.csv: .*{cause}"):
        label(text)
    assert not (space / FILES[0]).exists()


def test_cells_are_numbers_codes_or_words(space, label):
    result = label("subject,site,mri,eyes,age,duration\nP1,01,+,Open.,30,2\nP2,02,-,open,89+,3\nP3,10,NA,open,41,4")
    found = {name: values(space, name)[::2] for name in ("site", "mri", "eyes", "age", "duration")}
    assert found == {
        "site": ["01", "02", "10"],
        "mri": ["+", "-", None],
        "eyes": ["open"] * 3,
        "age": [30, 89, 41],
        "duration": [2, 3, 4],
    }
    assert result.notes == [
        "site is taken as classes, not numbers, since line 2 has '01'",
        "eyes: 'Open.' is taken as 'open'",
        "age: '89+' is taken as 89",
    ]
    result = label("subject,age,dx,arm,reflex,iq\nP1,08,345.10,?,1+,90\nP2,12,345.1,a,2+,high\nP3,15,.,.,0,99")
    found = [values(space, name)[::2] for name in ("age", "dx", "arm", "reflex")]
    assert found == [[8, 12, 15], [345.1, 345.1, None], [None, "a", None], ["1+", "2+", "0"]]
    assert result.notes[0].startswith("dx: '345.10' and '345.1' are taken as one number")
    assert result.notes[1:] == ["iq is taken as classes, not numbers, since line 3 has 'high'"]


def test_tables_and_corpora_share_one_spelling_of_a_class(space, label):
    label("subject,group\nP1,Control")
    assert label("subject,group\nP1,CONTROL\nP2,control", add=True).notes[0] == "group: 'CONTROL' is taken as 'Control'"
    edit_catalog(space, lambda r: replace(r, facts={"group": "control", "age": "08", "hand": "?"}))
    assert (values(space, "group"), values(space, "age")) == (["Control"] * 6, [8] * 6)
    assert "hand" not in eegflow.open_cube(space).coords


@pytest.mark.parametrize(
    ("text", "key", "names"),
    [
        ("ID,Patient,age\n1,0,20\n2,0,30\n3,1,40", "ID", ["age", "patient"]),
        ("id,case,age\n1,ill,20\n2,ill,30\n3,well,40", "id", ["age", "case"]),
        ("id,subject,age\n1,3,40\n2,1,20\n3,2,30", "subject", ["age", "id"]),
        ("subject,path,age\n1,normal,20\n2,FCD,30\n3,FCD,40", "subject", ["age", "path"]),
        ("file,Patient,age\nP1_a,0,20\nP2_a,0,30\nP3_a,1,40", None, ["age", "patient"]),
    ],
)
def test_the_key_is_the_column_that_names_people(space, label, text, key, names):
    edit_catalog(space, lambda r: replace(r, subject=r.subject.replace("P", "sub-0")))
    result = label(text)
    assert (values(space, "age")[::2], [facts["name"] for facts in result.labels]) == ([20, 30, 40], names)
    assert result.notes == [f"the rows are matched by the column {key!r}"] * bool(key)


def test_labels_are_added_to_replaced_and_removed(space, label):
    label("subject,group,age\nP1,ill,30")
    assert label("subject,group\nP1,ill\nP2,well", add=True).replaced == []
    with pytest.raises(BadFileError, match="has another group already"):
        label("file,group\nP2_a,ill", add=True)
    assert values(space, "group")[::2] == ["ill", "well", None]
    assert label("file,group\nP2_a,ill").replaced == ["group"]
    assert values(space, "group") == [None, None, "ill", None, None, None]
    assert eegflow.label(space, remove="Group").removed == ["group"]
    assert {"group", "age"} & set(eegflow.open_cube(space).coords) == {"age"}
    with pytest.raises(UsageError, match="unknown label 'group'; choose from age"):
        eegflow.label(space, remove="group")


def test_labels_survive_ingests_that_add_move_rewrite_and_rename(location, tmp_path, cluster):
    lab = tmp_path / "lab"
    for seed, name in enumerate(["P1/a", "P1/b", "P2/c"]):
        write_edf(lab / f"{name}.edf", seed, 4)
    eegflow.ingest(lab, location)
    eegflow.label(location, pd.DataFrame({"subject": ["P1", "P2"], "age": [30, 40]}))
    eegflow.label(location, pd.DataFrame({"file": ["a", "b", "c"], "eyes": ["x", "y", "z"]}))
    write_edf(lab / "P1/b.edf", 7, 6)
    write_edf(lab / "P1/new.edf", 8, 4)
    (lab / "P2").rename(lab / "Q7")
    eegflow.ingest(lab, location)
    write_edf(tmp_path / "other/P1/a.edf", 9, 4)
    eegflow.ingest(tmp_path / "other", location)
    eegflow.extract(location, bank=BANK)
    assert values(location, "subject") == ["lab/P1"] * 3 + ["lab/Q7", "other/P1"]
    assert values(location, "age") == [30, 30, 30, 40, None]
    assert values(location, "eyes") == ["x", "y", None, "z", None]
    with pytest.raises(BadFileError, match="could be lab/P1 or other/P1"):
        eegflow.label(location, pd.DataFrame({"subject": ["P1"], "age": [50]}))
    eegflow.label(location, pd.DataFrame({"subject": ["P1"], "age": [50]}), source="other")
    assert values(location, "age") == [30, 30, 30, 40, 50]


@pytest.mark.parametrize(
    ("subjects", "ages"),
    [
        ("A B P2 P2 P3 P3", [1, 1, 2, 2, None, None]),  # split
        ("A A A A P3 P3", [1, 1, 2, 2, None, None]),  # joined, and neither value is preferred
        ("P1 P2 P2 P2 P3 P3", [1, 2, 2, 2, None, None]),  # one file was another's
        ("P3 P3 P2 P2 P3 P3", [1, 1, 2, 2, 1, 1]),  # two ids were one person
    ],
)
def test_a_persons_label_follows_corrected_subjects(space, label, subjects, ages):
    label("subject,age\nP1,1\nP2,2")
    now = dict(zip(RECORDINGS, subjects.split(), strict=True))
    edit_catalog(space, lambda recording: replace(recording, subject=f"lab/{now[recording.id]}"))
    assert values(space, "age") == ages


def test_what_a_corpus_says_of_its_people_arrives_unasked(tmp_path, cluster):
    root = write_small_corpus(tmp_path / "chb", files=1)
    (root / "SUBJECT-INFO").write_text("Case\tGender\tAge (years)\n\nchb01\tF\t11\nchb02\tM\t 1.5\n")
    eegflow.ingest(root, tmp_path / "space")
    eegflow.extract(tmp_path / "space", bank=BANK)
    assert (values(tmp_path / "space", "sex"), values(tmp_path / "space", "age")) == (["F", "M"], [11, 1.5])


def test_a_table_overrides_what_the_corpus_says(space, label):
    ages = {"lab/P1": "30", "lab/P2": "89+", "lab/P3": "7.5"}
    edit_catalog(space, lambda r: replace(r, facts={"Age": ages[r.subject], "session": "01", "type": "x"}))
    assert values(space, "age")[::2] == [30, 89, 7.5]
    assert "'89+' is taken as 89" in label_line(describe_labels(read_catalog(Workspace.open(space)))[0])
    label("subject,age\nP2,90")
    assert values(space, "age")[::2] == [30, 90, 7.5]
    facts = describe_labels(read_catalog(Workspace.open(space)))
    assert [(found["name"], found["origin"], found.get("values") or found["range"]) for found in facts] == [
        ("age", "corpus and table", [7.5, 90]),
        ("corpus_type", "corpus", ["x"]),
        ("session", "corpus", ["01"]),
    ]
    with pytest.raises(UsageError, match="comes from the corpus"):
        eegflow.label(space, remove="session")


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", [lambda content: content[:-9], lambda content: content[:30] + b"x" + content[31:]])
def test_one_damaged_file_loses_nothing(space, label, name, damage):
    label("subject,age\nP1,30")
    sound, workspace = (space / name).read_bytes(), Workspace.open(space)
    (space / name).write_bytes(damage(sound))
    assert values(space, "age")[0] == 30
    assert label_faults(workspace) == [f"{space / name}: the file of labels is damaged"]
    assert repair_labels(read_catalog(workspace))
    assert (space / name).read_bytes() == sound


def test_two_damaged_files_are_refused_until_a_repair_clears_them(space, label):
    label("subject,age\nP1,30")
    (space / FILES[0]).unlink()
    (space / FILES[1]).write_bytes(b"")
    with pytest.raises(DamagedStoreError, match="verify --repair"):
        eegflow.open_cube(space)
    assert not repair_labels(read_catalog(Workspace.open(space)))
    assert "age" not in eegflow.open_cube(space).coords


def test_the_commands_label_rank_list_and_purge(space, tmp_path, cluster, capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["eegflow", arguments[0], str(space), *map(str, arguments[1:])])
        with pytest.raises(SystemExit, match="0"):
            app.main()
        return capsys.readouterr().out

    monkeypatch.setattr(app, "_log_to_stderr", lambda: None)
    rows = [f"{recording},{'../<b>' if recording.endswith('a') else '=1'},{recording[5]}" for recording in RECORDINGS]
    (tmp_path / "table.csv").write_text("\n".join(["recording,../Eyes,n", *rows]))
    run("label", tmp_path / "table.csv")
    assert "Label ../eyes: ../<b>, =1 (6 recordings, 3 subjects; from the table)" in run("info")
    result = json.loads(run("rank", "--target", "../Eyes", "--out", tmp_path / "out.csv", "--json"))
    assert (result["level"], result["classes"], len(result["features"])) == ("within", ["../<b>", "=1"], 6)
    assert set(pd.read_csv(tmp_path / "out.csv")["highest"].dropna()) <= {"../<b>", "'=1"}
    assert Path(result["saved"]["report.html"]).parent.parent == space / "results"
    run("remove", "--subject", "P2")
    assert values(space, "n") == [1, 1, 3, 3]
    for name in FILES:
        assert b"P2" not in gzip.decompress((space / name).read_bytes())
    run("compact")
    assert not list((space / "results").iterdir())
