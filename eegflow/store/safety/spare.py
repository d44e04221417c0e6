"""The files that everything else hangs on carry a checksum, and have a copy from which `verify --repair` restores them.

The copy is written second, so a crash leaves it at most one commit behind, and never ahead.
"""

import errno
import hashlib
import re
from contextlib import suppress

from eegflow.core.errors import DamagedStoreError
from eegflow.store.folder import Folder

SPARE = ".spare"
CHECKSUM_KEY = "eegflow_checksum"
UNSEALED = "eegflow-sha256:" + "0" * 64  # goes into a file after all of the user's text
HINT = "run `eegflow verify --repair`"

_SEAL = re.compile(rb"eegflow-sha256:[0-9a-f]{64}")


def swap_with_spare(folder: Folder, name: str, content: bytes, tag: str | None) -> str:
    """`Folder.swap`, with the content's checksum in the place of its `UNSEALED`."""
    before, _, after = content.rpartition(UNSEALED.encode())
    content = before + _seal_of(content) + after
    tag = folder.swap(name, content, tag)
    _write_spare(folder, name, content)
    return tag


def check_seal(content: bytes, where: str) -> None:
    """Raise if any byte has changed since the file was written. Format 1 has no checksum, and passes."""
    if seals := list(_SEAL.finditer(content)):
        seal = seals[-1]
        if _seal_of(content[: seal.start()] + UNSEALED.encode() + content[seal.end() :]) != seal[0]:
            raise DamagedStoreError(f"{where}: damaged metadata (its checksum differs); {HINT}")


def refresh_spare(folder: Folder, name: str) -> None:
    """Make the copy equal a file that is known to be sound."""
    content = folder.read(name)
    with suppress(FileNotFoundError):
        if folder.read(name + SPARE) == content:
            return
    _write_spare(folder, name, content)


def catch_up_spare(folder: Folder, name: str) -> None:
    """Refresh a copy that a crash left behind, if the file's checksum shows it to be sound."""
    with suppress(FileNotFoundError, DamagedStoreError):
        if _SEAL.search(content := folder.read(name)):
            check_seal(content, name)
            refresh_spare(folder, name)


def _write_spare(folder: Folder, name: str, content: bytes) -> None:
    try:
        folder.replace(name + SPARE, content)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        folder.delete(name + SPARE)  # the commit stands, and a full disk must not keep anyone from freeing space


def _seal_of(content: bytes) -> bytes:
    return b"eegflow-sha256:" + hashlib.sha256(content).hexdigest().encode()
