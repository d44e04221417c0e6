import tracemalloc

import edfio
import numpy as np
import pytest

from eegflow.core.errors import UsageError
from eegflow.corpora import open_recording, scan
from eegflow.corpora.simulation.write import write_corpus
from tests.corpora.builders import header_of, labels_of, only_labels


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("simulated"))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_default_is_a_varied_corpus_that_says_it_is_simulated(demo):
    (corpus,) = scan(demo)
    labels = list(labels_of(demo).values())
    seizures = [seizure for found in labels for seizure in found.seizures]
    assert (corpus.kind, corpus.notes) == ("tusz", ["these recordings are simulated"])
    assert len({found.subject for found in labels if found.seizures}) == 10
    assert {found.split for found in labels} == {"train", "dev", "eval"}
    assert len({seizure.type for seizure in seizures}) >= 4
    assert len({seizure.onset for seizure in seizures}) == len(seizures)
    assert not any(found.notes for found in labels)
    assert {header_of(file.path).channels[0].sfreq for file in corpus.files} == {250, 256, 400}


def test_other_readers_agree_on_the_files(demo):
    path = next(demo.rglob("*.edf"))
    with open_recording(path) as recording:
        channel = recording.header.channels[3]
        ours = recording.read([3], 0, round(120 * channel.sfreq))[0] * channel.gain + channel.offset
    np.testing.assert_allclose(ours, edfio.read_edf(path).signals[3].data, atol=1e-9)
    with pytest.importorskip("pyedflib").EdfReader(str(path)) as strict:
        np.testing.assert_allclose(ours, strict.readSignal(3), atol=1e-9)


def test_seizures_lie_where_they_are_annotated_but_amplitude_alone_does_not_find_them(demo):
    sizes = {True: [], False: []}
    for relative, labels in labels_of(demo).items():
        with open_recording(demo / relative) as recording:
            sfreq = int(recording.header.channels[0].sfreq)
            windows = recording.read(range(19), 0, 120 * sfreq).reshape(19, 24, -1)
        for index, size in enumerate(np.quantile(windows.std(axis=2), 0.8, axis=0)):
            sizes[any(0 < 5 * index + 2.5 - s.onset < s.duration for s in labels.seizures)].append(size)
    assert 0.65 < np.greater.outer(sizes[True], sizes[False]).mean() < 0.95


def test_a_seed_fixes_the_bytes_and_growing_keeps_the_earlier_files(tmp_path):
    small = contents(write_corpus(tmp_path / "a", 2, 1, 10))
    grown = contents(write_corpus(tmp_path / "b", 3, 2, 10))
    other = contents(write_corpus(tmp_path / "c", 2, 1, 10, seed=1))
    assert small.items() < grown.items()
    assert [path.name for path in small.keys() & other.keys()] == ["SIMULATED.txt"]


def test_a_long_recording_has_few_seizures_and_is_never_held_whole(tmp_path):
    tracemalloc.start()
    write_corpus(tmp_path, 1, 1, 7200, rates=[128])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < next(tmp_path.rglob("*.edf")).stat().st_size / 2
    assert 0 < sum(seizure.duration for seizure in only_labels(tmp_path).seizures) < 0.05 * 7200


def test_a_corpus_without_seizures(tmp_path):
    assert only_labels(write_corpus(tmp_path, 1, 1, 5, seizure_share=0)).seizures == ()


@pytest.mark.parametrize("options", [{"subjects": 0}, {"duration": 1e6}, {"rates": [50]}, {"seizure_share": 0.9}])
def test_wrong_options(tmp_path, options):
    with pytest.raises(UsageError):
        write_corpus(tmp_path, **options)
