"""Bytes and text of local or remote files. Every fault of the file system becomes a BadFileError."""

import codecs
import os
import re
import stat
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.paths import cause_of, is_local
from eegflow.corpora.files import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = re.compile(r"[\0-\x7f]?[^\0-\x7f]{1,200}")  # in pieces, since normalising a run of accents is quadratic
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x1A])  # a mark in mid-file comes from joining files; ^Z ends a DOS file


def quoted(text: str) -> str:
    """Text from a file, made safe and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class ByteFile:
    """Ranges of one file, without read-ahead or a memory map. Threads may share it."""

    def __init__(self, path: UPath) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._local = None
        with self._faults():
            if not is_local(path):
                path.fs.invalidate_cache(path.path)
                self.size = int(path.fs.size(path.path))
                return
            if os.path.islink(path.path) and not os.path.exists(path.path):
                raise BadFileError(path, "a link whose target is missing; fetch its content first (datalad get)")
            if not stat.S_ISREG(os.stat(path.path).st_mode):  # opening a pipe would wait for ever
                raise BadFileError(path, "not a regular file")
            self._local = open(path.path, "rb", buffering=0)  # noqa: SIM115
            self.size = os.fstat(self._local.fileno()).st_size

    @property
    def is_local(self) -> bool:
        return self._local is not None

    def read(self, offset: int, count: int) -> bytes:
        """Exactly `count` bytes."""
        if not count:
            return b""
        with self._faults():
            if self._local is None:
                found = self.path.fs.cat_file(self.path.path, start=offset, end=offset + count)
            else:
                with self._lock:
                    self._local.seek(offset)
                    found = self._local.read(count)
                    while len(found) < count and (more := self._local.read(count - len(found))):
                        found += more
        if len(found) != count:
            raise BadFileError(self.path, "the file became shorter while it was being read")
        return found

    def read_rows(self, offset: int, width: int, stride: int, count: int) -> NDArray[np.uint8]:
        """`count` pieces of `width` bytes that start `stride` apart, as rows."""
        if self.is_local and stride - width > 32_768:  # below that, one read of everything is the faster
            joined = b"".join(self.read(offset + row * stride, width) for row in range(count))
            return np.frombuffer(joined, np.uint8).reshape(count, width)
        whole = self.read(offset, (count - 1) * stride + width)
        return np.ndarray((count, width), np.uint8, whole, strides=(stride, 1))

    def close(self) -> None:
        if self._local is not None:
            self._local.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except BadFileError:
            raise
        except Exception as error:  # remote file systems raise classes of their own
            raise BadFileError(self.path, cause_of(error)) from error


def read_small(path: UPath) -> bytes:
    """The whole of an annotation file."""
    with ByteFile(path) as file:
        if file.size > limits.ANNOTATION_FILE_BYTES:
            raise BadFileError(path, f"{file.size} bytes is past the limit of {limits.ANNOTATION_FILE_BYTES}")
        content = file.read(0, file.size)
    if not content:
        raise BadFileError(path, "the file is empty")
    refuse_stand_in(path, content)
    return content


def refuse_stand_in(path: UPath, beginning: bytes) -> None:
    """Name what a failed or partial download leaves in a file's place."""
    beginning = beginning[:256].lstrip().lower()
    if beginning.startswith((b"version https://git-lfs", b"/annex/objects/")) or b".git/annex/objects/" in beginning:
        raise BadFileError(path, "a Git LFS or git-annex pointer; fetch its content first")
    if beginning.startswith((b"<!doctype html", b"<html")):
        raise BadFileError(path, "a web page, as a failed download leaves; download it again")


def decode(content: bytes) -> str:
    """Text in any Unicode encoding, else in that of Western Windows."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    for zeros, encoding in ((content[1:400:2], "utf-16-le"), (content[0:400:2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return content.decode(encoding, "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def plain(text: str) -> str:
    """Ordinary spaces, digits and letters for typographic and full-width ones, and accents in one encoding."""
    return _FOREIGN.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text.translate(_INVISIBLE))


def lines_of(path: UPath, content: bytes) -> list[str]:
    text = plain(decode(content).rstrip("\0"))
    if "\0" in text:
        raise BadFileError(path, "not a text file")
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n", limits.TABLE_ROWS)
    if len(lines) > limits.TABLE_ROWS:
        raise BadFileError(path, f"more lines than the limit of {limits.TABLE_ROWS}")
    if max(map(len, lines)) > limits.LINE_CHARACTERS:
        raise BadFileError(path, f"a line is longer than the limit of {limits.LINE_CHARACTERS} characters")
    return lines


def read_lines(path: UPath) -> list[str]:
    """The lines of a text file, however it was saved."""
    return lines_of(path, read_small(path))
