"""One writer at a time. A second is refused with the holder's name, and a dead writer's lock frees itself."""

import fcntl
import getpass
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from eegflow.core.errors import EegflowError
from eegflow.store.folder import NO_CONDITIONS, ConflictError, Folder, LocalFolder

log = logging.getLogger(__name__)

LOCK = "writer.lock"
HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 30.0


class LockedError(EegflowError):
    """Another writer is at work."""


def writer_lock(folder: Folder, purpose: str) -> AbstractContextManager[Callable[[], None]]:
    """Hold the lock. The value is a function that raises if the lock has been lost since."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = str(os.getuid())
    holder = {
        "purpose": purpose,
        "user": user,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "since": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    return _flock(folder, holder) if isinstance(folder, LocalFolder) else _Lease(folder, holder).held()


def _refusal(folder: Folder, content: bytes) -> LockedError:
    try:
        who = "`{purpose}` of {user} on {host} (process {pid}, since {since})".format(**json.loads(content))
    except (ValueError, KeyError, TypeError):
        who = "a writer that is just starting"
    return LockedError(f"{folder.url} is locked by {who}; try again when it has finished")


@contextmanager
def _flock(folder: Folder, holder: dict[str, Any]) -> Iterator[Callable[[], None]]:
    with open(os.open(folder.locate(LOCK), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), "r+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _refusal(folder, file.read()) from None
        with suppress(OSError):  # on a full disk the lock must still be had, to free space
            file.truncate()
            file.write(json.dumps(holder).encode())
        try:
            yield lambda: None  # the kernel takes it from no living process
        finally:
            file.truncate(0)


class _Lease:
    """S3 frees nothing when a writer dies, so the holder keeps rewriting the lock, and a still one may be taken.

    Stillness is judged by watching, not by time stamps, so the hosts' clocks need not agree.
    """

    def __init__(self, folder: Folder, holder: dict[str, Any]) -> None:
        self._folder = folder
        self._holder = holder | {"processes": _process_table()}
        self._tag: str | None = None
        self._renewing = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        self._acquire()
        self._check_the_server()
        done = threading.Event()
        heart = threading.Thread(target=self._beat, args=(done,), daemon=True)
        heart.start()
        try:
            yield self._renew
        finally:
            done.set()
            heart.join()
            with suppress(ConflictError, OSError):  # it runs out by itself
                self._folder.swap(LOCK, _released(), self._tag)

    def _acquire(self) -> None:
        with suppress(FileNotFoundError):
            content, self._tag = self._folder.read_tagged(LOCK)
            if not _is_free(content):
                log.info(
                    "%s has a lock; watching for up to %g s whether its holder lives", self._folder.url, LEASE_SECONDS
                )
                deadline = time.monotonic() + LEASE_SECONDS
                while time.monotonic() < deadline and not _is_free(content):
                    time.sleep(HEARTBEAT_SECONDS / 4)
                    watched = self._tag
                    content, self._tag = self._folder.read_tagged(LOCK)
                    if self._tag != watched and not _is_free(content):
                        raise _refusal(self._folder, content)
        try:
            self._renew()
        except ConflictError:
            raise _refusal(self._folder, self._folder.read(LOCK)) from None

    def _check_the_server(self) -> None:
        """Some servers ignore a write's condition. Both writes must be refused; one that is not frees the lock."""
        for wrong_tag in None, f'"{uuid.uuid4().hex}"':
            with suppress(ConflictError):
                self._folder.swap(LOCK, _released(), wrong_tag)
                raise EegflowError(f"{self._folder.url}: {NO_CONDITIONS}")

    def _renew(self) -> None:
        with self._renewing:
            content = json.dumps(self._holder | {"beat": uuid.uuid4().hex}).encode()
            self._tag = self._folder.swap(LOCK, content, self._tag)

    def _beat(self, done: threading.Event) -> None:
        with suppress(ConflictError):  # the next commit finds out too, and says so
            while not done.wait(HEARTBEAT_SECONDS):
                with suppress(OSError):
                    self._renew()


def _released() -> bytes:
    return json.dumps({"released": uuid.uuid4().hex}).encode()


def _is_free(content: bytes) -> bool:
    """Released, or held by a process of this machine that has died."""
    try:
        holder = json.loads(content)
        if "released" in holder:
            return True
        here = holder["processes"] is not None and holder["processes"] == _process_table()
        return here and psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (ValueError, KeyError, TypeError, psutil.Error):
        return False


def _process_table() -> str | None:
    """Names the space in which our process id means something: this boot of this machine, and this container."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return None
