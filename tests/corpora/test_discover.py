import os
import pickle
import sys

import numpy as np
import pytest
from upath import UPath

from eegflow.core.errors import BadFileError, UsageError
from eegflow.corpora import open_recording, scan
from tests.corpora.builders import (
    SIENA_LIST,
    SUMMARY,
    blank,
    digital,
    edf_bytes,
    header_of,
    labels_of,
    spans,
    tals,
    write,
)

ONE_OF_EACH = {
    "bids": "sub-01/eeg/sub-01_task-x_eeg.bdf",
    "bonn": "set E/S001.TXT",
    "chbmit": "chb02/chb02_16+.edf",
    "siena": "PN00/PN00-1.edf",
    "tusz": "edf/dev/aaaaazzz/s001_2011/01_tcp_ar/aaaaazzz_s001_t000.edf",
}


def found(source, **options):
    return [(c.kind, c.root.name, [file.relative for file in c.files]) for c in scan(source, **options)]


def test_a_folder_above_several_corpora_is_scanned_without_opening_a_file(tmp_path, monkeypatch):
    for kind, name in ONE_OF_EACH.items():
        write(tmp_path / "données EEG" / f"my {kind}" / name, "not even a recording")
    write(tmp_path / "données EEG/other/x.Edf", "")
    monkeypatch.setattr("builtins.open", None)
    assert found(tmp_path / "données EEG") == [
        ("edf", "données EEG", ["other/x.Edf"]),
        *((kind, f"my {kind}", [name]) for kind, name in ONE_OF_EACH.items()),
    ]


def test_naming_the_corpus(tmp_path):
    for name in ONE_OF_EACH.values():
        write(tmp_path / name, "")
    (corpus,) = scan(tmp_path, "siena")
    assert [file.relative for file in corpus.files] == ["PN00/PN00-1.edf"]
    assert "4 signal files were left out" in corpus.notes[0]
    assert [(kind, len(files)) for kind, _, files in found(tmp_path, corpus="edf")] == [("edf", 4)]


@pytest.mark.parametrize("name", ["patientA_s01_t01.edf", "PN01-1.edf", "chb01_01.edf", "sub-1_eeg.edf"])
def test_a_labs_file_that_is_named_like_a_corpuss_keeps_its_own_annotations(tmp_path, name):
    write(tmp_path / name, edf_bytes(tals=tals(range(4), (1, 2, "seizure"))))
    assert spans(labels_of(tmp_path)[name]) == [(1, 3)]


def test_lists_that_were_gathered_at_the_root(tmp_path):
    for name in ("chb01/chb01_01.edf", "PN99/PN99-1.edf"):
        blank(tmp_path / name)
    write(tmp_path / "chb01-summary.txt", SUMMARY)
    write(tmp_path / "Seizures-list-PN99.txt", SIENA_LIST)
    assert [spans(labels) for labels in labels_of(tmp_path).values()] == [[(10, 20), (30, 41)], [(10, 20)]]


def test_litter_is_ignored(tmp_path):
    litter = ["._a.edf", ".DS_Store", "__MACOSX/a.edf", ".git/annex/b.edf", "$RECYCLE.BIN/a.edf", "~$a.edf"]
    for name in ["a.edf", "b.edf.part", "notes.txt", "S001.txt", "folder.edf/readme", *litter]:
        write(tmp_path / name, "123")
    (file,) = scan(tmp_path)[0].files
    assert (file.relative, file.size, file.mtime_ns) == ("a.edf", 3, (tmp_path / "a.edf").stat().st_mtime_ns)


def test_links_to_files_are_read_and_links_to_folders_are_visited_once(tmp_path):
    root = tmp_path / "corpus"
    content = blank(root / ".git/annex/objects/SHA256E-1.edf")
    blank(tmp_path / "sibling/x.edf")
    blank(tmp_path / "disk2/chb02_01.edf")
    write(root / "chb01/chb01-summary.txt", SUMMARY)
    links = {"chb01/chb01_01.edf": content, "chb01/chb01_02.edf": "absent", "chb01/chb01_03.edf": "chb01_03.edf"}
    links |= {"chb01/loop": root, "above": tmp_path, "alias": "chb01", "chb02": tmp_path / "disk2"}
    for name, target in links.items():
        (root / name).symlink_to(target)
    (corpus,) = scan(root)
    assert [(file.stem, file.size) for file in corpus.files] == [
        ("chb01_01", 528),
        ("chb01_02", 0),
        ("chb01_03", 0),
        ("chb02_01", 528),
    ]
    assert spans(labels_of(root / "chb01/chb01_01.edf")["chb01/chb01_01.edf"]) == [(10, 20), (30, 41)]
    with pytest.raises(BadFileError, match="target is missing"):
        header_of(corpus.files[1].path)


