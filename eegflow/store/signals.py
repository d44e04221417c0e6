"""Stored signals: a file's own integers, as one (channel, time) array for each of its rates."""

import re
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from eegflow.core.errors import DamagedStoreError, EegflowError
from eegflow.core.recording import Header, Reader
from eegflow.store.arrays import METADATA, StoredArray, describe_array, describe_group, parse_group
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION
from eegflow.store.workspace import Workspace

SAMPLES_PER_CHUNK = 2**21  # over all channels: about five minutes of a scalp EEG


def channels_by_rate(header: Header) -> dict[float, list[int]]:
    groups = defaultdict(list)
    for index, channel in enumerate(header.channels):
        groups[channel.sfreq].append(index)
    return dict(groups)


def main_channels(header: Header) -> list[int]:
    """The voltages of the rate that most of them have; in a file without a voltage, its commonest signals."""
    groups = list(channels_by_rate(header).values())
    voltages = max(([index for index in group if header.channels[index].unit == "uV"] for group in groups), key=len)
    return voltages or max(groups, key=len)


def n_samples(header: Header, sfreq: float) -> int:
    return sum(round(segment.duration * sfreq) for segment in header.segments)


def slices(header: Header, samples_per_slice: int = SAMPLES_PER_CHUNK) -> Iterator[tuple[list[int], int, int]]:
    """Arguments for a reader that together cover a whole recording, each small enough for memory."""
    for sfreq, channels in channels_by_rate(header).items():
        total, width = n_samples(header, sfreq), _width(len(channels), samples_per_slice)
        for start in range(0, total, width):
            yield channels, start, min(start + width, total)


def signal_names(workspace: Workspace) -> set[str]:
    """Those that `write_signal` gave, and nothing that a user has put among them."""
    return {name for name in workspace.signals.names() if re.fullmatch(r"[0-9a-f]{32}\.zarr", name)}


def write_signal(workspace: Workspace, header: Header, read: Reader, samples_per_chunk: int = SAMPLES_PER_CHUNK) -> str:
    """Store a recording under a new name, which no other attempt shares, and return that name."""
    name = f"{uuid.uuid4().hex}.zarr"
    folder = workspace.signals / name
    described, arrays = {}, {}
    for number, (sfreq, channels) in enumerate(channels_by_rate(header).items()):
        total = n_samples(header, sfreq)
        described[f"rate{number}"] = metadata = describe_array(
            {
                f"channel{number}": (len(channels), len(channels)),
                f"time{number}": (total, min(total, _width(len(channels), samples_per_chunk))),
            },
            header.dtype,
            0,
            channels=[vars(header.channels[index]) for index in channels],
        )
        arrays[channels[0]] = StoredArray(folder / f"rate{number}", metadata)
    try:
        for channels, start, stop in slices(header, samples_per_chunk):
            arrays[channels[0]][:, start:stop] = read(channels, start, stop)
    except (EegflowError, OSError):
        with suppress(OSError):
            workspace.signals.delete(name)
        raise
    for array in arrays.values():
        array.write_metadata()
    attributes = {FORMAT_KEY: FORMAT_VERSION, "segments": [vars(segment) for segment in header.segments]}
    folder.create(METADATA, describe_group(attributes, described))
    return name


class StoredSignal:
    """Reads like a source file. It keeps the chunks that it read last, since successive reads mostly share them."""

    def __init__(self, workspace: Workspace, name: str, header: Header) -> None:
        folder = workspace.signals / name
        rates = {f"rate{number}": channels for number, channels in enumerate(channels_by_rate(header).values())}
        try:
            _, described = parse_group(folder.read(METADATA), folder.url, rates)
        except FileNotFoundError:
            raise DamagedStoreError(f"{folder.url}: the stored signal is missing") from None
        self._places: dict[int, tuple[StoredArray, int]] = {}
        for rate, channels in rates.items():
            array = StoredArray(folder / rate, described[rate])
            self._places |= {channel: (array, row) for row, channel in enumerate(channels)}
        self._kept: dict[StoredArray, dict[int, np.ndarray]] = {}

    def read(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        array = self._places[channels[0]][0]
        rows, width = [self._places[channel][1] for channel in channels], array.chunks[1]
        kept, needed = self._kept.get(array, {}), {}
        out = np.empty((len(rows), stop - start), array.dtype)
        for first in range(start - start % width, stop, width):
            chunk = needed[first] = kept[first] if first in kept else array[:, first : first + width]
            low, high = max(start, first), min(stop, first + width)
            for place, row in enumerate(rows):
                out[place, low - start : high - start] = chunk[row, low - first : high - first]
        self._kept[array] = needed
        return out

    def chunk_width(self, channel: int) -> int:
        return self._places[channel][0].chunks[1]


def _width(n_channels: int, samples: int) -> int:
    """A power of two, which bit shuffling likes."""
    return 1 << max(1, samples // n_channels).bit_length() - 1
