"""From a path to the corpora at or below it."""

import os
import posixpath
from collections.abc import Iterable
from contextlib import suppress

from upath import UPath

from eegflow.core.errors import BadFileError, EegflowError, UsageError, unknown_choice
from eegflow.core.paths import PathLike, absolute, cause_of, is_local
from eegflow.core.text import some
from eegflow.corpora import bonn
from eegflow.corpora.annotations.channels import ChannelTable
from eegflow.corpora.annotations.keys import subject_key
from eegflow.corpora.annotations.user_table import read_entries
from eegflow.corpora.base import Corpus
from eegflow.corpora.bids import Bids
from eegflow.corpora.bids_roots import described_root, unwanted
from eegflow.corpora.chbmit import ChbMit
from eegflow.corpora.files.listing import Listing, place_of
from eegflow.corpora.formats.names import FOLDERS, FORMATS_READ, may_be_recording, recordings_among, stem_of
from eegflow.corpora.lab import Lab
from eegflow.corpora.people import people_of
from eegflow.corpora.siena import Siena
from eegflow.corpora.tusz import Tusz

_READERS: dict[str, type[Corpus]] = {reader.kind: reader for reader in (Bids, Tusz, ChbMit, Siena, bonn.Bonn, Lab)}
_DEEPEST_LAYOUT = 7


class NoRecordingsError(UsageError):
    """A folder is empty so far."""


def scan(
    source: PathLike,
    corpus: str = "auto",
    annotations: PathLike | None = None,
    roots: Iterable[PathLike] = (),
    channels: PathLike | None = None,
    movable: Iterable[PathLike] = (),
) -> list[Corpus]:
    """Find the recordings of a corpus, a part of one, or a folder above several, without opening any.

    `annotations` is a table of seizures, which overrides a corpus's own for the files that it names. `roots` are
    those of sources known already: no layout shows the root of a lab's folder, so a file inside one keeps it.
    `channels` is a table of corrections to channels. `movable` are known roots below the source, each of which
    keeps its files only if they have the same people either way.
    """
    if corpus != "auto" and corpus not in _READERS:
        raise unknown_choice("corpus", corpus, ["auto", *_READERS])
    path = _existing(source)
    listing, top = Listing(path), place_of(path)
    is_file = not path.is_dir() or path.name.lower().endswith(FOLDERS)
    passed_over: list[str] = []
    places = _signal_files(listing, path, is_file, passed_over)
    known = {place_of(root) for root in map(absolute, roots) if is_local(root) == is_local(path)}
    folder, unreadable = posixpath.dirname(top) if is_file else top, dict(listing.unreadable)
    notes = [f"a folder was left out: {place}: {cause}" for place, cause in unreadable.items()]
    if names := [place.removeprefix(f"{folder}/") for place in passed_over]:
        notes.append(f"left out, although they may be recordings; ingest one by name to try it: {some(names)}")
    groups = _grouped(listing, places, corpus, folder, known)
    left_out: set[str] = set()
    for files, why in unwanted(
        listing, top, places, {root: found for (root, kind), found in groups.items() if kind == Bids.kind}
    ):
        notes += [f"{len(files)} files {why}"] if files else []
        left_out |= files
    if left_out:
        places = [place for place in places if place not in left_out]
        groups = _grouped(listing, places, corpus, folder, known)
    if kept := _with_the_same_people({place_of(absolute(root)) for root in movable}, groups):
        known |= kept
        groups = _grouped(listing, places, corpus, folder, known)
    if not groups:
        raise UsageError(f"{path}: no file here is named as those of {corpus} are; try --corpus auto")
    if others := len(places) - sum(map(len, groups.values())):
        notes.append(f"{others} signal files were left out, since they are not named as those of {corpus} are")
    # A table's names and the spelling of subjects must mean in a part of a lab's folder what they mean in the whole.
    above = {root for root in known if top.startswith(root + "/")}
    parts = {root: set(found) for (root, kind), found in groups.items() if kind == Lab.kind and root in above}
    labs = {key: found for key, found in groups.items() if key[1] == Lab.kind}
    for root, part in parts.items():
        with suppress(BadFileError):
            whole = _grouped(listing, _recordings(listing, listing.walk(root, _is_wanted), []), corpus, root, known)
            labs |= {key: found for key, found in whole.items() if key[1] == Lab.kind}
            groups[root, Lab.kind] = list(part.union(whole.get((root, Lab.kind), ())))
    corpora = [_READERS[kind](listing, root, found) for (root, kind), found in sorted(groups.items())]
    for lab in corpora:
        if isinstance(lab, Lab):
            root = place_of(lab.root)
            lab.beside = {
                name
                for (other, _), found in labs.items()
                if other.startswith(f"{root}/")
                for name in _folders(found, root)
            }
    if annotations is not None:
        _apply_table(annotations, corpora, notes)
    if channels is not None:
        _apply_channel_table(channels, corpora)
    corpora[0].notes += notes
    corpora[0].unreadable = unreadable
    corpora[0].left_out = {str(listing.path(place)) for place in left_out}
    for found in corpora:
        found.notes += found.remarks()
        if isinstance(found, Lab) and (part := parts.get(place_of(found.root), set())):
            found.narrow(part)
    return corpora


