"""Reading the samples of every format but EDF, through MNE."""

import re
import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path

import numpy as np
from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.paths import cause_of
from eegflow.core.recording import Channel, Header
from eegflow.corpora.files import limits
from eegflow.corpora.formats.companions import gathered
from eegflow.corpora.formats.mne_formats import FORMATS, FormatError, Opened, is_voltage
from eegflow.corpora.formats.mne_timeline import read_timeline
from eegflow.corpora.formats.names import suffix_of
from eegflow.corpora.formats.signal_file import SignalFile, check_range
from eegflow.corpora.units import microvolts_in, unit_notes

NO_LIMIT = 2**62  # floats do not clip
_BLOCK_SAMPLES = 2**19  # over all channels
_TYPES = {name: name.upper() for name in ("seeg", "ecog", "dbs", "ecg", "eog", "emg", "resp", "gsr", "misc")}
_NOT_ELECTRIC = ("stim", "mag", "grad", "ref_meg", "chpi", "ias", "syst", "exci")
_LIBRARIES = re.compile(r"\b(antio|curryreader|pymef|mffpy|pymatreader|h5py|defusedxml|neo)\b")
_QUOTED = re.compile(r"""(?<!\w)b?(['"]).*?\1""")  # text from the file, which may name the patient
_IN_BIDS = re.compile(r"sub-[^_]+_(.+_)?i?eeg\.")


@contextmanager
def open_with_mne(path: UPath) -> Iterator[SignalFile]:
    with ExitStack() as stack:
        with _faults(path, None):
            local, files = stack.enter_context(gathered(path))
        with _faults(path, local):
            if local.is_file() and not local.stat().st_size:
                raise FormatError("the file is empty")
            recording = _MneRecording(path, local, files)
        yield recording


@contextmanager
def _faults(path: UPath, local: Path | None) -> Iterator[None]:
    try:
        yield
    except BadFileError:
        raise
    except FormatError as error:
        raise BadFileError(path, str(error)) from error
    except Exception as error:  # a damaged file makes MNE raise anything
        name, said = FORMATS[suffix_of(path.name)][0], " ".join(str(error).split())
        if isinstance(error, ImportError | RuntimeError) and (library := _LIBRARIES.search(said)):
            raise BadFileError(path, f"reading {name} needs a library: pip install {library[0]}") from error
        if local is None:
            raise BadFileError(path, cause_of(error)) from error
        said = _QUOTED.sub("...", said.replace(f"{local.parent}/", ""))[:200] or type(error).__name__
        raise BadFileError(path, f"it cannot be read as {name}: {said}") from error