@pytest.mark.skipif(sys.platform == "win32", reason="no named pipes")
def test_a_pipe_is_refused_instead_of_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.edf")
    with pytest.raises(BadFileError, match="not a regular file"):
        header_of(scan(tmp_path)[0].files[0].path)


def test_every_spelling_of_a_path_gives_one_root(tmp_path, monkeypatch):
    blank(tmp_path / "c/chb01/chb01_01.edf")
    monkeypatch.chdir(tmp_path / "c/chb01")
    monkeypatch.setenv("HOME", str(tmp_path))
    for source in (".", "..", "../chb01/", "chb01_01.edf", "~/c", f"file://{tmp_path}/c", UPath("../../c/chb01")):
        assert [str(corpus.root) for corpus in scan(source)] == [str(tmp_path / "c")], source


@pytest.mark.parametrize("name", ["a [1] #2 ?x %20.edf", "a::b.edf", "back\\slash.edf"])
def test_odd_characters_in_a_name(tmp_path, name):
    path = blank(tmp_path / name[:-4] / name)
    for source in (tmp_path, path.parent, str(path)):
        (file,) = scan(source)[0].files
        assert (file.name, header_of(pickle.loads(pickle.dumps(file.path))).duration) == (name, 60)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("absent", {}, "absent: no such file or folder"),
        ("empty", {}, "empty: no recordings here"),
        ("empty/notes.txt", {}, "notes.txt: not a recording"),
        ("", {}, "the path is empty"),
        ("a.edf", {"corpus": "tuh"}, "unknown corpus 'tuh'; choose from auto"),
        ("a.edf", {"corpus": "chbmit"}, "no file here is named as those of chbmit are"),
        ("a.edf", {"annotations": "absent.csv"}, "absent.csv: no such file"),
        ("a.edf", {"annotations": "empty"}, "empty: not a regular file"),
        ("nosuchscheme://x/y", {}, "nosuchscheme"),
        ("nosuchscheme://key:secret@x/y", {}, "^a URL must hold no credentials"),
    ],
)
def test_wrong_usage(tmp_path, monkeypatch, source, options, message):
    write(tmp_path / "empty/notes.txt", "x")
    blank(tmp_path / "a.edf")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match=message):
        scan(source, **options)


@pytest.mark.parametrize("folder", ["Z/", "A/", "Set_A/", "A_Z/", "Z/Z/", ""])
def test_the_bonn_set_however_it_was_unpacked(tmp_path, folder):
    write(tmp_path / f"bonn/{folder}Z001.txt", "1\n")
    assert found(tmp_path) == [("bonn", "bonn", [f"{folder}Z001.txt"])]


def test_only_set_e_of_bonn_is_seizure(data):
    labels = labels_of(data / "bonn")
    assert len(labels) == 500
    for name, labelled in labels.items():
        assert (labelled.subject, spans(labelled)) == ("", [(0, round(4097 / 173.61, 6))] if name[0] == "S" else [])


def test_a_source_on_s3(s3):
    bucket = UPath(s3) / "sources"
    root = bucket / "my corpus"
    (root / "chb01/chb01-summary.txt").write_bytes(SUMMARY.encode())
    for name in ("chb01/chb01_01.edf", "chb02/chb02_16+.edf", "chb01/._chb01_01.edf", ".trash/chb01_01.edf"):
        (root / name).write_bytes(edf_bytes(60, tals=tals(range(60))))
    for source in (bucket, root, root / "chb01", root / "chb01/chb01_01.edf"):
        (corpus,) = scan(source)
        file = corpus.files[0]
        assert (str(corpus.root), file.relative) == (f"{s3}/sources/my corpus", "chb01/chb01_01.edf")
        assert (file.size, file.mtime_ns > 10**18) == (len(edf_bytes(60, tals=tals(range(60)))), True)
        assert spans(corpus.label(file, header_of(file.path))) == [(10, 20), (30, 41)]
    with open_recording(pickle.loads(pickle.dumps(scan(root)[0].files[1].path))) as recording:
        np.testing.assert_array_equal(recording.read([0], 5, 100)[0], digital(0, 100)[5:])
    with pytest.raises(UsageError, match="no such file or folder"):
        scan(bucket / "absent")
    with pytest.raises(BadFileError, match="no such file"):
        header_of(root / "absent.edf")
