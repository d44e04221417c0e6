"""Event files, as SzCORE's tables and as EDF+: where a recording's belong, and what they hold."""

import os
import re
from collections import Counter
from collections.abc import Sequence

from upath import UPath

from eegflow.core.errors import UsageError
from eegflow.core.paths import PathLike, as_path, is_local
from eegflow.core.recording import Header
from eegflow.corpora import SourceFile
from eegflow.corpora.formats.names import FOLDERS, stem_of
from eegflow.report.review.contents import Event

COLUMNS = "onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"
ENDING = "_events.tsv"
EDF_ENDING = "_annotations.edf"  # in place of an event file's ".tsv"


def located(given: PathLike) -> UPath:
    """A source in the one spelling that its files' paths then begin with. A file that is a link keeps its own name."""
    if not str(given):
        raise UsageError("the path is empty")
    if not is_local(path := as_path(given)):
        return path
    path = UPath(os.path.expanduser(path.path if path.protocol else str(path)))
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def is_folder(path: UPath) -> bool:
    """Not so one recording that its format keeps as a folder."""
    return path.is_dir() and not path.name.lower().endswith(FOLDERS)


def path_from(source: UPath, path: UPath) -> str:
    return path.path.removeprefix((source if is_folder(source) else source.parent).path.rstrip("/") + "/")


def usual_name(path: str) -> str:
    return re.sub(r"_i?eeg$", "", stem_of(path)) + ENDING


def event_file_names(files: Sequence[SourceFile], source: UPath) -> list[str]:
    """Each file's path from the `located` source, with `_events.tsv` for `_eeg.edf`, `_ieeg.edf` or the extension."""
    paths = [path_from(source, file.path) for file in files]
    short = list(map(usual_name, paths))
    taken = Counter(name.casefold() for name in short)  # a.edf and a.bdf; some disks ignore case
    return [name if taken[name.casefold()] == 1 else path + ENDING for name, path in zip(short, paths, strict=True)]


def event_file(events: Sequence[Event], header: Header) -> bytes:
    """A recording without any event has one row of background."""
    rows = [(e.start, e.stop - e.start, "sz", f"{e.confidence:.2f}", _cell(",".join(e.channels))) for e in events]
    moment, end = f"{header.start:%Y-%m-%d %H:%M:%S}" if header.start else "n/a", header.duration
    lines = [
        f"{onset:.2f}\t{duration:.2f}\t{kind}\t{confidence}\t{channels}\t{moment}\t{end:.2f}"
        for onset, duration, kind, confidence, channels in rows or [(0, end, "bckg", "n/a", "n/a")]
    ]
    return "\n".join(["\t".join(COLUMNS), *lines, ""]).encode()


def _cell(text: str) -> str:
    """Channels' names come from the file, and must neither break the row nor run in a spreadsheet."""
    return re.sub(r"^(?=[=+@-])", "'", " ".join(text.replace('"', "'").split())) or "n/a"


def annotation_file(events: Sequence[Event], header: Header) -> bytes:
    """EDF+ with annotations only, which starts when the recording does."""
    import edfio

    marks = [
        edfio.EdfAnnotation(
            e.start, round(e.stop - e.start, 2), f"seizure detection {e.confidence:.2f} {_cell(','.join(e.channels))}"
        )
        for e in events
    ]
    start = header.start if header.start and 1985 <= header.start.year <= 2084 else None  # all that EDF can say
    recording = edfio.Recording(startdate=start and start.date(), equipment_code="eegflow")
    marks = marks or [edfio.EdfAnnotation(0, None, "no detection")]
    return edfio.Edf([], recording=recording, starttime=header.clock, annotations=marks).to_bytes()