class _MneRecording(SignalFile):
    def __init__(self, path: UPath, local: Path, files: list[UPath]) -> None:
        self._path, self._local, self._lock, self.files = path, local, threading.Lock(), files
        opened = FORMATS[suffix_of(path.name)][1](local)
        self._raw = raw = opened.raw
        own = {file.resolve() for file in (local.parent, *local.parent.rglob("*"))}
        if any(name is not None and Path(name).resolve() not in own for name in raw.filenames):
            raise FormatError("it names a file of samples outside its folder")
        sfreq, notes = _rate(raw.info["sfreq"]), opened.notes
        self._picks = [index for index, kind in enumerate(raw.get_channel_types()) if kind not in _NOT_ELECTRIC]
        if not 0 < len(self._picks) <= limits.SIGNALS:
            raise FormatError(f"it has {len(self._picks)} electrical signals; it must have 1 to {limits.SIGNALS}")
        self._steps, self._shifts = (np.broadcast_to(x, len(raw.ch_names)) for x in (opened.steps, opened.shifts))
        channels = self._channels(opened, sfreq)
        # The events of BIDS count samples, whatever the clock did between them.
        self._stretches, segments, seizures = read_timeline(opened, sfreq, not _IN_BIDS.match(path.name), notes)
        self._bounds = [0, *accumulate(stretch.stop - stretch.first for stretch in self._stretches)]
        start = _start(opened)
        notes += unit_notes(channels)
        clock = start.time() if start else None
        self._header = Header(channels, segments, opened.dtype, start, clock, seizures, tuple(notes))

    @property
    def header(self) -> Header:
        return self._header

    def read(self, channel_indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        if stop > self._bounds[-1]:  # the caller's header is of a longer file
            raise BadFileError(self._path, f"the file ends at sample {self._bounds[-1]}, before {stop}")
        check_range(start, stop, self._bounds[-1])
        out = np.empty((len(channel_indices), stop - start), self._header.dtype)
        picks, rows = np.unique([self._picks[index] for index in channel_indices], return_inverse=True)
        position = start
        while position < stop and len(picks):
            # One stretch at a time: MNE misreads a range that crosses two blocks of a Nihon Kohden file.
            number = bisect_right(self._bounds, position) - 1
            end = min(stop, self._bounds[number + 1], position + _BLOCK_SAMPLES // len(picks))
            first = self._stretches[number].first + position - self._bounds[number]
            with self._lock, _faults(self._path, self._local):
                out[:, position - start : end - start] = self._stored(picks, first, first + end - position)[rows]
            position = end
        return out

    def _stored(self, picks: np.ndarray, first: int, stop: int) -> np.ndarray:
        """The file's own numbers, got back from MNE's. The check holds any version of MNE to what we assume of it."""
        values = self._raw.get_data(picks, start=first, stop=stop, verbose="error")
        values -= self._shifts[picks, None]
        values /= self._steps[picks, None]
        if self._header.dtype == "float64":
            return values
        whole = self._header.dtype.startswith("int")
        with np.errstate(all="ignore"):
            stored = (np.rint(values) if whole else values).astype(self._header.dtype)
            differs = (np.abs(stored - values) > (1e-3 if whole else 1e-12 * np.abs(values))).any()
        if differs:
            raise FormatError(f"its samples are not {self._header.dtype}, as its header says; export it as EDF or FIF")
        return stored

    def _channels(self, opened: Opened, sfreq: float) -> tuple[Channel, ...]:
        info, kinds, channels = self._raw.info, self._raw.get_channel_types(), []
        limit = np.iinfo(opened.dtype).max if opened.dtype.startswith("int") else NO_LIMIT
        for index in self._picks:
            described = info["chs"][index]
            unit = opened.units[index] if opened.units else "uV" if is_voltage(described) else ""
            factor = microvolts_in(unit)
            scale = opened.scales[index] if opened.scales is not None else factor * 1e-6 if factor else 1.0
            gain, offset = (float(f"{x[index] / scale * (factor or 1):.15g}") for x in (self._steps, self._shifts))
            if not (1e-30 < abs(gain) < 1e30):
                raise FormatError(f"the scale of signal {index + 1} is zero or unreadable")
            label = "".join(c if c.isprintable() else " " for c in described["ch_name"]).strip()
            kind = _TYPES.get(kinds[index], "") if opened.has_types else ""
            about = kind, described["ch_name"] in info["bads"], factor or 1.0
            channels.append(Channel(label, sfreq, gain, offset, "uV" if factor else unit, -limit - 1, limit, *about))
        return tuple(channels)


def _rate(stated: float) -> float:
    """BrainVision rounds the time between samples, so that 512 Hz comes out as 511.9987."""
    if not limits.LOWEST_RATE <= stated <= limits.HIGHEST_RATE:
        raise FormatError(f"a rate of {stated:g} Hz is outside the limits")
    return float(round(stated)) if abs(stated - round(stated)) < 5e-6 * stated else float(f"{stated:.7g}")


def _start(opened: Opened) -> datetime | None:
    """On the clock of the place of recording, as in EDF."""
    info, start = opened.raw.info, opened.start
    if start is None and info["meas_date"] is not None:
        start = info["meas_date"].replace(tzinfo=None) + timedelta(seconds=opened.raw.first_time)
        if zone := re.fullmatch(r"([-+])(\d\d):?(\d\d)", info.get("utc_offset") or ""):
            start += int(f"{zone[1]}1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))
    return start if start and 1800 <= start.year <= 2200 and start != datetime(1970, 1, 1) else None
