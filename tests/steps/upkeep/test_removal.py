import io
from pathlib import Path
from unittest.mock import MagicMock

import pandas as pd
import pytest

import eegflow
from eegflow.core.errors import EegflowError
from eegflow.steps.evaluate.save import save_comparison
from eegflow.steps.mining import rank_files
from eegflow.steps.results import save_result
from eegflow.steps.upkeep.compact import compact
from eegflow.steps.upkeep.info import describe
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from eegflow.store.workspace import Workspace
from tests.small_corpus import BANK, all_files, write_edf


@pytest.fixture
def name_people(cluster, tmp_path):
    """Ingests three recordings into `tmp_path / "work"`, as those of the given people."""
    for seed in range(3):
        write_edf(tmp_path / f"lab/night{seed}.edf", seed)

    def name_people(*people):
        rows = "".join(f"night{seed}.edf,{person},2,5\n" for seed, person in enumerate(people))
        (table := tmp_path / "table.csv").write_text(f"file,subject,onset,end\n{rows}")
        eegflow.ingest(tmp_path / "lab", tmp_path / "work", annotations=table)
        return Workspace.open(tmp_path / "work")

    return name_people


@pytest.mark.parametrize("stored_as", ["format 2", "an evaluation of format 1"])
@pytest.mark.parametrize("later", [("p1", "p2", "p3"), ("bert", "anna", "cleo")])
def test_a_result_goes_with_a_person_who_was_renamed_since(name_people, later, stored_as):
    space = name_people("anna", "bert", "cleo")
    for number, person in (0, "anna"), (2, "cleo"):
        pd.DataFrame({"recording": [f"lab/night{number}"]}).to_parquet(windows := io.BytesIO())
        folder = save_result(space, "evaluate", {"windows.parquet": windows.getvalue()}, [f"lab/{person}"])
        if stored_as != "format 2":
            type(space.root)(folder).delete("recordings.json")
    name_people(*later)
    remove(space.url, subject=[later[0]])
    assert len(compact(space.url).results_deleted) == 1
    assert [f"{space.results.url}/{name}" for name in space.results.names()] == [folder]
    assert not [name for name, content in all_files(space.url).items() if b"night0" in content]


def test_a_result_whose_people_cannot_be_traced_goes_with_any_removal(name_people):
    space = name_people("anna", "bert", "cleo")
    for name, people in ("renamed", b'["lab/anne"]'), ("damaged", b'["lab/'), ("other", b'["lab/cleo"]'):
        (space.results / name).create("subjects.json", people)
    space.results.create("notes.txt", b"the user's own")
    assert not compact(space.url).results_deleted
    remove(space.url, subject=["anna"])
    assert compact(space.url).results_deleted == ["damaged", "renamed"]


def test_a_result_that_ends_after_a_removal_is_not_saved(name_people):
    space = name_people("anna", "bert", "cleo")
    remove(space.url, subject=["anna"])
    with pytest.raises(EegflowError, match="has been removed"):
        save_result(space, "evaluate", {}, ["lab/anna", "lab/bert"])
    assert not space.results.names()


@pytest.mark.parametrize("step", ["rank", "compare"])
def test_nor_is_one_that_used_a_removed_recording_of_someone_who_stays(name_people, monkeypatch, step):
    space = name_people("anna", "bert", "bert")
    cube = eegflow.extract(space.url, bank=BANK).compute()
    remove(space.url, recording=["night2"])
    compact(space.url)
    result = MagicMock(to_json=dict, facts=dict)
    for name, made in {"_content": b"", "to_csv": b"", "_people": pd.DataFrame(), "methods": ""}.items():
        monkeypatch.setattr(rank_files, name, lambda *_, made=made: made)
    with pytest.raises(EegflowError, match="has been removed"):
        rank_files.save_ranking(space, cube, result, None) if step == "rank" else save_comparison(
            space.url, [cube], result
        )
    assert not space.results.names()


def test_a_result_that_an_earlier_compact_missed_goes_with_the_next(name_people):
    space = name_people("anna", "bert", "bert")
    remove(space.url, subject=["anna"], recording=["night2"])
    compact(space.url)
    for name, person, number in ("kept", "bert", 1), ("person", "anna", 1), ("recording", "bert", 2):
        pd.DataFrame({"recording": [f"lab/night{number}"]}).to_parquet(windows := io.BytesIO())
        (space.results / name).create("subjects.json", f'["lab/{person}"]'.encode())
        (space.results / name).create("windows.parquet", windows.getvalue())
    (space.results / "untraced").create("subjects.json", b'["lab/anne"]')
    assert compact(space.url).results_deleted == ["person", "recording"]


@pytest.mark.parametrize("content", [b'{"a": []}', b"[]", b"null"])
def test_a_list_of_recordings_of_another_shape_is_damage(name_people, content):
    space = name_people("anna", "bert", "cleo")
    type(space.root)(save_result(space, "rank", {}, ["lab/bert"])).replace("recordings.json", content)
    remove(space.url, subject=["anna"])
    assert len(compact(space.url).results_deleted) == 1


def test_the_skipped_files_of_a_removed_person_are_forgotten(name_people, tmp_path):
    for name in "bert_02", "Bert03", "sub-bert", "roberta", "p1_a", "p10_a":
        (tmp_path / f"lab/{name}.edf").write_text("not an EDF file")
    space = name_people("anna", "bert", "p1")
    remove(space.url, subject=["bert", "p1"])
    assert sorted(Path(entry["file"]).stem for entry in describe(space.url)["skipped"]) == ["p10_a", "roberta"]


def test_files_that_are_not_ours_stop_nothing_and_stay(name_people):
    space = name_people("anna", "bert", "cleo")
    eegflow.extract(work := space.url, bank=BANK)
    save_result(space, "rank", {}, ["lab/anna"])
    folders = "", "cubes/", "cubes/default/", "signals/", "results/", "detections/"
    strays = {folder + name for folder in folders for name in ("Thumbs.db", ".DS_Store", "exports/t.csv", "own.zarr/a")}
    for name in strays:
        space.root.create(name, b"the user's own")
    remove(work, subject=["anna"])
    result = compact(work)
    assert (result.signals_deleted, len(result.results_deleted), describe(work)["results"]) == (1, 1, [])
    assert not verify(work, repair=True).faults
    for name in "Thumbs.db", "exports":
        with pytest.raises(EegflowError, match="has no cube"):
            remove(work, cube=name)
    remove(work, cube="default")
    assert all(Path(work, name).exists() for name in strays)


@pytest.mark.parametrize(
    ("change", "said"), [("remove", "was removed, and `eegflow compact`"), ("replace", "lab/night0 was ingested again")]
)
def test_an_open_reader_says_what_happened(name_people, tmp_path, change, said):
    work = name_people("anna", "bert", "cleo").url
    cube, signal = eegflow.extract(work, bank=BANK), eegflow.open_signal(work, "night0")
    if change == "remove":
        remove(work, subject=["anna"])
    else:
        write_edf(tmp_path / "lab/night0.edf", seed=9)
        name_people("anna", "bert", "cleo")
    compact(work, grace=0)
    for lazy in cube.features, signal:
        with pytest.raises(EegflowError, match=f"has changed since .* opened: .*{said}"):
            lazy.compute()
    cube = eegflow.open_cube(work)
    remove(work, cube="default")
    with pytest.raises(EegflowError, match="'default' has been removed since it was opened"):
        cube.features.compute()
