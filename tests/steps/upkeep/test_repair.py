import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import eegflow
from eegflow.core.errors import DamagedStoreError
from eegflow.steps.results import save_result
from eegflow.steps.upkeep.compact import compact
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from eegflow.store.cube import Cube
from eegflow.store.folder import open_folder
from eegflow.store.workspace import Workspace
from tests.small_corpus import BANK, all_files, assert_same_cube, write_small_corpus

KINDS = [
    "eegflow.json",
    "catalog.parquet",
    "catalog.parquet.spare",
    "signals/*/zarr.json",
    "signals/*/rate0/zarr.json",
    "signals/*/rate0/c/0/0",
    "cubes/*/pointer.json",
    "cubes/*/pointer.json.spare",
    "cubes/*/*/zarr.json",
    "cubes/*/*/zarr.json.spare",
    "cubes/*/*/*/zarr.json",
    "cubes/*/*/features/c/0/0/0",
    "cubes/*/*/*/c/0/0",
    "cubes/*/*/*/c/0",
    "results/*/subjects.json",
]
HARMS = {"deleted": None, "emptied": lambda content: b"", "cut": lambda content: content[: len(content) // 2]}


@pytest.fixture(scope="module")
def sound(tmp_path_factory, client):
    """A workspace from which a recording was removed, with its cube and its catalog."""
    home = tmp_path_factory.mktemp("sound")
    with client.as_current():
        eegflow.ingest(write_small_corpus(home / "chbmit"), work := home / "work")
        remove(work, recording=["chb01_02"])
        cube = eegflow.extract(work, bank=BANK).compute()
    save_result(Workspace.open(work), "evaluate", {}, ["chb02"])
    return work, cube, eegflow.recordings(work)


@pytest.fixture
def work(sound, cluster, tmp_path):
    return shutil.copytree(sound[0], tmp_path / "work")


def files_of(work, kind):
    return sorted(path for path in work.glob(kind) if path.is_file())


def test_the_kinds_cover_every_stored_file(work):
    covered = {path.name for kind in KINDS for path in files_of(work, kind)}
    assert {Path(name).name for name in all_files(work)} - covered == {"writer.lock", "recordings.json"}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_file_is_repaired(sound, work, kind):
    for name, harm in HARMS.items():
        compact(work, grace=0)  # leaves one file of the kind where a repair has made another
        path = files_of(work, kind)[0]
        path.write_bytes(harm(path.read_bytes())) if harm else path.unlink()
        if (name, path.suffix) != ("deleted", ".spare"):
            assert not verify(work).ok, name
        assert verify(work, repair=True).ok and not verify(work).faults, name
        assert files_of(work, kind)
        assert_same_cube(eegflow.open_cube(work), sound[1])
        pd.testing.assert_frame_equal(eegflow.recordings(work), sound[2])
        if "results" in kind:
            break  # the next compact would delete it, for the removal that awaits it
    assert eegflow.ingest(sound[0].parent / "chbmit", work).withheld == 1


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("catalog.parquet", b'"tombstones": ["', b'"tombstones":[ "'),
        ("cubes/*/pointer.json", b'"reserved": {"', b'"reserved": {"x'),
        ("cubes/*/*/zarr.json", b'"first_rows":[0', b'"first_rows":[1'),
    ],
)
def test_a_change_that_still_parses_is_not_read(sound, work, kind, old, new):
    [path] = files_of(work, kind)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(DamagedStoreError, match=r"checksum differs.*verify --repair"):
        eegflow.open_cube(work)
    assert verify(work, repair=True).ok
    assert_same_cube(eegflow.open_cube(work), sound[1])


def test_a_damaged_draft_is_begun_again(sound, work):
    cube = Cube.at(Workspace.open(work), "default")
    cube.start_draft(cube.open().spec).folder.replace("zarr.json", b"{")
    wider = eegflow.extract(work, bank=eegflow.features.get_bank(BANK) + eegflow.Bank(["mean"], bands=["alpha"]))
    assert wider.features.shape[::2] == (sound[1].sizes["window"], sound[1].sizes["feature"] + 1)
    assert not verify(work).faults


def test_everything_at_once_and_without_the_sources(cluster, location, tmp_path):
    eegflow.ingest(corpus := write_small_corpus(tmp_path / "chbmit"), location)
    cube, folder = eegflow.extract(location, bank=BANK).compute(), open_folder(location)
    shutil.rmtree(corpus)
    root = cube.encoding["source"].removeprefix(f"{folder.url}/")
    for name in "eegflow.json", "catalog.parquet", "cubes/default/pointer.json", f"{root}/zarr.json":
        folder.delete(name)
    assert [fault.repaired for fault in verify(location, repair=True).faults] == [True] * 4
    assert_same_cube(eegflow.open_cube(location), cube)


def test_with_its_spare_lost_too_nothing_is_deleted_and_the_way_out_is_named(work):
    for path in work.glob("catalog.parquet*"):
        path.write_bytes(b"rubbish")
    before = all_files(work)
    [fault] = verify(work, repair=True).faults
    assert not fault.repaired and "new workspace" in fault.cause and all_files(work) == before


def test_a_workspace_of_format_1_gets_its_spares_from_a_repair(cluster, tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "store/workspace-format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    work = next(tmp_path.rglob("eegflow.json")).parent
    cube = eegflow.open_cube(work).compute()
    assert not verify(work, repair=True).faults
    for path in work / "catalog.parquet", Path(cube.encoding["source"], "zarr.json"):
        path.unlink()
    assert verify(work, repair=True).ok
    assert_same_cube(eegflow.open_cube(work), cube)
