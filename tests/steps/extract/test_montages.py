"""From files to a cube, by way of each montage. All signals here are simulated."""

import json
import tarfile
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
import xarray as xr

import eegflow
from eegflow.core.caps import standard_montage
from eegflow.core.errors import EegflowError, UsageError
from eegflow.features import Bank, feature, get_bank
from eegflow.steps.detection.detect import run_model
from eegflow.steps.extract.estimate import estimate
from eegflow.steps.extract.run import update_cube
from eegflow.steps.upkeep.info import describe
from eegflow.store.places import across_places
from tests.core.test_layout import TEN_TWENTY, shafts
from tests.small_corpus import all_files, assert_same_cube, level, swing

pytestmark = pytest.mark.usefixtures("cluster")

CHEAP = {"bank": Bank([level, swing], length=2, step=2), "sfreq": "native"}


def noise(labels, seconds=6, seed=0):
    return dict(zip(labels, np.random.default_rng(seed).normal(0, 20, (len(labels), 256 * seconds)), strict=True))


def write(path, signals, unit="uV", reach=1000):
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    path.parent.mkdir(parents=True, exist_ok=True)
    ranges = {"physical_dimension": unit, "physical_range": (-reach, reach)}
    kind([signal(x, 256, label=label, **ranges) for label, x in signals.items()]).write(path)


def workspace(folder, signals, name="one.bdf", **how):
    write(folder / "lab" / name, signals, **how)
    eegflow.ingest(folder / "lab", folder / "work")
    return folder / "work"


def assert_holds(cube, expected, atol=1e-3):
    """`expected` maps channels to their samples, from which CHEAP's two features follow."""
    windows = np.array(list(expected.values())).reshape(len(expected), -1, 512).swapaxes(0, 1)
    features = np.stack([windows.mean(-1), np.ptp(windows, axis=-1)], -1)
    np.testing.assert_allclose(cube.features.sel(channel=list(expected)), features, atol=atol, rtol=1e-5)


def test_shafts_named_like_the_scalp_are_paired_along_themselves(tmp_path):
    signals = noise(shafts("CFOPW"))
    cube = eegflow.extract(work := workspace(tmp_path, signals), **CHEAP)
    expected = {f"{s}{n}-{s}{n + 1}": signals[f"{s}{n}"] - signals[f"{s}{n + 1}"] for s in "CFOPW" for n in range(1, 8)}
    assert cube.attrs["montage"] == "neighbours" and cube.channel.values.tolist() == list(expected)
    assert_holds(cube, expected)
    for montage in "double-banana", "tcp", "F3-C3":
        with pytest.raises(UsageError, match=r"all NaN.*--montage .*neighbours"):
            eegflow.extract(work, cube="scalp", montage=montage, **CHEAP)
    along = eegflow.extract(work, cube="along", montage="laplacian", **CHEAP)
    assert_holds(along, {"W2": signals["W2"] - (signals["W1"] + signals["W3"]) / 2})


def test_no_scalp_synonym_merges_the_contacts_of_a_shaft_named_t(tmp_path):
    work = workspace(tmp_path, {f"T{k}": np.full(1024, 100.0 * k) for k in range(1, 9)})
    means = {
        montage: eegflow.extract(work, cube=montage[:2], montage=montage, **CHEAP).features[0, :, 0].values.round(2)
        for montage in ("neighbours", "as-recorded", "T6-T7,T3-T8")
    }
    assert [list(values) for values in means.values()] == [[-100] * 7, list(range(100, 900, 100)), [-100, -500]]


