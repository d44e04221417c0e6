import os
import pickle
import re
import subprocess
import sys
from datetime import timedelta
from functools import partial

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat
from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Segment, Seizure
from eegflow.corpora import open_recording, scan
from eegflow.corpora.files import limits
from eegflow.corpora.formats.names import may_be_recording, recordings_among
from tests.corpora.builders import header_of, write
from tests.corpora.formats import writers
from tests.corpora.formats.writers import LABELS, RATE, START, noise
from tests.fuzz import damaged, outcome, refusal

MARKS = [(2, 3, "Seizure"), (6, 1, "Jane Roe blinks")]


def read(path):
    """The header, the stored numbers and the µV."""
    with open_recording(path) as recording:
        header = recording.header
        total = round(sum(segment.duration for segment in header.segments) * header.channels[0].sfreq)
        stored = recording.read(range(len(header.channels)), 0, total)
        np.testing.assert_array_equal(recording.read([2, 0, 2], 77, total - 5), stored[[2, 0, 2], 77:-5])
    assert stored.dtype == header.dtype
    gain, offset = np.array([(channel.gain, channel.offset) for channel in header.channels]).T[..., None]
    return header, stored, stored * gain + offset


def edit(path, old, new):
    text, count = re.subn(old, new, path.read_text("utf-8"))
    assert count
    path.write_text(text, "utf-8")


def listed(folder):
    places = [path.as_posix() for path in folder.rglob("*") if path.is_file() and may_be_recording(path.name)]
    return [os.path.relpath(place, folder) for place in recordings_among(places, UPath, [])]


@pytest.mark.parametrize(
    ("writer", "dtype", "error"),
    [
        (writers.brainvision, "float32", 1e-5),
        (partial(writers.brainvision, fmt="binary_int16"), "int16", 0.1),
        (partial(writers.brainvision, unit="mV", resolution=1e-4), "float32", 1e-5),
        (writers.eeglab, "float32", 1e-5),
        (partial(writers.eeglab, precision="double"), "float64", 1e-12),
        (partial(writers.eeglab, fmt="v7.3"), "float32", 1e-5),
        (writers.eeglab_with_fdt, "float32", 1e-5),
        (writers.fif, "float32", 1e-5),
        (partial(writers.fif, fmt="double"), "float64", 1e-12),
        (partial(writers.fif, suffix=".fif.gz"), "float32", 1e-5),
        (writers.persyst, "int16", 0.1),
        (writers.nihon, "int16", 0.1),
    ],
)
@pytest.mark.filterwarnings("ignore:Encountered unsupported voltage units")
def test_signal_and_marks_come_back_as_they_were_written(tmp_path, writer, dtype, error):
    path = writer(tmp_path / "a", noise(), MARKS)
    header, _, values = read(path)
    np.testing.assert_allclose(values, noise(), rtol=0, atol=error)
    assert [(c.label, c.sfreq, c.unit, c.type, c.bad) for c in header.channels] == [
        (label, RATE, "uV", "", False) for label in LABELS
    ]
    assert (header.dtype, header.segments, header.seizures) == (dtype, (Segment(0, 8),), (Seizure(2, 3),))
    assert header.start == (None if path.suffix == ".set" else START) and header.notes == ()
    assert b"roe" not in pickle.dumps(header).lower()
    assert listed(tmp_path) == [path.name]


@pytest.mark.parametrize(
    ("writer", "channels", "error"),
    [(writers.egi_raw, 4, 1e-5), (writers.mff, 33, 1e-4), (writers.gdf, 4, 0.051), (writers.nicolet, 4, 0.1)],
)
def test_formats_written_without_marks(tmp_path, writer, channels, error):
    written = noise(labels=range(channels))
    header, _, values = read(path := writer(tmp_path / "a", written))
    np.testing.assert_allclose(values, written, rtol=0, atol=error)
    assert abs(header.start - START) < timedelta(seconds=1) and header.seizures is None
    assert listed(tmp_path) == [path.name]


@pytest.mark.parametrize("writer", [writers.fieldtrip, partial(writers.gdf, unit=b"")])
def test_a_unit_that_the_file_does_not_state_is_not_guessed(tmp_path, writer):
    header, _, values = read(path := writer(tmp_path / "a", noise()))
    np.testing.assert_allclose(values, noise(), atol=0.051)
    assert header.notes == ("FP1, F3, C3, P3: not used as EEG, since the unit is blank",)
    write(tmp_path / "b.edf", "")
    assert listed(tmp_path) == [path.name, "b.edf"]


