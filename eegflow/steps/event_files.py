"""SzCORE event files: where a recording's belongs, and what it holds."""

import os
import posixpath
from collections import Counter
from collections.abc import Iterable, Sequence

from upath import UPath

from eegflow.core.errors import UsageError
from eegflow.core.recording import Header
from eegflow.corpora import SourceFile
from eegflow.corpora.files import PathLike, as_path, is_local

COLUMNS = "onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"
ENDING = "_events.tsv"


def located(given: PathLike) -> UPath:
    """A source in the one spelling that its files' paths then begin with. A file that is a link keeps its own name."""
    if not str(given):
        raise UsageError("the path is empty")
    if not is_local(path := as_path(given)):
        return path
    path = UPath(os.path.expanduser(path.path if path.protocol else str(path)))
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def event_file_names(files: Sequence[SourceFile], source: UPath) -> list[str]:
    """Each file's path from the `located` source, with `_events.tsv` for `_eeg.edf` or for the extension."""
    top = (source if source.is_dir() else source.parent).path.rstrip("/") + "/"
    paths = [file.path.path.removeprefix(top) for file in files]
    short = [posixpath.splitext(path)[0].removesuffix("_eeg") + ENDING for path in paths]
    taken = Counter(name.casefold() for name in short)  # a.edf and a.bdf; some disks ignore case
    return [name if taken[name.casefold()] == 1 else path + ENDING for name, path in zip(short, paths, strict=True)]


def event_file(detections: Iterable[tuple[float, float, float]], header: Header) -> bytes:
    """From each detection's start, stop and confidence. A recording without any has one row of background."""
    end = header.duration
    spans = [(round(start, 2), round(min(stop, end), 2), confidence) for start, stop, confidence in detections]
    rows = [(start, stop - start, "sz", f"{confidence:.2f}") for start, stop, confidence in spans if stop > start]
    moment = f"{header.start:%Y-%m-%d %H:%M:%S}" if header.start else "n/a"
    lines = [
        f"{onset:.2f}\t{duration:.2f}\t{kind}\t{confidence}\tn/a\t{moment}\t{end:.2f}"
        for onset, duration, kind, confidence in rows or [(0, end, "bckg", "n/a")]
    ]
    return "\n".join(["\t".join(COLUMNS), *lines, ""]).encode()
