import os
import tempfile
from pathlib import Path

import edfio
import numba
import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import eegflow
from benchmarks.yardstick import peer_bank
from eegflow.core.errors import EegflowError, UsageError
from eegflow.features import Bank, feature
from eegflow.steps.extract import append, compiling
from eegflow.steps.extract.estimate import estimate
from eegflow.steps.extract.run import update_cube
from eegflow.store import generation
from tests.small_corpus import BANK, all_files, assert_same_cube, level, write_edf, write_small_corpus

pytestmark = pytest.mark.usefixtures("cluster")


@pytest.fixture
def corpus(tmp_path):
    return write_small_corpus(tmp_path / "chbmit")


@pytest.fixture
def work(corpus, tmp_path, cluster):
    eegflow.ingest(corpus, tmp_path / "work")
    return tmp_path / "work"


def test_the_cube_holds_each_windows_values_and_plain_xarray_opens_it(corpus, location):
    eegflow.ingest(corpus, location)
    cube = eegflow.extract(location, bank=BANK, sfreq="native")
    windows = edfio.read_edf(corpus / "chb02/chb02_01.edf").signals[1].data.reshape(10, -1)
    own = cube.isel(window=cube.recording == "chbmit/chb02/chb02_01").sel(channel="F7-T7")
    np.testing.assert_allclose(own.features, np.c_[windows.mean(1), np.ptp(windows, axis=1)], rtol=1e-5)
    assert own.onset.values.tolist() == list(range(0, 20, 2)) and set(own.subject.values) == {"chb02"}
    plain = xr.open_zarr(cube.encoding["source"])
    np.testing.assert_array_equal(plain.features, cube.features)
    np.testing.assert_array_equal(plain.onset, cube.onset)
    assert np.array(plain.attrs["recordings"])[plain.recording].tolist() == cube.recording.values.tolist()


def test_chunks_tasks_batches_and_workers_do_not_change_the_cube(tmp_path, cluster):
    corpus = write_small_corpus(tmp_path / "chbmit", seconds=100)
    options = {"montage": "FP1-F7,FP1-T7", "step": 7, "highpass": 1}
    eegflow.ingest(corpus, tmp_path / "work")
    reference = eegflow.extract(tmp_path / "work", workers=0, **options).compute()

    @settings(max_examples=8)
    @given(st.integers(1, 70), st.integers(1, 20), st.integers(1, 3), st.integers(1, 40), st.integers(1, 2))
    def check(chunk_rows, smallest_piece, batch, threads_seen, threads_per_chunk):
        with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory(dir=tmp_path) as name:
            patch.setattr(generation, "CHUNK_ROWS", chunk_rows)
            patch.setattr(append, "SMALLEST_PIECE", smallest_piece)
            patch.setattr(append, "CHUNKS_PER_BATCH_AND_THREAD", batch)
            patch.setattr(append, "THREADS_PER_CHUNK_IN_A_TASK", threads_per_chunk)
            patch.setattr(append, "thread_count", lambda _: threads_seen)
            xr.testing.assert_equal(eegflow.extract(tmp_path / "work", cube=Path(name).name, **options), reference)

    check()


def test_a_second_run_computes_only_what_is_new_and_rewrites_no_chunk(corpus, work, tmp_path):
    reader = eegflow.extract(work, bank=BANK, step=1)
    before, seen = all_files(work / "cubes"), reader.features.values
    write_edf(corpus / "chb01/chb01_03.edf", seed=7)
    eegflow.ingest(corpus, work)
    assert update_cube(work, bank=BANK).windows_added == 19  # the step is inherited
    assert update_cube(work, bank=BANK).windows_added == 0
    after = all_files(work / "cubes")
    assert all(after[name] == content for name, content in before.items() if ".json" not in name)
    np.testing.assert_array_equal(reader.features, seen)
    assert_same_cube(eegflow.open_cube(work), eegflow.extract(work, cube="at once", bank=BANK, step=1))


