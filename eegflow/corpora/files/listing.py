"""Finding files. Readers reach annotation files only through a listing, so no name can lead out of the source."""

import os
import posixpath
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.paths import cause_of, is_local
from eegflow.corpora.files.read import plain

_LITTER = {"__macosx", "$recycle.bin", "system volume information", "lost+found", "@eadir", "#recycle", "#snapshot"}


def folded(name: str) -> str:
    """A name as people compare names: whatever its letter case, and however its accents are encoded."""
    return name.lower() if name.isascii() else plain(name).casefold()


def is_litter(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _LITTER


def place_of(path: UPath) -> str:
    return path.as_posix() if is_local(path) else "/" + path.path.strip("/")


def sign_of(path: UPath) -> str:
    """What the file system changes whenever a file is written or replaced, even if its size and time are put back.

    It is empty where there is no file.
    """
    try:
        if is_local(path):
            return _local_sign(os.stat(path.path))
        info = path.fs.info(path.path, refresh=True)
        return _remote_sign(info) if info["type"] == "file" else ""
    except (FileNotFoundError, NotADirectoryError):
        return ""


def _local_sign(found: os.stat_result) -> str:
    return f"{found.st_size}:{found.st_mtime_ns}:{found.st_ctime_ns}:{found.st_ino}"


def _remote_sign(info: dict[str, Any]) -> str:
    return f"{info['size']}:{info.get('ETag') or info.get('etag') or _changed(info)}"


def _changed(info: dict[str, Any]) -> int:
    changed = info.get("LastModified") or info.get("mtime") or info.get("created") or 0
    seconds = changed.timestamp() if isinstance(changed, datetime) else changed
    return int(seconds * 1e6) * 1000 if isinstance(seconds, int | float) else 0


@dataclass(frozen=True)
class SourceFile:
    """One signal file of a corpus."""

    path: UPath
    relative: str  # from the corpus's root, with forward slashes and the extension
    size: int
    mtime_ns: int
    sign: str = ""  # see `sign_of`

    @cached_property
    def folder(self) -> str:
        return posixpath.dirname(self.relative)

    @cached_property
    def name(self) -> str:
        return posixpath.basename(self.relative)

    @cached_property
    def stem(self) -> str:
        return posixpath.splitext(self.name[:-3] if self.name.lower().endswith(".fif.gz") else self.name)[0]


@dataclass
class _Folder:
    files: set[str] = field(default_factory=set)
    folders: list[str] = field(default_factory=list)
    linked_folders: list[str] = field(default_factory=list)
    by_folded_name: dict[str, str] = field(default_factory=dict)


class Listing:
    """The folders of one file system, each listed once. A place is an absolute path with forward slashes."""

    def __init__(self, anchor: UPath) -> None:
        self._anchor = anchor
        self._local = is_local(anchor)
        self._folders: dict[str, _Folder] = {}
        self._remote_stats: dict[str, tuple[int, int, str]] = {}
        self.unreadable: dict[str, str] = {}  # folder -> cause

    def path(self, place: str) -> UPath:
        if self._local:
            return UPath(place)
        return self._anchor.with_segments(f"{self._anchor.protocol}://{place.lstrip('/')}")

    def stat(self, place: str) -> tuple[int, int, str]:
        """Size, time of change and sign; zeros for a link without a target, which opening it will explain."""
        if not self._local:
            self._folder(posixpath.dirname(place))
            return self._remote_stats.get(place, (0, 0, ""))
        try:
            found = os.stat(place)
        except OSError:
            return 0, 0, ""
        return found.st_size, found.st_mtime_ns, _local_sign(found)

    def names(self, folder: str) -> list[str]:
        return sorted(self._folder(folder).files)

    def find(self, folder: str, *names: str) -> UPath | None:
        """The first file of these names that is there, in any letter case."""
        listed = self._folder(folder)
        for name in names:
            if found := name if name in listed.files else listed.by_folded_name.get(folded(name)):
                return self.path(posixpath.join(folder, found))
        return None

    def walk(self, top: str, wanted: Callable[[str], object]) -> Iterator[str]:
        """Every wanted file below `top`. A folder that links lead to as well is visited once, by its real path."""
        if not self._local:
            self._list_remote_tree(top)
        seen: set[str] = set()
        real_top = self._real(top)
        waiting, linked = [(top, real_top)], deque[str]()
        while waiting or linked:
            if waiting:
                folder, real = waiting.pop()
            else:
                folder = linked.popleft()
                real = self._real(folder)
                if real_top.startswith(real.rstrip("/") + "/"):  # a link to a folder above the source
                    continue
            if real in seen:
                continue
            seen.add(real)
            try:
                listed = self._folder(folder)
            except BadFileError as error:
                if folder == top:
                    raise
                self.unreadable[error.path] = error.cause
                continue
            yield from (posixpath.join(folder, name) for name in listed.files if wanted(name))
            waiting += [(posixpath.join(folder, name), posixpath.join(real, name)) for name in listed.folders]
            linked += [posixpath.join(folder, name) for name in sorted(listed.linked_folders)]

    def _real(self, place: str) -> str:
        return os.path.realpath(place) if self._local else place

    def _folder(self, place: str) -> _Folder:
        if place not in self._folders:
            try:
                self._folders[place] = self._list_local(place) if self._local else self._list_remote(place)
            except Exception as error:  # remote file systems raise classes of their own
                raise BadFileError(self.path(place), cause_of(error)) from error
        return self._folders[place]

    def _list_local(self, place: str) -> _Folder:
        listed = _Folder()
        with os.scandir(place) as entries:
            for entry in entries:
                if is_litter(entry.name):
                    continue
                if entry.is_symlink() and os.path.isdir(entry.path):
                    listed.linked_folders.append(entry.name)
                elif entry.is_dir(follow_symlinks=False):
                    listed.folders.append(entry.name)
                else:
                    _add_file(listed, entry.name)
        return listed

    def _list_remote(self, place: str) -> _Folder:
        listed = _Folder()
        for info in self._anchor.fs.ls(self.path(place).path, detail=True, refresh=True):
            if info["type"] == "file":
                self._add_remote(listed, place, posixpath.basename(info["name"]), info)
        return listed

    def _list_remote_tree(self, top: str) -> None:
        """One listing of every key, since a request for each folder would take minutes on a large corpus."""
        path = self.path(top)
        try:
            path.fs.invalidate_cache()
            found = path.fs.find(path.path, detail=True)
        except Exception as error:
            raise BadFileError(path, cause_of(error)) from error
        self._folders[top] = _Folder()
        for key, info in found.items():
            *folders, name = parts = key.lstrip("/").removeprefix(top.lstrip("/") + "/").split("/")
            if any(not part or is_litter(part) for part in parts):
                continue
            place = top
            for folder in folders:
                parent, place = place, posixpath.join(place, folder)
                if place not in self._folders:
                    self._folders[place] = _Folder()
                    self._folders[parent].folders.append(folder)
            self._add_remote(self._folders[place], place, name, info)

    def _add_remote(self, listed: _Folder, folder: str, name: str, info: dict[str, Any]) -> None:
        if name and not is_litter(name):
            self._remote_stats[posixpath.join(folder, name)] = int(info["size"]), _changed(info), _remote_sign(info)
            _add_file(listed, name)


def _add_file(listed: _Folder, name: str) -> None:
    listed.files.add(name)
    key = folded(name)
    listed.by_folded_name[key] = min(name, listed.by_folded_name.get(key, name))
