"""The real tables of two public BIDS corpora, with made signals of one sample a channel under them."""

import csv
import json
import shutil

import pytest

from eegflow.corpora import scan
from eegflow.steps.detection.score import score
from tests.corpora.builders import edf_bytes, header_of, write


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter="\t"))


def with_signals(source, root):
    shutil.copytree(source, root)
    for sidecar in root.glob("sub-*/*/*/*eeg.json"):
        channels = sidecar.with_name(sidecar.name.rpartition("_")[0] + "_channels.tsv")
        names = [row["name"] for row in rows_of(channels)] if channels.exists() else ["BTEleft SD"]
        seconds = round(json.loads(sidecar.read_text())["RecordingDuration"])
        signals = [{"label": name, "samples": 1} for name in names]
        write(sidecar.with_suffix(".edf"), edf_bytes(1, signals, seconds=seconds, date="01.01.85"))
    return root


@pytest.fixture(scope="module")
def sidecars(unpacked):
    return unpacked("bids-sidecars")


def test_hup(sidecars, tmp_path):
    (corpus,) = scan(root := with_signals(sidecars / "ds004100", tmp_path / "hup"))
    headers, notes = {file: header_of(file.path) for file in corpus.files}, []
    seizures = [corpus.label(file, header).seizures for file, header in headers.items()]
    channels = [channel for file, header in headers.items() for channel in corpus.corrections(file, header, notes)]
    assert (sum(map(len, filter(None, seizures))), seizures.count(None), seizures.count(())) == (208, 111, 0)
    assert (sum(channel.bad for channel in channels), notes) == (3297, [])
    facts = corpus.facts(corpus.files[0])
    assert [facts[name] for name in ("age", "engel", "task", "session")] == ["42", "3A", "ictal", "presurgery"]
    for reference in root, sidecars / "ds004100":  # with the signals, and without
        scores = score(reference, root)
        assert (scores["n_recordings"], scores["event"]["sensitivity"], scores.skipped) == (208, 1, {})


def test_seizeit2(sidecars, tmp_path):
    (corpus,) = scan(with_signals(sidecars / "ds005873", tmp_path / "seizeit2"))
    seizures = [corpus.label(file, header_of(file.path)).seizures for file in corpus.files]
    assert (len(seizures), sum(map(len, seizures))) == (2850, 883)
    person = sidecars / "ds005873/sub-001"
    assert {row["eventType"] for row in rows_of(min(person.rglob("*_events.tsv")))} == {"impd"}
    scores = score(person, person)
    assert (scores["n_recordings"], scores["event"]["f1"], scores.skipped) == (9, 1, {})
