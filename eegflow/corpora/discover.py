"""From a path to the corpora at or below it."""

import os
import posixpath
from collections.abc import Iterable
from contextlib import suppress

from upath import UPath

from eegflow.core.errors import BadFileError, EegflowError, UsageError, unknown_choice
from eegflow.corpora import bonn
from eegflow.corpora.bids import Bids, is_copy, is_other_signal
from eegflow.corpora.chbmit import ChbMit
from eegflow.corpora.corpus import Corpus
from eegflow.corpora.files import PathLike, absolute, cause_of, is_local
from eegflow.corpora.lab import Lab
from eegflow.corpora.lab_table import read_entries
from eegflow.corpora.listing import Listing
from eegflow.corpora.siena import Siena
from eegflow.corpora.tusz import Tusz

_READERS: dict[str, type[Corpus]] = {reader.kind: reader for reader in (Bids, Tusz, ChbMit, Siena, bonn.Bonn, Lab)}
_DEEPEST_LAYOUT = 7


class NoRecordingsError(UsageError):
    """A folder is empty so far."""


def scan(
    source: PathLike, corpus: str = "auto", annotations: PathLike | None = None, roots: Iterable[PathLike] = ()
) -> list[Corpus]:
    """Find the recordings of a corpus, a part of one, or a folder above several, without opening any.

    `annotations` is a table of seizures, which overrides a corpus's own for the files that it names. `roots` are
    those of sources known already: no layout shows the root of a lab's folder, so a file inside one keeps it.
    """
    if corpus != "auto" and corpus not in _READERS:
        raise unknown_choice("corpus", corpus, ["auto", *_READERS])
    path = _existing(source)
    listing, top = Listing(path), _place(path)
    is_file = not path.is_dir()
    places = _signal_files(listing, path, is_file)
    known = {_place(root) for root in map(absolute, roots) if is_local(root) == is_local(path)}
    folder, unreadable = posixpath.dirname(top) if is_file else top, dict(listing.unreadable)
    notes = [f"a folder was left out: {place}: {cause}" for place, cause in unreadable.items()]
    groups = _grouped(places, corpus, folder, known)
    bids_roots = {root for root, kind in groups if kind == Bids.kind}
    for is_unwanted, why in (
        (is_copy, "in derivatives and sourcedata were left out: they repeat the same people"),
        (is_other_signal, "of ECG, EMG, EOG or movement were left out"),
    ):
        if bids_roots and (unwanted := {place for place in places if is_unwanted(place, bids_roots)}):
            notes.append(f"{len(unwanted)} files {why}")
            places = [place for place in places if place not in unwanted]
            groups = _grouped(places, corpus, folder, known)
    if not groups:
        raise UsageError(f"{path}: no file here is named as those of {corpus} are; try --corpus auto")
    if left_out := len(places) - sum(map(len, groups.values())):
        notes.append(f"{left_out} signal files were left out, since they are not named as those of {corpus} are")
    # A table's names and the spelling of subjects must mean in a part of a lab's folder what they mean in the whole.
    above = {root for root in known if top.startswith(root + "/")}
    parts = {root: set(found) for (root, kind), found in groups.items() if kind == Lab.kind and root in above}
    for root, part in parts.items():
        with suppress(BadFileError):
            whole = _grouped(list(listing.walk(root, _is_signal_file)), corpus, root, known)
            groups[root, Lab.kind] = list(part.union(whole.get((root, Lab.kind), ())))
    corpora = [_READERS[kind](listing, root, found) for (root, kind), found in sorted(groups.items())]
    if annotations is not None:
        _apply_table(annotations, corpora, notes)
    corpora[0].notes += notes
    corpora[0].unreadable = unreadable
    for found in corpora:
        found.notes += found.remarks()
        if isinstance(found, Lab) and (part := parts.get(_place(found.root), set())):
            found.narrow(part)
    return corpora


def _signal_files(listing: Listing, path: UPath, is_file: bool) -> list[str]:
    top = _place(path)
    try:
        places = [top] if is_file else list(listing.walk(top, _is_signal_file))
    except BadFileError as error:
        raise UsageError(str(error)) from error
    # Beside EDF files, S001.txt is a report on subject 1, not a segment of the Bonn set.
    with_edf = {posixpath.dirname(place) for place in places if not place.lower().endswith(".txt")}
    places = [
        place for place in places if not (place.lower().endswith(".txt") and posixpath.dirname(place) in with_edf)
    ]
    if not any(_is_signal_file(posixpath.basename(place)) for place in places):
        fault, what = (UsageError, "not a recording") if is_file else (NoRecordingsError, "no recordings here")
        raise fault(f"{path}: {what}; eegflow reads .edf and .bdf files, and the Bonn set's text files")
    return places


def _is_signal_file(name: str) -> bool:
    return name.lower().endswith((".edf", ".bdf")) or bool(bonn.NAME.fullmatch(name))


def _existing(given: PathLike) -> UPath:
    if not str(given):
        raise UsageError("the path is empty")
    try:
        path = absolute(given)
        if is_local(path):
            os.lstat(path.path)
        else:
            path.fs.invalidate_cache()
            path.fs.info(path.path)
    except UsageError:  # its message leaves out the path on purpose
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise UsageError(f"{given}: no such file or folder") from None
    except (OSError, ValueError, ImportError) as error:
        raise UsageError(f"{given}: {cause_of(error)}") from error
    except Exception as error:  # remote file systems raise classes of their own
        raise EegflowError(f"{given}: {cause_of(error)}") from error
    return path


def _place(path: UPath) -> str:
    return path.as_posix() if is_local(path) else "/" + path.path.strip("/")


def _grouped(places: list[str], corpus: str, folder: str, known: set[str]) -> dict[tuple[str, str], list[str]]:
    """The files of each root and kind."""
    readers = list(_READERS.values()) if corpus == "auto" else [_READERS[corpus]]
    groups: dict[tuple[str, str], list[str]] = {}
    for place in places:
        parts = place.split("/")
        name, *folders = (part.lower() for part in reversed(parts[1:][-_DEEPEST_LAYOUT - 1 :]))
        for reader in readers:
            if reader is Lab and not name.endswith(".txt"):
                root = _nearest(parts, known) or folder
            elif (levels := reader.levels(folders, name)) is not None:
                root = "/".join(parts[: -levels - 1]) or "/"
            else:
                continue
            groups.setdefault((root, reader.kind), []).append(place)
            break
    return groups


def _nearest(parts: list[str], known: set[str]) -> str | None:
    above = ("/".join(parts[:depth]) for depth in range(len(parts) - 1, 1, -1))
    return next((root for root in above if root in known), None) if known else None


def _apply_table(annotations: PathLike, corpora: list[Corpus], notes: list[str]) -> None:
    try:
        entries = read_entries(_existing(annotations), [file for found in corpora for file in found.files], notes)
    except BadFileError as error:
        raise UsageError(str(error)) from error
    for found in corpora:
        found.entries = {file.relative: entries[file] for file in found.files if file in entries}
