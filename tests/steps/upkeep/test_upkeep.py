import errno
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegflow
from eegflow.core.errors import DamagedStoreError, EegflowError, UsageError
from eegflow.features import registry
from eegflow.steps.cube_input import subjects_of
from eegflow.steps.extract.run import update_cube
from eegflow.steps.results import save_result
from eegflow.steps.upkeep.compact import compact
from eegflow.steps.upkeep.info import describe
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from eegflow.store import generation
from eegflow.store.catalog import read_catalog
from eegflow.store.folder import LocalFolder, open_folder
from eegflow.store.workspace import Workspace
from tests.small_corpus import BANK, all_files, assert_same_cube, write_edf, write_small_corpus

OPTIONS = {"montage": "FP1-F7,F7-T7", "length": 4, "step": 2}  # 9 windows a file


@pytest.fixture
def corpus(tmp_path):
    return write_small_corpus(tmp_path / "chbmit")


@pytest.fixture
def build(corpus, cluster, monkeypatch):
    monkeypatch.setattr(generation, "CHUNK_ROWS", 12)

    def build(location):
        eegflow.ingest(corpus, location)
        return eegflow.extract(location, **OPTIONS).compute()

    return build


def chunk_named(location, part):
    return next(name for name in all_files(location) if part in name)


def test_info_counts_what_is_there(build, location):
    build(location)
    remove(location, recording=["chb01_02"])
    facts = describe(location)
    assert (facts["n_recordings"], facts["n_subjects"], facts["n_seizures"]) == (3, 2, 2)
    assert [(cube["shape"], cube["hidden_rows"]) for cube in facts["cubes"]] == [([27, 2, 127], 9)]


def test_after_compact_nothing_of_a_removed_subject_remains_or_returns(build, corpus, location):
    whole = build(location)
    workspace, reader = Workspace.open(location), eegflow.open_cube(location)
    doomed = [r.signal for r in read_catalog(workspace).recordings.values() if r.subject == "chb01"]
    for subjects in ["chb01", "chb02"], ["chb02"]:
        save_result(workspace, "evaluate", {"result.json": json.dumps(subjects).encode()}, subjects)
    remove(location, subject=["chb01"])
    kept = whole.isel(window=whole.subject == "chb02")
    assert_same_cube(eegflow.open_cube(location), kept)

    result = compact(location)
    assert (result.rows_dropped, result.signals_deleted, len(workspace.results.names())) == ({"default": 18}, 2, 1)
    files = all_files(location)
    assert not [name for name in files if any(signal in name for signal in doomed) or b"chb01" in files[name]]
    assert "chb01" not in repr(read_catalog(workspace))
    assert sum(name.endswith("features/zarr.json") for name in files) == 1  # one generation
    assert_same_cube(eegflow.open_cube(location), kept)
    later = {"window": slice(24, None)}  # the blocks that held no removed row
    assert_same_cube(reader.isel(later), whole.isel(later))  # an open reader follows the pointer
    with pytest.raises(EegflowError, match="open it again"):
        reader.features[0].compute()

    write_edf(corpus / "chb01/chb01_03.edf", seed=3)
    shutil.copy(corpus / "chb01/chb01_01.edf", corpus / "chb02/chb02_08.edf")
    assert eegflow.ingest(corpus, location).withheld == 4
    assert_same_cube(eegflow.extract(location), kept)


def test_a_removal_can_be_undone_on_purpose(build, corpus, tmp_path):
    whole = build(tmp_path / "work")
    remove(tmp_path / "work", subject=["chb02"], recording=["chb01_01"])
    assert len(eegflow.ingest(corpus, tmp_path / "work", restore=True).added) == 3
    assert_same_cube(eegflow.open_cube(tmp_path / "work"), whole)


def test_removing_a_cube(build, location):
    whole = build(location)
    remove(location, cube="default")
    assert not any("features" in name for name in all_files(location))
    for again in (lambda: eegflow.open_cube(location)), (lambda: remove(location, cube="default")):
        with pytest.raises(UsageError, match="has no cube"):
            again()
    assert_same_cube(eegflow.extract(location, **OPTIONS), whole)


def test_compact_keeps_the_old_generation_for_the_grace_period(build, corpus, tmp_path):
    build(work := tmp_path / "work")
    write_edf(corpus / "chb01/chb01_02.edf", seed=9)
    expected = build(work)
    old = Path(eegflow.open_cube(work).encoding["source"])
    assert compact(work).rows_dropped == {"default": 9} and old.exists()
    assert compact(work, grace=0).rows_dropped == {} and not old.exists()
    assert_same_cube(eegflow.open_cube(work), expected)