@pytest.mark.parametrize("montage", ["average", "laplacian"])
def test_a_reference_is_mnes_without_the_ecg_and_the_bad_channel(tmp_path, montage):
    names = [{"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}.get(name, name) for name in TEN_TWENTY]
    signals = noise([*names, "ECG"])
    signals["O2"][:512] = 5
    write(tmp_path / "lab/one.bdf", signals)
    (tmp_path / "channels.csv").write_text("name,status\nC3,bad\n")
    eegflow.ingest(tmp_path / "lab", tmp_path / "work", channels=tmp_path / "channels.csv")
    assert update_cube(tmp_path / "work", montage=montage, **CHEAP).missing_pairs == {"C3": 1}
    cube, good = eegflow.open_cube(tmp_path / "work"), [name for name in names if name != "C3"]
    with mne.use_log_level("error"):
        raw = mne.io.RawArray([signals[name] * 1e-6 for name in good], mne.create_info(good, 256, "eeg"))
        if montage == "average":
            expected = raw.set_eeg_reference().get_data() * 1e6
        else:  # V/m² to µV/cm²
            density = mne.preprocessing.compute_current_source_density(raw.set_montage(standard_montage()))
            expected = density.get_data() * 100
    assert_holds(cube, dict(zip(map(str.upper, good), expected, strict=True)))
    assert cube.sizes["channel"] == 19 and cube.features.sel(channel="C3").isnull().all()
    assert cube.channel[cube.flat[0].values > 0].values.tolist() == ["O2"]


def test_a_bad_channel_enters_no_pair_and_no_path(tmp_path):
    write(tmp_path / "lab/one.edf", noise(["F3-C3", "C3-P3", "F3-CZ", "CZ-P3"]))
    (tmp_path / "channels.csv").write_text("name,status\nF3-C3,bad\n")
    eegflow.ingest(tmp_path / "lab", tmp_path / "work", channels=tmp_path / "channels.csv")
    assert update_cube(tmp_path / "work", montage="F3-C3,F3-P3", **CHEAP).missing_pairs == {"F3-C3": 1}
    signals = noise(["F3-C3", "C3-P3", "F3-CZ", "CZ-P3"])
    assert_holds(eegflow.open_cube(tmp_path / "work"), {"F3-P3": signals["F3-CZ"] + signals["CZ-P3"]}, atol=0.1)


@pytest.mark.parametrize(
    ("suffix", "kind", "labels"), [("eeg", "EEG", TEN_TWENTY), ("ieeg", "SEEG", ["C2", "C3", "C4", "C5"])]
)
def test_a_bids_table_gives_the_unit_the_type_and_the_bad_channel(tmp_path, suffix, kind, labels):
    signals, stem = noise(labels), tmp_path / f"lab/sub-01/{suffix}/sub-01_task-rest"
    write(Path(f"{stem}_{suffix}.edf"), signals, unit="")
    (tmp_path / "lab/dataset_description.json").write_text('{"Name": "simulated", "BIDSVersion": "1.9.0"}')
    rows = [f"{label}\t{kind}\tuV\t{'bad' if label == 'C3' else 'good'}" for label in labels]
    Path(f"{stem}_channels.tsv").write_text("\n".join(["name\ttype\tunits\tstatus", *rows]))
    eegflow.ingest(tmp_path / "lab", tmp_path / "work")
    lost, end = (["F3-C3", "C3-P3"], "P4") if kind == "EEG" else (["C2-C3", "C3-C4"], "C5")
    assert list(update_cube(tmp_path / "work", **CHEAP).missing_pairs) == lost
    cube = eegflow.open_cube(tmp_path / "work")
    assert cube.features.sel(channel=lost).isnull().all()
    assert_holds(cube, {f"C4-{end}": signals["C4"] - signals[end]}, atol=0.1)


def test_biosemis_labels_give_what_the_same_cap_gives_by_name(tmp_path):
    numbered, named = noise([*shafts("AB", 32), "EXG1"]), noise([*standard_montage("biosemi64").ch_names, "EXG1"])
    work, other = workspace(tmp_path / "numbered", numbered), workspace(tmp_path / "named", named)
    for montage in "tcp", "average":
        cubes = [eegflow.extract(place, cube=montage, montage=montage, **CHEAP).features for place in (work, other)]
        np.testing.assert_allclose(*cubes, atol=1e-4)
    assert "the cap biosemi64" in update_cube(work, **CHEAP).notes[0]


def test_an_egi_net_stands_in_for_the_10_20_system_with_its_reference_at_cz(tmp_path):
    signals = noise(shafts("E", 128), seconds=2)
    cube = eegflow.extract(workspace(tmp_path, signals), **CHEAP)
    assert_holds(cube, {"F3-C3": signals["E24"] - signals["E36"], "FZ-CZ": signals["E11"]})
    assert cube.features.notnull().all()


@pytest.mark.parametrize(
    ("labels", "unit", "options", "way_out"),
    [
        (TEN_TWENTY, "", {}, "set `unit` with `eegflow ingest --channels"),
        (shafts(["Ch"]), "uV", {}, "--montage as-recorded or average.*`rename`"),
        (TEN_TWENTY, "uV", {"montage": "neighbours"}, "--montage double-banana"),
        (TEN_TWENTY[:4], "uV", {"montage": "laplacian"}, "--montage double-banana"),
        (TEN_TWENTY, "uV", {"bank": Bank([level], length=2).select_cells({"level.raw": ["A1-T3"]})}, "only describes"),
    ],
)
def test_a_cube_that_would_be_all_nan_is_refused_before_any_work(tmp_path, labels, unit, options, way_out):
    work = workspace(tmp_path, noise(labels), unit=unit)
    with pytest.raises(UsageError, match=way_out):
        eegflow.extract(work, **CHEAP | options)
    assert not (work / "cubes").exists()


def test_a_failed_first_try_does_not_block_the_second(tmp_path):
    @feature(family="test", unit="")
    def broken(x):
        raise ValueError("always")

    work = workspace(tmp_path, noise(TEN_TWENTY, seconds=10))
    with pytest.raises(EegflowError, match="always"):
        eegflow.extract(work, bank=Bank([broken]), length=1, montage="average")
    result = update_cube(work, **CHEAP)
    assert result.shape == (5, 18, 2) and "begins anew" in result.notes[-1]


def test_an_offset_of_20_mv_changes_no_variance_or_power(tmp_path):
    signals = noise(TEN_TWENTY, seconds=30)
    level, raised = (
        eegflow.extract(workspace(tmp_path / str(mv), signals | {"C3": signals["C3"] + 1000 * mv}, reach=30_000))
        for mv in (0, 20)
    )
    chosen = {"channel": "F3-C3", "feature": ["variance.raw", "variance.a4", "psi.theta"]}
    np.testing.assert_allclose(raised.features.sel(chosen), level.features.sel(chosen), rtol=1e-3)


def test_a_bank_file_may_list_its_montage(tmp_path):
    (tmp_path / "bank.toml").write_text('features = ["mean"]\nlength = 2\nmontage = ["C3-P3", "C4-P4"]')
    cube = eegflow.extract(workspace(tmp_path, noise(TEN_TWENTY)), bank=tmp_path / "bank.toml")
    assert cube.channel.values.tolist() == ["C3-P3", "C4-P4"]


def test_a_released_cube_is_extended_in_its_own_way_and_nothing_is_recomputed(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "store/workspace-format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    work = tmp_path / "workspace"
    old, files = eegflow.open_cube(work).compute(), all_files(work / "cubes")
    # The first recording again, and a second longer, so that it is a new one.
    path = tmp_path / "more/again.edf"
    path.parent.mkdir()
    samples = np.arange(13 * 256) % 100 + 10.0
    signal = edfio.EdfSignal(samples, 256, label="C3-P3", physical_dimension="uV", physical_range=(-32768, 32767))
    edfio.Edf([signal]).write(path)
    eegflow.ingest(path.parent, work)
    assert update_cube(work).windows_added == 3
    cube, now = eegflow.open_cube(work), all_files(work / "cubes")
    assert all(now[name] == content for name, content in files.items() if "/c/" in name)
    assert cube.attrs["settings"] == old.attrs["settings"] and "resampling" not in json.loads(old.attrs["settings"])
    np.testing.assert_allclose(cube.features[6:8], old.features[:2], rtol=1e-5, atol=1e-6)

    for signal in (work / "signals").iterdir():  # without them, only a copy can give the old columns
        signal.rename(tmp_path / signal.name)
    fewer = eegflow.extract(work, bank=get_bank("zhang2018").select(["variance"]))
    np.testing.assert_array_equal(fewer.features, cube.features.sel(feature=fewer.feature))


def test_a_cube_of_pairs_has_their_shares_and_loses_only_a_missing_channels_pairs(tmp_path):
    signals = noise(["FP1", "F7", "T7", "C3", "P3"])
    signals["P3"][:256] = 0
    work = workspace(tmp_path, signals)
    options = {"bank": "connectivity", "montage": "FP1-F7,F7-T7,C3-P3,C4-P4", "length": 6, "sfreq": "native"}
    guess, result = estimate(work, **options), update_cube(work, **options)
    cube = eegflow.open_cube(work)
    assert cube.channel.values.tolist()[:3] == ["FP1-F7~F7-T7", "FP1-F7~C3-P3", "FP1-F7~C4-P4"]
    assert result.shape == cube.features.shape == tuple(describe(work)["cubes"][0]["shape"])
    assert guess.n_features == cube.features[0].size and any("coupled by construction" in note for note in result.notes)
    np.testing.assert_allclose(cube.flat[0], [0, 1 / 6, np.nan, 1 / 6, np.nan, np.nan], rtol=1e-6)
    assert cube.features[0].isnull().all("feature").values.tolist() == cube.flat[0].isnull().values.tolist()
    expected = np.corrcoef(signals["FP1"] - signals["F7"], signals["F7"] - signals["T7"])[0, 1]
    assert cube.features.sel(feature="correlation.raw")[0, 0] == pytest.approx(expected, abs=1e-4)
    assert xr.open_zarr(cube.encoding["source"]).channel.values.tolist() == cube.channel.values.tolist()


def test_people_with_other_contacts_fill_places_in_any_order_without_recomputing(tmp_path):
    people = {"ann": noise(shafts(["LA"], 6)), "bob": noise(shafts(["RH", "RT"], 5), seed=1)}
    work = workspace(tmp_path, people["ann"], "ann/one.bdf")
    assert eegflow.extract(work, **CHEAP).channel.values.tolist()[0] == "LA1-LA2"
    (first,) = (work / "signals").iterdir()
    workspace(tmp_path, people["bob"], "bob/one.bdf")
    first.rename(tmp_path / "aside")
    cube = eegflow.extract(work, **CHEAP)
    (tmp_path / "aside").rename(first)
    assert cube.channel.values.tolist() == [f"#{number}" for number in range(1, 9)]
    assert cube.contact[[0, -1], [4, 5]].values.tolist() == [["LA5-LA6", ""], ["RT1-RT2", "RT2-RT3"]]
    assert_holds(cube.isel(window=[3, 4, 5]), {"#5": people["bob"]["RT1"] - people["bob"]["RT2"]})
    assert_same_cube(cube, eegflow.extract(work, cube="at once", **CHEAP))
    expected = np.nanquantile(cube.features.values, [0.1, 0.5, 0.9], axis=1).swapaxes(0, 1)
    np.testing.assert_allclose(across_places(cube).features, expected, rtol=1e-5, atol=1e-6)


def test_an_intracranial_corpus_goes_through_evaluate_train_and_detect(tmp_path):
    rows = ["file,subject,onset,duration"]
    for seed, names in enumerate([["LA", "LH"], ["RA", "RH", "RT"], ["F", "C"], ["G"], ["A'", "B'"], ["T", "W"]]):
        signals, onset = noise(shafts(names, 8 if len(names) > 1 else 16), 120, seed), 20 + 10 * seed
        for number, label in enumerate(list(signals)[2 * seed :][:5]):  # elsewhere in each person
            signals[label][256 * onset :][: 256 * 30] += (-1) ** number * 150 * np.sin(np.arange(256 * 30) * 0.15)
        write(tmp_path / f"lab/p{seed}/day.edf", signals)
        rows.append(f"p{seed}/day.edf,p{seed},{onset},30")
    (tmp_path / "seizures.csv").write_text("\n".join(rows))
    eegflow.ingest(tmp_path / "lab", tmp_path / "work", annotations=tmp_path / "seizures.csv")
    cube = eegflow.extract(tmp_path / "work", bank=Bank(["variance", "line_length"], length=5, step=5))
    assert cube.features.isnull().mean() < 0.3
    for classifier in "detector", "svm":
        assert eegflow.evaluate(cube, classifier=classifier).auroc > 0.95, classifier
    write(tmp_path / "new/day.edf", {f"X{label}": x for label, x in signals.items()} | noise(shafts("Y"), 120))
    assert list(run_model(eegflow.train(cube), tmp_path / "new", tmp_path / "out").files.values()) == [1]