def _signal_files(listing: Listing, path: UPath, is_file: bool, passed_over: list[str]) -> list[str]:
    top = place_of(path)
    try:
        if is_file:
            places = [top] if top.lower().endswith(FOLDERS) else _recordings(listing, filter(_is_wanted, [top]), [])
        else:
            places = _recordings(listing, listing.walk(top, _is_wanted), passed_over)
    except BadFileError as error:
        raise UsageError(str(error)) from error
    if not places:
        fault, what = (UsageError, "not a recording") if is_file else (NoRecordingsError, "no recordings here")
        raise fault(f"{path}: {what}; eegflow reads {FORMATS_READ}, and the Bonn set's text files")
    return places


def _is_wanted(place: str) -> bool:
    return may_be_recording(place) or bool(bonn.NAME.fullmatch(posixpath.basename(place)))


def _recordings(listing: Listing, found: Iterable[str], passed_over: list[str]) -> list[str]:
    places = list(found)
    texts = {place for place in places if place.lower().endswith(".txt")}
    # A folder without any sure recording has its doubtful files tried, which one with the Bonn set must not.
    stand_ins = {f"{place}.edf" for place in texts}
    recordings = recordings_among(stand_ins.union(places) - texts, listing.path, passed_over)
    others = [place for place in recordings if place not in stand_ins]
    # Beside other recordings, S001.txt is a report on subject 1, not a segment of the Bonn set.
    taken = set(map(posixpath.dirname, others))
    return others + [place for place in texts if posixpath.dirname(place) not in taken]


def _folders(places: Iterable[str], root: str) -> set[str]:
    return {posixpath.dirname(place[len(root.rstrip("/")) + 1 :]) for place in places}


def _with_the_same_people(movable: set[str], groups: dict[tuple[str, str], list[str]]) -> set[str]:
    """The roots whose people are the same seen from above. The order of ingests must not change who is who."""
    kept = set(movable)
    for (root, kind), places in groups.items():
        if kind != Lab.kind or not movable:
            continue
        start = len(root.rstrip("/")) + 1
        above = {folder: subject_key(name) for folder, name in people_of(_folders(places, root)).items()}
        for inner in movable:
            if own := people_of(_folders((place for place in places if place.startswith(f"{inner}/")), inner)):
                seen = {
                    posixpath.join(inner[start:], folder).rstrip("/"): subject_key(name) for folder, name in own.items()
                }
                outside = {name for folder, name in above.items() if folder not in seen} - {""}
                pairs = {(name, above[folder]) for folder, name in seen.items()}
                if any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)) or any(
                    bool(name) != bool(other) or other in outside for name, other in pairs
                ):
                    kept.discard(inner)
    return kept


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


def _grouped(
    listing: Listing, places: list[str], corpus: str, folder: str, known: set[str]
) -> dict[tuple[str, str], list[str]]:
    """The files of each root and kind."""
    readers = list(_READERS.values()) if corpus == "auto" else [_READERS[corpus]]
    groups: dict[tuple[str, str], list[str]] = {}
    for place in places:
        parts = place.split("/")
        name, *folders = (part.lower() for part in reversed(parts[1:][-_DEEPEST_LAYOUT - 1 :]))
        name = name if name.endswith(".txt") else f"{stem_of(name)}.edf"
        for reader in readers:
            if reader is Lab and not name.endswith(".txt"):
                root = _nearest(parts, known) or folder
            elif reader is Bids and not name.endswith(".txt") and (described := described_root(listing, place)):
                root = described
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


def _apply_channel_table(channels: PathLike, corpora: list[Corpus]) -> None:
    subjects = {file: found.subject(file)[0] for found in corpora for file in found.files}
    try:
        table = ChannelTable(_existing(channels), subjects)
    except BadFileError as error:
        raise UsageError(str(error)) from error
    for found in corpora:
        found.channel_table = table