def test_a_conflicting_setting_is_refused_by_name(work):
    eegflow.extract(work, bank=BANK, notch=50)
    eegflow.extract(work, bank=BANK, length=2, sfreq=250, highpass=0)
    with pytest.raises(
        UsageError, match=r"sfreq 250, not native; length 2, not 4; notch 50, not none; montage .*not tcp"
    ):
        eegflow.extract(work, bank=BANK, length=4, sfreq="native", notch=0, montage="tcp")


def test_a_changed_bank_computes_only_what_changed(work, tmp_path):
    calls = tmp_path / "calls"

    def bank_of(*versions):
        def declare(name, version):
            def scaled(x):
                with calls.open("a") as log:
                    log.write(f"{name}\n")
                return version * x.max(-1)

            return feature(family="test", unit="µV", name=name, version=version, vectorized=True)(scaled)

        return Bank([declare(f"f{n}", version) for n, version in enumerate(versions)], length=2, step=2)

    reader = eegflow.extract(work, bank=bank_of(1, 1))
    seen = reader.features.values
    calls.write_text("")
    cube = eegflow.extract(work, bank=bank_of(1, 2, 3))
    assert set(calls.read_text().split()) == {"f1", "f2"}
    np.testing.assert_allclose(cube.features, seen[:, :, :1] * [1, 2, 3], rtol=1e-6)
    np.testing.assert_array_equal(reader.features, seen)


def test_a_failing_feature_is_named_with_its_recording_and_window(work):
    cube = eegflow.extract(work, bank=BANK, subjects="chb02")
    worst = cube.features.sel(feature=BANK.labels[1]).max("channel").compute()
    window, limit = worst.isel(window=int(worst.argmax("window"))), float(worst.max()) - 1e-3

    @feature(family="test", unit="")
    def fussy(x):
        return 1 // int(np.ptp(x) < limit)

    message = f"{window.recording.item()}: feature fussy.* at {window.onset.item():g} s: .*ZeroDivision"
    with pytest.raises(EegflowError, match=message):
        eegflow.extract(work, bank=BANK + Bank([fussy]), subjects="chb02")
    xr.testing.assert_equal(eegflow.open_cube(work), cube)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 1}, "samples"),
        ({"bank": Bank([level]), "length": 60}, "no window of 60 s fits any recording; the longest lasts 20 s"),
        ({"subjects": "chb09"}, "no subject 'chb09'"),
        ({"sources": "tusz"}, "unknown source 'tusz'; choose from chbmit"),
        ({"cube": "../out"}, "cube name"),
        ({"lenght": 2}, "unknown option 'lenght'"),
        ({"highpass": 30, "lowpass": 20}, "must lie below"),
        ({"highpass": 200, "sfreq": "native"}, "leaves nothing of signals recorded at 256 Hz"),
        ({"highpass": 1e-9}, "must lie between"),
        ({"sfreq": 1e9}, "must lie between"),
        ({"length": 1e308}, "must lie between"),
    ],
)
def test_wrong_options_are_refused_before_the_job_starts(work, options, message):
    with pytest.raises(UsageError, match=message):
        eegflow.extract(work, **options)
    assert not (work / "cubes").exists()


def test_a_second_process_helps_only_while_something_is_being_compiled(monkeypatch):
    def helpers():
        return [child for child in psutil.Process().children() if compiling.__name__ in child.cmdline()]

    def compile_something(bank):
        assert not helpers()
        numba.njit(lambda: 0)()
        (helper,) = helpers()
        statuses.append(os.waitid(os.P_PID, helper.pid, os.WEXITED | os.WNOWAIT).si_status)

    statuses = []
    monkeypatch.setattr(compiling, "CPU_COUNT", 2)
    monkeypatch.setattr(Bank, "prepare", compile_something)
    compiling.prepare(Bank(["mean", level]))
    assert statuses == [0] and not helpers()


def test_a_dry_run_counts_windows_and_writes_nothing(work, cluster):
    before = all_files(work)
    guess = estimate(work, bank=BANK, step=1)
    assert (guess.n_windows, guess.n_features) == (76, 6) and guess.seconds > 0
    assert estimate(work, bank=BANK, scheduler=cluster.scheduler.address).workers == 2
    assert estimate(work, bank=BANK, cluster={"kind": "slurm", "interface": "lo", "workers": 64}).workers == 64
    assert all_files(work) == before