@pytest.mark.parametrize("harm", ["delete", "flip"])
def test_damage_raises_is_found_and_is_repaired(build, location, harm):
    whole, folder = build(location), open_folder(location)
    assert verify(location).ok
    signal = read_catalog(Workspace.open(location)).find("chb01_02").signal
    for part in "features/c/1/0/0", f"{signal}/rate0/c/", "onset/c/2":
        name = chunk_named(location, part)
        content = bytearray(folder.read(name))
        content[len(content) // 2] ^= 1
        folder.delete(name) if harm == "delete" else folder.replace(name, bytes(content))
    for lazy in eegflow.open_cube(location).features, eegflow.open_signal(location, "chb01_02"):
        with pytest.raises(DamagedStoreError, match="missing" if harm == "delete" else "damaged"):
            lazy.compute()
    assert [fault.what for fault in verify(location).faults] == ["chbmit/chb01/chb01_02"] + ["cube default"] * 2
    assert verify(location, repair=True).ok and not verify(location).faults
    assert_same_cube(eegflow.open_cube(location), whole)


def test_a_damaged_signal_costs_only_its_recording(corpus, cluster, tmp_path):
    eegflow.ingest(corpus, work := tmp_path / "work")
    shutil.rmtree(work / "signals" / read_catalog(Workspace.open(work)).find("chb01_02").signal / "rate0/c")
    result = update_cube(work, **OPTIONS)
    assert list(result.skipped) == ["chbmit/chb01/chb01_02"] and result.shape[0] == 27
    hidden = corpus.rename(tmp_path / "unmounted")
    assert "must be back at" in verify(work, repair=True).faults[0].cause
    hidden.rename(corpus)
    assert verify(work, repair=True).ok
    assert_same_cube(eegflow.extract(work), eegflow.extract(work, cube="undisturbed", **OPTIONS))


def test_verify_compares_signals_with_their_sources(build, corpus, tmp_path):
    build(work := tmp_path / "work")
    write_edf(corpus / "chb02/chb02_01.edf", seed=9)
    catalog = read_catalog(Workspace.open(work))
    first, second = (work / "signals" / catalog.find(name).signal / "rate0/c/0/0" for name in ("chb01_01", "chb01_02"))
    shutil.copy(first, second)  # a sound chunk, in the wrong place
    causes = {fault.what: fault.cause for fault in verify(work).faults}
    assert list(causes) == ["chbmit/chb01/chb01_02", "chbmit/chb02/chb02_01"]
    assert "not those of its source" in causes["chbmit/chb01/chb01_02"]


@pytest.mark.parametrize("lost", ["catalog.parquet", "cubes/default/pointer.json"])
def test_compact_deletes_nothing_where_an_index_is_lost(build, tmp_path, lost):
    build(work := tmp_path / "work")
    (work / lost).unlink()
    before = all_files(work)
    with pytest.raises(DamagedStoreError, match="is missing"):
        compact(work)
    assert all_files(work) == before


@pytest.mark.parametrize(
    "pattern", ["eegflow.json", "cubes/*/pointer.json", "cubes/*/*/zarr.json", "signals/*/zarr.json"]
)
def test_a_newer_format_is_refused(build, tmp_path, pattern):
    build(work := tmp_path / "work")
    for path in work.glob(pattern):
        newer = re.sub(r'_format": ?\d', '_format":99', path.read_text())
        path.write_text(newer.replace("eegflow-sha256", "another-checksum"))
    with pytest.raises(EegflowError, match="format version 99, newer than this eegflow reads"):
        eegflow.open_cube(work), np.asarray(eegflow.open_signal(work, "chb01_01"))


def test_a_removed_recording_without_a_subject_takes_its_results_along(cluster, tmp_path):
    for seed, name in enumerate("ab"):
        write_edf(tmp_path / f"lab/{name}.edf", seed)
    eegflow.ingest(tmp_path / "lab", work := tmp_path / "work")
    save_result(Workspace.open(work), "evaluate", {}, subjects_of(eegflow.extract(work, bank=BANK)))
    remove(work, recording=["a"])
    assert len(compact(work).results_deleted) == 1


def test_the_catalog_keeps_no_name_of_a_removed_person(cluster, tmp_path):
    for seed, name in enumerate(["anna", "bert"]):
        write_edf(tmp_path / f"lab/{name}/night.edf", seed)
    (tmp_path / "lab/anna/bad.edf").write_text("not an EDF file")
    eegflow.ingest(tmp_path / "lab", work := tmp_path / "work")
    remove(work, subject=["anna"])
    compact(work)
    for _ in range(2):
        catalog = read_catalog(Workspace.open(work))
        assert "anna" not in repr(catalog) and catalog.sources["lab"].notes == [
            "each folder is taken as one person: bert"
        ]
        assert not eegflow.ingest(tmp_path / "lab", work).skipped


def test_repair_leaves_out_what_only_a_users_bank_can_compute(corpus, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(generation, "CHUNK_ROWS", 10)
    eegflow.ingest(corpus, work := tmp_path / "work")
    whole = eegflow.extract(work, bank=BANK).compute()
    (work / chunk_named(work, "features/c/1/")).unlink()
    for name in list(registry.user_features):
        monkeypatch.delitem(registry.user_features, name)
    assert "1 recordings are left out" in verify(work, repair=True).faults[-1].cause
    assert verify(work).ok and eegflow.open_cube(work).sizes["window"] == 30
    assert_same_cube(eegflow.extract(work, bank=BANK), whole)


@pytest.mark.parametrize("free", [lambda work: remove(work, cube="default"), lambda work: compact(work, grace=0)])
def test_space_can_be_freed_on_a_full_disk(corpus, cluster, tmp_path, monkeypatch, free):
    eegflow.ingest(corpus, work := tmp_path / "work")
    eegflow.extract(work, cube="another", bank=BANK)
    for bank in BANK, BANK.select("level"):  # which retires a generation
        eegflow.extract(work, bank=bank)
    workspace, write = Workspace.open(work), LocalFolder.replace
    full = workspace.size()

    def replace(folder, name, content):
        if workspace.size() >= full:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(folder, name, content)

    monkeypatch.setattr(LocalFolder, "replace", replace)
    free(work)
    assert workspace.size() < full and verify(work).ok


@pytest.mark.parametrize("word", ["shape", "blosc"])
def test_metadata_that_is_still_json_is_found_damaged(build, tmp_path, word):
    build(work := tmp_path / "work")
    for path in next(work.glob("signals/*/zarr.json")), next(work.glob("cubes/*/*/zarr.json")):
        path.write_text(path.read_text().replace(word, word[:-1]))
    faults = verify(work, repair=True).faults
    assert [fault.repaired for fault in faults] == [True, True] and all("damaged metadata" in f.cause for f in faults)
