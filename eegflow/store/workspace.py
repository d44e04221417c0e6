"""A workspace: its parts, its format version, its lock and its saved results."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from eegflow.core.errors import DamagedStoreError, UsageError
from eegflow.core.paths import PathLike
from eegflow.store.folder import STAGED, Folder, open_folder
from eegflow.store.safety.lock import writer_lock
from eegflow.store.safety.spare import HINT, SPARE, catch_up_spare
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION, check_format

MARKER = "eegflow.json"
CATALOG = "catalog.parquet"


@dataclass(frozen=True)
class Workspace:
    root: Folder

    @classmethod
    def open(cls, location: PathLike) -> Self:
        root = open_folder(location)
        try:
            marker = json.loads(root.read(MARKER))
        except (FileNotFoundError, NotADirectoryError) as error:
            if isinstance(error, FileNotFoundError) and {CATALOG + SPARE, "signals"} <= set(root.names()):
                raise DamagedStoreError(f"{root.locate(MARKER)}: the file is missing; {HINT}") from None
            raise UsageError(f"{root.url} is not a workspace; `eegflow ingest` makes one") from None
        except ValueError:
            raise DamagedStoreError(f"{root.locate(MARKER)}: damaged metadata; {HINT}") from None
        check_format(marker, root.url)
        return cls(root)

    @classmethod
    def open_or_create(cls, location: PathLike) -> Self:
        root = open_folder(location)
        try:
            names = root.names()
        except NotADirectoryError:
            raise UsageError(f"{root.url} is a file, and a workspace is a folder") from None
        if MARKER not in names and CATALOG + SPARE not in names:
            # `compact` deletes from these what the catalog does not know.
            if taken := {"signals", "cubes", "results"}.intersection(names):
                raise UsageError(
                    f"{root.url} is not a workspace, yet has a folder {min(taken)!r}; choose another place"
                )
            root.create(MARKER, _marker())
        return cls.open(location)

    def format_version(self) -> int:
        return json.loads(self.root.read(MARKER))[FORMAT_KEY]

    def upgrade(self) -> None:
        """Before a writer stores what an older eegflow would misread. Older parts stay as they are."""
        if self.format_version() < FORMAT_VERSION:
            self.write_marker()

    def write_marker(self) -> None:
        self.root.replace(MARKER, _marker())

    @property
    def url(self) -> str:
        return self.root.url

    @property
    def signals(self) -> Folder:
        return self.root / "signals"

    @property
    def cubes(self) -> Folder:
        return self.root / "cubes"

    @property
    def results(self) -> Folder:
        return self.root / "results"

    @property
    def detections(self) -> Folder:
        return self.root / "detections"

    @contextmanager
    def lock(self, purpose: str) -> Iterator[Callable[[], None]]:
        with writer_lock(self.root, purpose) as confirm:
            catch_up_spare(self.root, CATALOG)  # or a later repair would undo a commit that this writer builds on
            yield confirm

    def size(self) -> int:
        return self.signals.size() + self.cubes.size() + self.results.size() + self.detections.size()

    def delete_torn_writes(self) -> None:
        """A kill may leave a half-written catalog beside the real one."""
        for name in self.root.names():
            if STAGED.fullmatch(name):
                self.root.delete(name)


def _marker() -> bytes:
    return json.dumps({FORMAT_KEY: FORMAT_VERSION}).encode()
