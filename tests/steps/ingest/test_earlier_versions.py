"""The next ingest corrects what version 0.1.0 misread. The archive is simulated, and is never regenerated."""

import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import eegflow
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace
from tests.corpora.builders import digital
from tests.corpora.formats import writers

MADE_IN = "/tmp/simulated"


def test_what_was_misread_is_corrected_and_said(tmp_path, cluster):
    with tarfile.open(Path(__file__).with_name("misread-format-1.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    sources, work = tmp_path / "sources", tmp_path / "workspace"
    assert eegflow.recordings(work)[["recording", "duration", "n_seizures"]].values.tolist() == [
        ["bids/sub-1/eeg/sub-1_task-x_eeg", 4, 0],  # C3 is bad, and a seizure is marked by its onset and offset
        ["bids/sub-2/eeg/sub-2_task-x_eeg", 4, 0],  # rightly read
        ["clean/sub-3/eeg/sub-3_task-x_eeg", 4, 0],  # derived from a BrainVision recording
        ["lab/a", 6, 0],  # 24 bits read as 16
    ]
    assert Workspace.open(work).format_version() == 1
    writers.brainvision(sources / "raw/sub-3/eeg/sub-3_task-x_eeg", writers.noise(1))
    old = read_catalog(Workspace.open(work))  # as if the sources had never moved
    old.recordings = {k: replace(r, path=r.path.replace(MADE_IN, str(tmp_path))) for k, r in old.recordings.items()}
    old.sources = {k: replace(s, root=s.root.replace(MADE_IN, str(tmp_path))) for k, s in old.sources.items()}
    old.commit()

    results = [eegflow.ingest(sources / name, work) for name in ("bids", "raw", "lab")]
    said = {note: about for result in results for note, about in result.notes.items() if note.startswith("changed")}
    assert said == {
        "changed: its channels, in status; `extract` computes it again": ["bids/sub-1/eeg/sub-1_task-x_eeg"],
        "changed: seizure-free to 1 seizure": ["bids/sub-1/eeg/sub-1_task-x_eeg"],
        "changed: dropped, since it is derived from a recording or is no EEG": ["clean/sub-3/eeg/sub-3_task-x_eeg"],
        "changed: its samples; `extract` computes it again": ["lab/a"],
    }
    assert eegflow.recordings(work).subject.tolist() == ["bids/sub-1", "bids/sub-2", "", "raw/sub-3"]
    new = read_catalog(Workspace.open(work)).recordings
    assert [key for key, r in old.recordings.items() if key in new and new[key].cube_key == r.cube_key] == [
        "bids/sub-2/eeg/sub-2_task-x_eeg"
    ]
    np.testing.assert_allclose(eegflow.open_signal(work, "lab/a")[0], digital(0, 32) * 1600 / 4095, atol=0.2)
    assert eegflow.ingest(sources / "bids", work).unchanged == 2 and Workspace.open(work).format_version() == 2