def test_bci2000_gets_the_scale_and_names_that_mne_leaves_out(tmp_path):
    header, _, values = read(writers.bci2000(tmp_path / "a", noise()))
    np.testing.assert_allclose(values, noise(), atol=0.051)
    assert [channel.label for channel in header.channels] == LABELS and listed(tmp_path) == ["a.dat"]


def test_floats_lose_nothing(tmp_path):
    samples = (noise() * np.logspace(-20, 20, 8 * RATE)).astype("<f4")
    samples[1, 5:8] = np.nan, np.inf, 1e-44
    for writer, suffix in (writers.brainvision, ".eeg"), (writers.eeglab_with_fdt, ".fdt"):
        path = writer(tmp_path / "a", noise())
        samples.T.tofile(path.with_suffix(suffix))
        assert read(path)[1].tobytes() == samples.tobytes()


def test_fif_gives_types_bad_channels_and_times_from_its_first_sample(tmp_path):
    raw = writers.as_raw(noise(labels=range(5)), MARKS, "ABCDE", ["seeg", "stim", "eeg", "ecg", "mag"], 10 * RATE)
    raw.info["bads"] = ["C"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    header = header_of(tmp_path / "a_raw.fif")
    assert [(c.label, c.type, c.bad) for c in header.channels] == [
        ("A", "SEEG", False),
        ("C", "", True),
        ("D", "ECG", False),
    ]
    assert (header.start, header.seizures) == (START + timedelta(seconds=10), (Seizure(2, 3),))


@pytest.mark.parametrize(("stem", "naming"), [("a_raw", "neuromag"), ("sub-1_eeg", "bids")])
def test_the_parts_of_a_long_fif_file_are_one_recording(tmp_path, stem, naming):
    writers.fif(tmp_path / stem, noise(300), split_size="1.5MB", split_naming=naming)
    (name,) = listed(tmp_path)
    parts = sorted(tmp_path.iterdir())
    assert len(parts) == 3
    np.testing.assert_allclose(read(tmp_path / name)[2], noise(300), atol=1e-5)
    parts[1].unlink()
    with pytest.raises(BadFileError, match="does not exist"):
        header_of(tmp_path / name)


class TestGaps:
    @pytest.mark.parametrize(("name", "resumed"), [("a", 64), ("sub-1_task-x_eeg", 4)])
    def test_a_pause_of_brainvision_counts_except_in_bids(self, tmp_path, name, resumed):
        path = writers.brainvision(tmp_path / name, noise(), [(1, 3, "sz"), (5, 2, "sz")])
        with path.with_suffix(".vmrk").open("a") as markers:
            markers.write(f"Mk9=New Segment,,{4 * RATE + 1},1,0,{START + timedelta(seconds=64):%Y%m%d%H%M%S%f}\n")
        header, _, values = read(path)
        assert header.segments == (Segment(0, 4), Segment(resumed, 4))
        assert header.seizures == (Seizure(1, 3), Seizure(resumed + 1, 2))
        assert any("paused for 60 s" in note for note in header.notes) == (resumed == 64)
        np.testing.assert_allclose(values, noise(), atol=1e-5)

    def test_persyst_tells_a_pause_from_the_drift_of_a_clock(self, tmp_path):
        times = (0, 30605), (2 * RATE, 30607.02), (4 * RATE, 30705)
        header = header_of(writers.persyst(tmp_path / "a", noise(), [(5, 2, "seizure")], times=times))
        assert (header.segments, header.seizures) == ((Segment(0, 4), Segment(100, 4)), (Seizure(101, 2),))

    def test_a_join_of_unknown_length_ends_a_segment(self, tmp_path):
        joined = mne.concatenate_raws([writers.as_raw(part) for part in np.split(noise(), 2, axis=1)], verbose="error")
        joined.save(tmp_path / "a_raw.fif", verbose="error")
        cut = writers.eeglab(tmp_path / "b", noise(), [(4 - 0.5 / RATE, 1, "boundary")])
        for path in tmp_path / "a_raw.fif", cut, writers.nihon(tmp_path / "c", noise(), blocks=2):
            header, _, values = read(path)
            assert header.segments == (Segment(0, 4), Segment(4, 4))
            np.testing.assert_allclose(values, noise(), atol=0.1)

    def test_what_was_not_acquired_is_not_signal(self, tmp_path):
        header, _, values = read(writers.fif(tmp_path / "a", noise(), [(2, 3, "BAD_ACQ_SKIP"), (6, 1, "sz")]))
        assert (header.segments, header.seizures) == ((Segment(0, 2), Segment(5, 3)), (Seizure(6, 1),))
        np.testing.assert_allclose(values, np.delete(noise(), np.s_[2 * RATE : 5 * RATE], 1), atol=1e-5)


class TestFilesAsPeopleLeaveThem:
    @pytest.mark.parametrize("writer", [writers.brainvision, writers.eeglab_with_fdt, writers.persyst])
    def test_renamed_files_are_read_and_not_those_that_now_have_their_old_names(self, tmp_path, writer):
        suffix = writer(tmp_path / "old", noise(), MARKS).suffix
        for path in list(tmp_path.iterdir()):
            path.rename(tmp_path / f"néw [1]{path.suffix.upper()}")
        writer(tmp_path / "old", noise(seed=1))
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        header, _, values = read(tmp_path / f"néw [1]{suffix.upper()}")
        np.testing.assert_allclose(values, noise(), atol=0.1)
        assert header.seizures == (Seizure(2, 3),) and before == {p: p.read_bytes() for p in tmp_path.iterdir()}

    @pytest.mark.parametrize("writer", [writers.brainvision, writers.eeglab_with_fdt, writers.persyst])
    def test_a_header_renamed_alone_finds_its_samples(self, tmp_path, writer):
        path = writer(tmp_path / "old", noise())
        np.testing.assert_allclose(read(path.rename(path.with_stem("new")))[2], noise(), atol=0.1)

    def test_a_rounded_interval_and_a_greek_mu(self, tmp_path):
        path = writers.brainvision(tmp_path / "a", noise())
        edit(path, r"SamplingInterval=.*", "SamplingInterval=1953.13")
        edit(path, "µV", "μV")
        header, _, values = read(path)
        assert (header.channels[0].sfreq, header.channels[0].unit, header.duration) == (512, "uV", 4)
        np.testing.assert_allclose(values, noise(), atol=1e-5)

    def test_without_its_markers_a_recording_is_unlabelled_and_says_why(self, tmp_path):
        (path := writers.brainvision(tmp_path / "a", noise(), MARKS)).with_suffix(".vmrk").unlink()
        assert header_of(path).seizures is None and "marker file is missing" in header_of(path).notes[0]

    def test_which_files_are_recordings(self, tmp_path):
        for name in "a.trc", "b.vmrk", "c.fdt", "d.edf.gz", "e-ave.fif", "f.dat", "g.mat", "h.xml", "i.eeg", "i.vmrk":
            write(tmp_path / name, "text")
        for stem in "j", "j-1":
            writers.fif(tmp_path / stem, noise(1))
        assert listed(tmp_path) == ["a.trc", "b.vmrk", "c.fdt", "d.edf.gz", "i.eeg", "j-1.fif", "j.fif"]

    def test_what_is_left_of_a_recording_is_named_beside_whole_ones(self, tmp_path):
        whole = [writers.edf(tmp_path / "a", noise(1)).name, writers.fif(tmp_path / "b_ica", noise(1)).name]
        samples = noise().astype("<i2").tobytes()
        left = {
            "c.dat": (samples, "no header"),
            "d.data": (samples, "no header"),
            "e.raw": (b"", "is empty"),
            "f.rec": (b"version https://git-lfs.github.com/spec/v1", "LFS"),
        }
        for name, (content, cause) in left.items():
            path = write(tmp_path / name, content)
            assert cause in refusal(partial(header_of, path), path)
        (tmp_path / "g.raw").symlink_to(tmp_path / "absent")
        sides = {"a.rec": b"", "a.dat": samples, "h.dat": b"1 2 3\n" * 999, "i.mat": b"MATLAB 7.3", "j-ica.fif": b"x"}
        for name, content in sides.items():
            write(tmp_path / name, content)
        (corpus,) = scan(tmp_path)
        assert [file.name for file in corpus.files] == [*whole, *left, "g.raw"] and corpus.notes[0].endswith(": i.mat")


class TestRefusals:
    @pytest.mark.parametrize(
        ("name", "cause"),
        [
            ("a.trc", "does not read Micromed"),
            ("a.vmrk", ".vhdr file is missing"),
            ("a.eeg", "no BrainVision header"),
            ("a.edf.gz", "unpack it"),
            ("a.vhdr", "samples (.eeg) is missing"),
            ("a-epo.fif", "epochs"),
            ("a.dat", "no header"),
            *((f"a{suffix}", "cannot be read as") for suffix in (".set", ".fif", ".gdf", ".mat", ".raw", ".ns3")),
        ],
    )
    def test_a_pickle_under_any_name_is_refused_and_never_run(self, tmp_path, name, cause):
        class Runs:
            def __reduce__(self):
                return os.mkdir, (str(tmp_path / "ran"),)

        path = write(tmp_path / name, pickle.dumps(Runs()))
        message = refusal(lambda: header_of(path), path)
        assert cause in message and "eegflow-" not in message and not (tmp_path / "ran").exists()

    def test_a_header_cannot_lead_out_of_its_folder(self, tmp_path):
        secret = writers.brainvision(tmp_path / "secret", noise()).with_suffix(".eeg")
        path = writers.brainvision(tmp_path / "lab/a", noise())
        path.with_suffix(".eeg").unlink()
        for place in "../secret.eeg", str(secret):
            edit(path, "DataFile=.*", f"DataFile={place}")
            assert "is missing" in refusal(lambda: header_of(path), path)
        content = {k: v for k, v in loadmat(writers.eeglab_with_fdt(tmp_path / "far", noise())).items() if k[0] != "_"}
        savemat(near := tmp_path / "lab/b.set", content | {"data": str(tmp_path / "far.fdt")})
        assert "outside its folder" in refusal(lambda: header_of(near), near)

    def test_a_file_of_samples_that_is_cut_short(self, tmp_path):
        path = writers.eeglab_with_fdt(tmp_path / "a", noise())
        os.truncate(path.with_suffix(".fdt"), 1000)
        assert "not of the size" in refusal(lambda: header_of(path), path)
        path = writers.brainvision(tmp_path / "b", noise())
        edit(path, "DataOrientation=.*", f"DataOrientation=VECTORIZED\nDataPoints={9 * RATE}")
        assert "cut short" in refusal(lambda: header_of(path), path)

    def test_a_missing_library_is_named(self, tmp_path, monkeypatch):
        monkeypatch.setitem(sys.modules, "antio", None)
        path = write(tmp_path / "a.cnt", b"RIFF" + bytes(100))
        assert refusal(lambda: header_of(path), path).endswith("pip install antio")

    @pytest.mark.parametrize(
        ("limit", "value"),
        [("SIGNALS", 3), ("SEGMENTS", 2), ("EMBEDDED_ANNOTATIONS", 1), ("RECORDING_SECONDS", 7), ("HIGHEST_RATE", 99)],
    )
    def test_limits(self, tmp_path, monkeypatch, limit, value):
        path = writers.fif(tmp_path / "a", noise(), [(2, 0, "EDGE boundary"), (4, 0, "EDGE boundary")])
        monkeypatch.setattr(limits, limit, value)
        assert re.search("limit|1 to 3", refusal(lambda: header_of(path), path).removeprefix(str(path)))


@pytest.mark.parametrize(
    ("writer", "suffix"), [(writers.brainvision, ".vhdr"), (writers.brainvision, ".vmrk"), (writers.persyst, ".lay")]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning:mne")
@given(draw=st.data())
def test_any_text_of_a_header_gives_a_recording_or_our_own_error(tmp_path_factory, writer, suffix, draw):
    path = writer(tmp_path_factory.getbasetemp() / f"any{suffix}/a", noise(1), [(0.25, 0.5, "seizure")])
    text = path.with_suffix(suffix)
    text.write_bytes(draw.draw(damaged(text.read_bytes())))
    outcome(lambda: header_of(path), path.with_suffix(""))
    os.truncate(text, limits.ANNOTATION_FILE_BYTES + 1)
    assert str(limits.ANNOTATION_FILE_BYTES) in refusal(lambda: header_of(path), path)


def test_edf_needs_no_mne(tmp_path):
    program = "import sys, eegflow.steps.ingest.worker as w; assert w.probe_file((sys.argv[1], '')).fingerprint; "
    program += "assert not {'mne', 'pymatreader'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program, writers.edf(tmp_path / "a", noise())], check=True)
