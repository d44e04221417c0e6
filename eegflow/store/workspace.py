"""A workspace: its parts, its format version, its lock and its saved results."""

import json
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from eegflow.core.errors import DamagedStoreError, UsageError
from eegflow.store.folder import STAGED, Folder, open_folder
from eegflow.store.lock import writer_lock
from eegflow.store.version import FORMAT_KEY, FORMAT_VERSION, check_format

Location = str | os.PathLike[str]

MARKER = "eegflow.json"
RESULT_SUBJECTS = "subjects.json"


@dataclass(frozen=True)
class Workspace:
    root: Folder

    @classmethod
    def open(cls, location: Location) -> Self:
        root = open_folder(location)
        try:
            marker = json.loads(root.read(MARKER))
        except (FileNotFoundError, NotADirectoryError):
            raise UsageError(f"{root.url} is not a workspace; `eegflow ingest` makes one") from None
        except ValueError:
            raise DamagedStoreError(f"{root.locate(MARKER)}: damaged metadata") from None
        check_format(marker, root.url)
        return cls(root)

    @classmethod
    def open_or_create(cls, location: Location) -> Self:
        root = open_folder(location)
        try:
            names = root.names()
        except NotADirectoryError:
            raise UsageError(f"{root.url} is a file, and a workspace is a folder") from None
        if MARKER not in names:
            # `compact` deletes from these what the catalog does not know.
            if taken := {"signals", "cubes", "results"}.intersection(names):
                raise UsageError(
                    f"{root.url} is not a workspace, yet has a folder {min(taken)!r}; choose another place"
                )
            root.create(MARKER, json.dumps({FORMAT_KEY: FORMAT_VERSION}).encode())
        return cls.open(location)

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

    def lock(self, purpose: str) -> AbstractContextManager[Callable[[], None]]:
        return writer_lock(self.root, purpose)

    def size(self) -> int:
        return self.signals.size() + self.cubes.size() + self.results.size()

    def delete_torn_writes(self) -> None:
        """A kill may leave a half-written catalog beside the real one."""
        for name in self.root.names():
            if STAGED.fullmatch(name):
                self.root.delete(name)

    def save_result(self, name: str, files: Mapping[str, bytes], subjects: Iterable[str]) -> str:
        """Keep files in a new folder, and return its location. Removing one of `subjects` removes it too."""
        folder = self.results / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{name}-{uuid.uuid4().hex[:4]}"
        folder.create(RESULT_SUBJECTS, json.dumps(sorted(set(map(str, subjects)))).encode())
        for filename, content in files.items():
            folder.create(filename, content)
        return folder.url

    def results_about(self, subjects: set[str]) -> list[str]:
        about = []
        for name in self.results.names():
            try:
                if subjects.intersection(json.loads((self.results / name).read(RESULT_SUBJECTS))):
                    about.append(name)
            except (FileNotFoundError, NotADirectoryError):
                continue  # not one of ours
        return about
