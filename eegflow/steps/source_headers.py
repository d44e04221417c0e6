"""The headers of recordings that a model reads where they lie, without a workspace."""

import logging
from collections.abc import Sequence

from distributed import Client
from upath import UPath

from eegflow.cluster.tasks import map_files
from eegflow.core.errors import BadFileError
from eegflow.core.recording import Header
from eegflow.corpora import Corpus, open_recording
from eegflow.corpora.formats.corrections import corrected
from eegflow.corpora.formats.edf_header import ONLY_ANNOTATIONS
from eegflow.steps.amplitude import IMPLAUSIBLE, WAY_OUT, amplitude_notes, measure_spreads

Notes = dict[str, list[str]]  # each with the recordings that it is about
OFF_SCALE = f"{IMPLAUSIBLE}, so the model's verdict cannot be trusted; {WAY_OUT}"

log = logging.getLogger(__name__)


def read_headers(client: Client, corpora: Sequence[Corpus]) -> tuple[dict[UPath, Header], dict[str, str], Notes]:
    """Each as its corpus and the user's table correct it; what cannot be read, with the cause; and what is doubtful."""
    files = {file.path: (corpus, file) for corpus in corpora for file in corpus.files}
    headers, skipped = {}, {place: cause for corpus in corpora for place, cause in corpus.unreadable.items()}
    off_scale = []
    for path, probed in map_files(client, _probe, list(files), [0] * len(files)):
        corpus, file = files[path]
        try:
            if isinstance(probed, BadFileError):
                raise probed
            header, spreads = probed
            headers[path] = corrected(header, corpus.corrections(file, header, []), corpus.start(file, header))
            if amplitude_notes(headers[path], spreads):
                off_scale.append(str(path))
        except BadFileError as error:
            if error.cause != ONLY_ANNOTATIONS:
                skipped[str(path)] = error.cause
    notes = {OFF_SCALE: sorted(off_scale)} if off_scale else {}
    return dict(sorted(headers.items(), key=lambda item: str(item[0]))), skipped, notes


def log_notes(notes: Notes) -> None:
    for note, paths in notes.items():
        log.warning("%s%s: %s", paths[0], f" and {len(paths) - 1} more" * (len(paths) > 1), note)


def _probe(path: UPath) -> tuple[Header, bytes] | BadFileError:
    try:
        with open_recording(path) as recording:
            return recording.header, measure_spreads(recording.header, recording.read).tobytes()
    except BadFileError as error:
        return error
