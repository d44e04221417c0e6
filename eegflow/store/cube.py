"""A cube's name: the pointer to its current generation, and the record of which rows were ever handed out."""

import errno
import json
import re
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from eegflow.core.errors import DamagedStoreError, UsageError
from eegflow.store.folder import STAGED, Folder
from eegflow.store.generation import CubeSpec, Generation
from eegflow.store.safety.spare import CHECKSUM_KEY, HINT, SPARE, UNSEALED, check_seal, swap_with_spare
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION, check_format
from eegflow.store.workspace import Workspace

POINTER = "pointer.json"
DEFAULT_CUBE = "default"
GRACE_SECONDS = 24 * 3600.0

_NAME = re.compile(r"\w[\w.+ -]{0,99}")
_GENERATION = re.compile(r"[0-9a-f]{12}\.zarr")


@dataclass
class Cube:
    """Only the holder of the workspace's lock may call what writes."""

    folder: Folder
    current: str | None = None
    draft: str | None = None  # a generation that is being filled to take the current one's place
    reserved: dict[str, int] = field(default_factory=dict)  # by generation, the chunks that any run was ever given
    retired: dict[str, float] = field(default_factory=dict)  # by generation, when it stopped being current
    tag: str | None = None

    @classmethod
    def at(cls, workspace: Workspace, name: str, file: str = POINTER) -> Self:
        """The cube of this name, which need not exist yet."""
        folder = _folder_of(workspace, name)
        try:
            content, tag = folder.read_tagged(file)
            check_seal(content, folder.locate(file))
            pointer = json.loads(content)
            check_format(pointer, folder.url)
            return cls(folder, pointer["current"], pointer["draft"], pointer["reserved"], pointer["retired"], tag)
        except (FileNotFoundError, NotADirectoryError):
            return cls(folder)
        except (ValueError, KeyError):
            raise DamagedStoreError(f"{folder.locate(file)}: damaged metadata; {HINT}") from None

    @classmethod
    def existing(cls, workspace: Workspace, name: str | None) -> Self:
        """The cube of this name; without one, the default cube or the only one."""
        cube = cls.at(workspace, DEFAULT_CUBE if name is None else name)
        if cube.current:
            return cube
        cube.check_pointer()
        names = [other for other in cube_names(workspace) if cls.at(workspace, other).current]
        if not names:
            raise UsageError(f"{workspace.url} has no cube; `eegflow extract` makes one")
        if name is None and len(names) == 1:
            return cls.at(workspace, names[0])
        raise UsageError(f"{workspace.url} has no cube {cube.name!r}; name one of {', '.join(names)}")

    @property
    def name(self) -> str:
        return self.folder.url.rpartition("/")[2]

    def open(self) -> Generation:
        if self.current is None:
            raise UsageError(f"{self.folder.url}: there is no such cube")
        return Generation.open(self.folder / self.current)

    def start_draft(self, spec: CubeSpec, resume: bool = False) -> Generation:
        """An empty generation that readers do not see yet; with `resume`, an earlier run's, if it is of this spec."""
        with suppress(DamagedStoreError):  # nobody has read a draft, so a damaged one is simply begun again
            if resume and self.draft and (draft := Generation.open(self.folder / self.draft)).spec == spec:
                return draft
        if self.tag is None:
            self._save()  # so that generations without a pointer can only mean damage
        draft = Generation.create(self.folder / f"{uuid.uuid4().hex[:12]}.zarr", spec, spec.chunk_rows)
        self.draft = draft.name
        self._save()
        return draft

    def publish_draft(self) -> None:
        if self.current:
            self.retired[self.current] = time.time()
        self.current, self.draft = self.draft, None
        self._save()

    def reserve(self, generation: Generation, n_chunks: int) -> int:
        """Return the first of `n_chunks` that no run was given before, so that no late write can land on them."""
        first = max(self.reserved.get(generation.name, 0), generation.n_chunks)
        self.reserved[generation.name] = first + n_chunks
        self._save()
        return first

    def sweep(self, grace: float) -> None:
        """Delete the generations that were retired more than `grace` seconds ago, and those never published."""
        names, before = _deletable(self.folder), self._pointer()
        self.retired = {name: since for name, since in self.retired.items() if time.time() - since < grace}
        self.draft = None
        self.reserved = {name: count for name, count in self.reserved.items() if name == self.current}
        doomed = names - {self.current, *self.retired}
        if doomed or self._pointer() != before:
            _disown(self.folder, self._save, doomed)

    def check_pointer(self) -> None:
        if self.tag is None and any(map(_GENERATION.fullmatch, self.folder.names_if_folder())):
            raise DamagedStoreError(f"{self.folder.locate(POINTER)}: the cube's pointer is missing; {HINT}")

    def _save(self) -> None:
        self.check_pointer()
        self.tag = swap_with_spare(self.folder, POINTER, self._pointer(), self.tag)

    def _pointer(self) -> bytes:
        pointer = {name: getattr(self, name) for name in ("current", "draft", "reserved", "retired")}
        return json.dumps({FORMAT_KEY: FORMAT_VERSION} | pointer | {CHECKSUM_KEY: UNSEALED}).encode()


def drop_cube(workspace: Workspace, name: str) -> None:
    """Delete a cube, even a damaged one. Its pointer is emptied first, so a crash leaves no half cube in sight."""
    folder = _folder_of(workspace, name)
    if not (names := _deletable(folder)):
        raise UsageError(f"{workspace.url} has no cube {name!r}")
    empty = Cube(folder)
    with suppress(FileNotFoundError):
        empty.tag = folder.read_tagged(POINTER)[1]
    _disown(folder, lambda: swap_with_spare(folder, POINTER, empty._pointer(), empty.tag), names)


def _disown(folder: Folder, write_pointer: Callable[[], object], names: set[str]) -> None:
    """Delete generations once the pointer has let go of them; on a full disk before that, to make room for it."""
    try:
        write_pointer()
        is_full = False
    except OSError as error:
        if not (is_full := error.errno in (errno.ENOSPC, errno.EDQUOT)):
            raise
    for name in names:
        folder.delete(name)
    if is_full:
        write_pointer()


def cube_names(workspace: Workspace) -> list[str]:
    """Without what a user or a file manager has put among them."""
    return [name for name in workspace.cubes.names() if _NAME.fullmatch(name) and _is_cube(workspace.cubes / name)]


def _is_cube(folder: Folder) -> bool:
    return any(name in (POINTER, POINTER + SPARE) or _is_deletable(name) for name in folder.names_if_folder())


def _deletable(folder: Folder) -> set[str]:
    return set(filter(_is_deletable, folder.names_if_folder()))


def _is_deletable(name: str) -> bool:
    """A generation or a torn write. Anything else is the pointer, or not ours."""
    return bool(_GENERATION.fullmatch(name) or STAGED.fullmatch(name))


def _folder_of(workspace: Workspace, name: str) -> Folder:
    if not _NAME.fullmatch(name):
        raise UsageError(f"cube name {name!r}: use up to 100 letters, digits, spaces and . + - _")
    return workspace.cubes / name
