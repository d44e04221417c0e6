import csv

import pytest

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Seizure
from eegflow.corpora import scan
from tests.corpora.builders import LBL, TSE, blank, csv_bi, labels_of, only_labels, spans, write

STEM = "edf/train/aaaaazzz/s002_2011/01_tcp_ar/aaaaazzz_s002_t000"


@pytest.fixture
def labelled(tmp_path):
    def label(**files):
        blank(tmp_path / f"{STEM}.edf")
        for extension, content in files.items():
            write(tmp_path / f"{STEM}.{extension}", content)
        return only_labels(tmp_path)

    return label


@pytest.mark.parametrize("montage", ["01_tcp_ar", "02_tcp_le", "03_tcp_ar_a", "04_tcp_le_a"])
@pytest.mark.parametrize(
    ("layout", "subject", "split"),
    [
        ("edf/dev_test/{}/123/00012345/s002_2011_04_19/00012345_s002_t000.edf", "00012345", "dev_test"),
        ("train/{}/123/00012345/s002_2011_04_19/00012345_s002_t000.edf", "00012345", "train"),
        ("edf/eval/aaaaazzz/s002_2011/{}/aaaaazzz_s002_t007.edf", "aaaaazzz", "eval"),
        ("train/aaaaazzy/s002_2011_04_19/{}/aaaaazzy_s002_t000.EDF", "aaaaazzy", "train"),
        ("aaaaazzy/s002_2011/{}/aaaaazzy_s002_t000.edf", "aaaaazzy", ""),
    ],
)
def test_every_layout_has_one_root_whatever_part_is_named(tmp_path, layout, subject, split, montage):
    root, relative = tmp_path / "v2.0.3", layout.format(montage)
    path = blank(root / relative)
    for source in [path, *path.parents[: relative.count("/") + 2]]:
        (corpus,) = scan(source)
        assert (corpus.kind, str(corpus.root), corpus.files[0].relative) == ("tusz", str(root), relative)
    labels = only_labels(root)
    assert (labels.subject, labels.subject_is_global, labels.split) == (subject, True, split)
    assert labels.seizures is None
    assert not labels.start_trusted


@pytest.mark.parametrize(
    ("files", "type"),
    [
        ({"csv_bi": csv_bi("TERM,10.2500,20.5000,seiz")}, "sz"),
        ({"tse_bi": TSE.replace("fnsz", "seiz")}, "sz"),
        ({"lbl_bi": LBL.replace("fnsz", "seiz")}, "sz"),
        ({"tse": TSE}, "sz_foc"),
        ({"tse": "10.25 20.5 bckg 0.2 gnsz 0.8 # two labels\n"}, "sz_gen"),
        ({"tse": "10.25 12 fnsz 1\n12 20.5 tcsz 1\n"}, "sz_gen_m_tonicClonic"),
        ({"lbl": LBL}, "sz_foc"),
        ({"CSV": csv_bi("FP1-F7,0,10.25,bckg", "FP1-F7,10.25,18,absz", "F7-T3,11,20.5,absz")}, "sz_gen_nm"),
        ({"tse_bi": TSE.replace("fnsz", "seiz"), "tse": TSE, "lbl": LBL}, "sz_foc"),
        (
            {
                "csv_bi": csv_bi("TERM,10.25,20.5,seiz"),
                "csv": csv_bi("A,9,11,fnsz", "B,11,22,cpsz", "A,30,60,gnsz", "A,0,60,nesz", "B,0,60,eyem_musc"),
            },
            "sz_foc_ia",
        ),
    ],
)
def test_every_format_gives_the_same_seizure(labelled, files, type):
    labels = labelled(**files)
    assert (labels.seizures, labels.notes) == ((Seizure(10.25, 10.25, type),), ())


def test_one_second_of_background_means_that_all_is(labelled):
    assert labelled(csv_bi=csv_bi("TERM,0.0119,1.0492,bckg")).seizures == ()


def test_odd_events_are_mended_and_reported(labelled):
    labels = labelled(csv_bi=csv_bi("TERM,50,70,seiz", "TERM,0.0,0.0,seiz", "TERM,5,15,seiz", "TERM,8,9,seiz"))
    assert spans(labels) == [(5, 15), (50, 60)]
    assert all(any(word in note for note in labels.notes) for word in ("was cut", "no length", "joined"))


def test_a_seizure_that_only_the_detailed_file_has_is_reported(labelled):
    labels = labelled(csv_bi=csv_bi("TERM,0,60,bckg"), csv=csv_bi("FP1-F7,1,2,fnsz"))
    assert labels.seizures is None and "marks a seizure, but" in labels.notes[0]
    assert spans(labelled(csv_bi=csv_bi(), csv=csv_bi("FP1-F7,1,2,fnsz"))) == [(1, 2)]


def test_unreadable_types_do_not_cost_the_times(labelled):
    labels = labelled(csv_bi=csv_bi("TERM,1,2,seiz"), csv="rubbish")
    assert labels.seizures == (Seizure(1, 1),)
    assert "types are unknown" in labels.notes[0]


@pytest.mark.parametrize(
    ("extension", "content", "cause"),
    [
        ("csv_bi", "", "empty"),
        ("csv_bi", "# version = csv_v1.0.0\n", "no header row"),
        ("csv_bi", csv_bi("TERM,1,2,siez"), "line 7: 'siez' is not a label"),
        ("csv_bi", csv_bi() + "TERM,41.25,7", "line 7: '' is not a label"),
        ("csv_bi", csv_bi("TERM,20,10,seiz"), "line 7: a seizure cannot run from 20 to 10"),
        ("csv_bi", csv_bi("TERM,nan,10,seiz"), "line 7: start_time is missing"),
        ("csv_bi", csv_bi("TERM,1,5,2,5,seiz"), "line 7: more cells"),
        ("tse_bi", "version = tse_v1.0.0\n", "no rows"),
        ("tse", "0 x seiz 1", "line 1: 'x' is not a number"),
        ("lbl", LBL[:-12], "line 14: the label does not give"),
    ],
)
def test_a_bad_annotation_is_never_seizure_free(labelled, extension, content, cause):
    with pytest.raises(BadFileError, match=cause) as caught:
        labelled(**{extension: content})
    assert caught.value.path.endswith(extension)


def test_a_patient_in_two_splits_and_a_stem_in_two_montages(tmp_path):
    for folder in ("train/01_tcp_ar", "dev_test/03_tcp_ar_a"):
        blank(tmp_path / f"edf/{folder}/010/00001027/s001_2011_04_19/00001027_s001_t000.edf")
    (corpus,) = scan(tmp_path)
    assert (len(corpus.files), corpus.notes) == (2, ["patients in more than one official split: 00001027"])


@pytest.mark.parametrize(
    ("name", "people"), [("siena-in-tusz-layout", 14), ("chbmit-clips", 14), ("chbmit-onsets", 11)]
)
def test_real_clips_have_the_seizures_of_their_origin(data, name, people):
    with (data / name / "origin.tsv").open() as file:
        times = {
            row["file"]: (row["seizure_start_s"], row["seizure_end_s"]) for row in csv.DictReader(file, delimiter="\t")
        }
    labels = labels_of(data / name)
    expected = {name: [] if "n/a" in pair else [tuple(map(float, pair))] for name, pair in times.items()}
    assert {name: spans(found) for name, found in labels.items()} == expected
    assert len({found.subject for found in labels.values()}) == people
    assert scan(data / name)[0].root.name == name
