"""Reading the samples of one recording: EDF, EDF+, BDF and the text of the Bonn set here, any other through MNE."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.paths import PathLike, as_path
from eegflow.core.recording import Channel, Header, Segment
from eegflow.corpora.files.read import ByteFile, quoted, read_lines
from eegflow.corpora.formats.edf_annotations import read_timeline
from eegflow.corpora.formats.edf_header import read_layout
from eegflow.corpora.formats.mne_formats import FORMATS
from eegflow.corpora.formats.mne_reader import open_with_mne
from eegflow.corpora.formats.names import HALVES, PACKED, UNREAD, suffix_of
from eegflow.corpora.formats.signal_file import SignalFile, check_range

_BLOCK_BYTES = 2 << 20  # small enough to be taken apart while it is still in the processor's cache
_REMOTE_BLOCK_BYTES = 16 << 20
_BONN_RATE = 173.61
_BONN_SAMPLES = 4096  # the publisher's figure; the files hold one more
_NOT_A_SAMPLE = re.compile(r'^(?![ \t"]*+([-+]?[0-9]{1,9}([.,]0*+)?)?[ \t";]*+$)', re.MULTILINE)


@contextmanager
def open_recording(path: PathLike) -> Iterator[SignalFile]:
    """Open a signal file. Any fault in it raises BadFileError."""
    path = as_path(path)
    suffix = suffix_of(path.name)
    if suffix == ".txt":
        yield _TextRecording(path)
    elif suffix in FORMATS:
        with open_with_mne(path) as recording:
            yield recording
    elif suffix in UNREAD:
        raise BadFileError(path, f"eegflow does not read {UNREAD[suffix]} files; export the recording as EDF")
    elif suffix in HALVES:
        raise BadFileError(path, f"it is part of a recording whose {HALVES[suffix]} file is missing")
    elif suffix == ".json":
        raise BadFileError(path, "the recording that it describes is missing")
    elif suffix in PACKED:
        raise BadFileError(path, "it is compressed; unpack it first")
    else:
        with ByteFile(path) as file:
            yield _EdfRecording(file)


class _EdfRecording(SignalFile):
    def __init__(self, file: ByteFile) -> None:
        self._file, self.files = file, [file.path]
        self._layout = read_layout(file)
        self._dtype = "int16" if self._layout.sample_bytes == 2 else "int32"

    @cached_property
    def header(self) -> Header:
        """Made on first use, since the annotations of EDF+ lie in every record and a slice does not need them."""
        layout = self._layout
        notes = list(layout.notes)
        timeline = read_timeline(self._file, layout, notes)
        start = clock = None
        if layout.clock is not None:
            moment = datetime.combine(layout.day or date(2000, 1, 1), layout.clock)
            moment += timedelta(seconds=timeline.first_record)
            start, clock = moment if layout.day else None, moment.time()
        return Header(layout.channels, timeline.segments, self._dtype, start, clock, timeline.seizures, tuple(notes))

    def read(self, channel_indices: Sequence[int], start: int, stop: int) -> NDArray[np.signedinteger]:
        layout = self._layout
        slots = [layout.slots[index] for index in channel_indices]
        if len({slot.samples for slot in slots}) > 1:
            raise ValueError("channels of different rates cannot be read together")
        if not slots:
            return np.empty((0, stop - start), self._dtype)
        samples = slots[0].samples
        if stop > layout.records * samples:  # the caller's header is of a longer file
            raise BadFileError(self._file.path, f"the file ends at sample {layout.records * samples}, before {stop}")
        check_range(start, stop, layout.records * samples)
        out = np.empty((len(slots), stop - start), self._dtype)
        offsets = [slot.offset for slot in slots]
        step = (_BLOCK_BYTES if self._file.is_local else _REMOTE_BLOCK_BYTES) // layout.record_bytes
        position = start
        while position < stop:
            record, within = divmod(position, samples)
            whole = 0 if within else min(step, (stop - position) // samples)
            count = whole * samples or min(samples - within, stop - position)
            target = out[:, position - start : position - start + count]
            if step:
                self._copy(target, offsets, record, whole or 1, within)
            else:  # records too large to hold: fetch each channel's part alone
                for row, offset in enumerate(offsets):
                    self._copy(target[row : row + 1], [offset], record, 1, within)
            position += count
        return out

    def _copy(self, target: NDArray, offsets: list[int], record: int, records: int, within: int) -> None:
        """Fill each row of `target` with equal parts of `records` records, from `within` samples after its offset."""
        layout, size = self._layout, self._layout.sample_bytes
        each, lowest = target.shape[1] // records, min(offsets)
        position = layout.header_bytes + record * layout.record_bytes + (lowest + within) * size
        width = (max(offsets) - lowest + each) * size
        if size == 2:
            block = self._file.read_rows(position, width, layout.record_bytes, records).view("<i2")
        else:  # take each 24-bit sample with the byte before it, which the shift then drops
            rows = self._file.read_rows(position - 1, width + 1, layout.record_bytes, records)
            block = np.lib.stride_tricks.sliding_window_view(rows, 4, axis=1)[:, ::3].view("<i4")[..., 0]
        for row, offset in zip(target, offsets, strict=True):
            row.reshape(records, each)[:] = block[:, offset - lowest : offset - lowest + each]
        if size == 3:
            target >>= 8


class _TextRecording(SignalFile):
    """One integer a line, in µV."""

    def __init__(self, path: UPath) -> None:
        self.files = [path]
        lines = read_lines(path)
        text = "\n".join(lines)
        if fault := _NOT_A_SAMPLE.search(text):
            number = text.count("\n", 0, fault.start())
            raise BadFileError(path, f"line {number + 1}: {quoted(lines[number].strip())} is not a whole number")
        values = np.array(re.sub(r'[.,]0*|[";]', "", text).split(), np.int32)
        if not len(values):
            raise BadFileError(path, "the file holds no samples")
        self._values = values.astype(np.int16) if np.abs(values).max() < 2**15 else values

    @cached_property
    def header(self) -> Header:
        # Values pass 12 bits on both sides, so the converter's limits are unknown.
        bounds, count = np.iinfo(self._values.dtype), len(self._values)
        channel = Channel("EEG", _BONN_RATE, 1.0, 0.0, "uV", int(bounds.min), int(bounds.max))
        notes = (f"the file is cut short: it holds {count} samples",) if count < _BONN_SAMPLES else ()
        return Header((channel,), (Segment(0.0, count / _BONN_RATE),), self._values.dtype.name, notes=notes)

    def read(self, channel_indices: Sequence[int], start: int, stop: int) -> NDArray[np.signedinteger]:
        check_range(start, stop, len(self._values))
        return self._values[np.newaxis, start:stop][list(channel_indices)]
