import shutil
from pathlib import Path

import pytest

import eegflow
from eegflow.corpora.simulation.write import write_corpus
from eegflow.options.cluster import ClusterOptions
from eegflow.steps.detection.arrivals import detect_arrivals
from eegflow.steps.detection.detect import run_model
from eegflow.steps.detection.ledger import folder_name
from eegflow.steps.upkeep.compact import compact
from eegflow.steps.upkeep.remove import remove
from tests.small_corpus import all_files, write_edf

MODEL = Path(__file__).parents[2] / "detector/model-format-1.zip"


@pytest.fixture
def arrive(cluster, tmp_path):
    for seed, name in enumerate(["anna/night", "bert/night"]):
        write_edf(tmp_path / f"drop/{name}.edf", seed)

    def arrive(work, model=MODEL):
        return detect_arrivals(work, model, eegflow.ingest(tmp_path / "drop", work).sources, ClusterOptions())

    return arrive


def test_only_what_is_new_or_changed_is_searched_and_it_goes_with_its_person(arrive, location, tmp_path):
    assert sorted(arrive(location).events) == ["drop/anna/night", "drop/bert/night"]
    assert not arrive(location).events
    write_edf(tmp_path / "drop/anna/night.edf", seed=5)
    write_edf(tmp_path / "drop/anna/day.edf", seed=6)
    assert sorted(arrive(location).events) == ["drop/anna/day", "drop/anna/night"]

    def event_files():
        return [name for name in all_files(location) if name.endswith("_events.tsv")]

    assert len(event_files()) == 3
    remove(location, subject=["anna"])
    assert ["bert" in name for name in event_files()] == [True]
    compact(location)
    assert not [name for name, content in all_files(location).items() if "anna" in name or b"anna" in content]
    assert not arrive(location).events and len(event_files()) == 1


def test_the_events_are_those_of_the_detect_step(cluster, tmp_path):
    corpus = write_corpus(tmp_path / "tusz", 1, 1, 200, 1, seizure_share=0.2)
    result = detect_arrivals(work := tmp_path / "work", MODEL, eegflow.ingest(corpus, work).sources, ClusterOptions())
    direct = run_model(MODEL, corpus, tmp_path / "out")
    assert sum(result.events.values()) == sum(direct.files.values()) > 0
    [ours], [theirs] = (folder.rglob("*_events.tsv") for folder in (work, tmp_path / "out"))
    assert ours.read_bytes() == theirs.read_bytes() and ours.parent.name in result.summary()


def test_what_is_lost_or_stale_is_done_again(arrive, tmp_path):
    folders = arrive(work := tmp_path / "work").folders
    shutil.rmtree(work / "detections" / folders["drop/bert/night"])
    assert list(arrive(work).events) == ["drop/bert/night"]
    (work / "detections/detected.json").write_text("[1")
    assert len(arrive(work).events) == 2
    (tmp_path / "other").write_bytes(MODEL.read_bytes() + b"\0")
    assert len(arrive(work, tmp_path / "other").events) == 2


def test_a_recording_that_the_model_cannot_use_is_named_and_holds_up_no_other(arrive, tmp_path):
    write_edf(tmp_path / "drop/anna/short.edf", seed=7, seconds=1)
    result = arrive(tmp_path / "work")
    assert len(result.events) == 2 and "window" in result.skipped["drop/anna/short"]


def test_no_id_leads_out_of_the_folder_or_into_another_ones():
    ids = ["../../a", "a/b", "a_b", "=a", "<b>'", "-rf", "é" * 300, "a\\b"]
    names = [folder_name(type("Recording", (), {"id": key})) for key in ids]
    assert len(set(names)) == len(ids)
    assert all(name.replace("-", "").replace("_", "").isalnum() and len(name.encode()) < 255 for name in names)