def test_a_dry_run_predicts_the_disk_of_a_cube_that_is_half_nan(tmp_path):
    eegflow.ingest(write_small_corpus(tmp_path / "chbmit", seconds=300), work := tmp_path / "work")
    options = {"bank": BANK, "step": 0.1, "montage": "FP1-F7,F7-T7,T7-P7,FP1-P7,C3-P3,C4-P4,FZ-CZ,CZ-PZ"}
    guess = estimate(work, **options)
    eegflow.extract(work, **options)
    assert guess.disk_bytes == pytest.approx(sum(map(len, all_files(work / "cubes").values())), rel=0.3)
    assert estimate(work, **options).disk_bytes == 0


@pytest.mark.parametrize(
    ("name", "shape", "missing"),
    [
        ("chbmit-clips", (333, 22, 127), dict.fromkeys(["T7-FT9", "FT9-FT10", "FT10-T8"], 8)),
        (
            "siena-in-tusz-layout",
            (303, 22, 127),
            dict.fromkeys(["T5-O1", "T6-O2", "A1-T3", "T4-A2", "P3-O1", "P4-O2"], 48),
        ),
    ],
)
def test_real_corpora_from_files_to_a_score(data, tmp_path, name, shape, missing):
    eegflow.ingest(data / name, tmp_path)
    result = update_cube(tmp_path)
    assert (result.shape, result.n_subjects, result.missing_pairs) == (shape, 14, missing)
    cube = eegflow.open_cube(tmp_path)

    window = cube.isel(window=1).sel(channel="FP1-F7")
    path = eegflow.recordings(tmp_path).set_index("recording").path[window.recording.item()]
    signals = {s.label.upper(): s for s in edfio.read_edf(path).signals}
    x = signals["FP1-F7"].data if "FP1-F7" in signals else signals["EEG FP1-REF"].data - signals["EEG F7-REF"].data
    rate = int(next(iter(signals.values())).sampling_frequency)
    x = np.divide(*resample_poly([x, np.ones(len(x))], 250, rate, axis=1, padtype="reflect"))[None, 2500:5000]
    expected = {".".join(key): value[0] for key, value in peer_bank.bank(x, 250).items()}
    np.testing.assert_allclose(
        window.features.sel(feature=list(expected)), list(expected.values()), rtol=1e-4, atol=1e-6
    )

    assert 0.75 < eegflow.evaluate(cube).auroc < 0.95  # near 1 would mean a leak


@pytest.mark.parametrize(("bank_step", "onsets"), [(2, [0, 8]), (1, [0, 4, 8, 12])])
def test_another_length_keeps_the_banks_overlap(tmp_path, bank_step, onsets):
    eegflow.ingest(write_small_corpus(tmp_path / "corpus", ["chb01"], files=1), tmp_path / "work")
    cube = eegflow.extract(tmp_path / "work", bank=Bank([level], length=2, step=bank_step), length=8)
    assert cube.onset.values.tolist() == onsets


def test_a_rhythm_above_the_recorded_nyquist_frequency_is_named_despite_upsampling(tmp_path):
    write_edf(tmp_path / "lab/slow.edf", 0, sfreq=100)
    eegflow.ingest(tmp_path / "lab", tmp_path / "work")
    (note,) = update_cube(tmp_path / "work", bank=Bank([level], bands=["rhythms"])).notes
    assert note == "the rhythm gamma reaches above 50 Hz, the Nyquist frequency of recordings at 100 Hz"


def test_a_low_pass_a_hair_under_the_nyquist_frequency_removes_nothing(work):
    filtered = eegflow.extract(work, cube="filtered", bank=BANK, sfreq="native", lowpass=127.9999999)
    np.testing.assert_array_equal(filtered.features, eegflow.extract(work, bank=BANK, sfreq="native").features)


def test_a_case_that_is_another_subjects_leads_to_that_subject(tmp_path):
    eegflow.ingest(write_small_corpus(tmp_path / "corpus", ["chb21"], files=1), tmp_path / "work")
    with pytest.raises(UsageError, match="no subject 'chb21'; the folder of that name holds recordings of 'chb01'"):
        eegflow.extract(tmp_path / "work", subjects="chb21")
