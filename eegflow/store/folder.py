"""A folder on disk or on S3, with the few kinds of write that a crash cannot tear."""

import errno
import hashlib
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.paths import PathLike, as_text, refuse_credentials

STAGED = re.compile(r"\.[0-9a-f]{32}\.partial")  # a file that has yet to get its name
S3_PAUSES = 0.1, 0.4, 1.6, 6.4  # seconds before each further try
NO_CONDITIONS = "this S3 server does not honour conditional writes, without which two writers would lose data"


class ConflictError(EegflowError):
    """A file changed since it was read, so another writer has taken over."""

    def __str__(self) -> str:
        return f"{self.args[0]}: changed by another writer, so this run commits nothing more"


@dataclass(frozen=True)
class Folder(ABC):
    url: str

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.locate(name))

    def locate(self, name: str) -> str:
        # Names are read back from stored metadata, which must not lead outside the workspace.
        if "\\" in name or any(part in ("", ".", "..") for part in name.split("/")):
            raise EegflowError(f"{self.url}: {name!r} is not the name of something inside it")
        return f"{self.url}/{name}"

    def read(self, name: str) -> bytes:
        return self.read_tagged(name)[0]

    @abstractmethod
    def read_tagged(self, name: str) -> tuple[bytes, str]:
        """The content, and a tag that `swap` takes. Raises FileNotFoundError."""

    @abstractmethod
    def create(self, name: str, content: bytes) -> None:
        """Write a whole file, unless one of that name exists."""

    @abstractmethod
    def replace(self, name: str, content: bytes) -> None:
        """Write a whole file over whatever is there."""

    @abstractmethod
    def swap(self, name: str, content: bytes, tag: str | None) -> str:
        """Replace the file if it still has this tag (None: if there is no file), and return the new tag."""

    @abstractmethod
    def names(self) -> list[str]:
        """What lies directly inside."""

    def names_if_folder(self) -> list[str]:
        """The same, or nothing for a file, such as a file manager leaves among our folders."""
        try:
            return self.names()
        except NotADirectoryError:
            return []

    @abstractmethod
    def size(self) -> int:
        """Bytes in all the files below."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """Delete a file or a whole folder, if it exists."""


def open_folder(location: PathLike) -> Folder:
    refuse_credentials(location)
    text = as_text(location)
    if text.startswith("s3://"):
        return S3Folder(text.rstrip("/"))
    if "://" in text or not text:
        raise UsageError(f"{text!r}: a workspace is a folder or an s3:// URL")
    return LocalFolder(str(Path(text).expanduser().resolve()))


class LocalFolder(Folder):
    def read(self, name: str) -> bytes:
        return Path(self.locate(name)).read_bytes()

    def read_tagged(self, name: str) -> tuple[bytes, str]:
        content = self.read(name)
        return content, hashlib.sha256(content).hexdigest()

    def create(self, name: str, content: bytes) -> None:
        with self._staged(name, content) as (staged, path), suppress(FileExistsError):
            try:
                os.link(staged, path)
            except OSError as error:
                if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
                    raise
                if not path.exists():  # exFAT and some network shares have no hard links
                    staged.rename(path)

    def replace(self, name: str, content: bytes) -> None:
        with self._staged(name, content) as (staged, path):
            staged.replace(path)

    def swap(self, name: str, content: bytes, tag: str | None) -> str:
        try:
            current = self.read_tagged(name)[1]
        except FileNotFoundError:
            current = None
        if current != tag:  # the writer's flock makes this check and the write one step
            raise ConflictError(self.locate(name))
        self.replace(name, content)
        return hashlib.sha256(content).hexdigest()

    def names(self) -> list[str]:
        try:
            return sorted(os.listdir(self.url))
        except FileNotFoundError:
            return []

    def size(self) -> int:
        total = 0
        for folder, _, names in os.walk(self.url):
            for name in names:
                with suppress(FileNotFoundError):  # a writer may be at work
                    total += os.path.getsize(os.path.join(folder, name))
        return total

    def delete(self, name: str) -> None:
        path = Path(self.locate(name))
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    @contextmanager
    def _staged(self, name: str, content: bytes) -> Iterator[tuple[Path, Path]]:
        """The content is on the disk before it gets its name, and the name before we return."""
        path = Path(self.locate(name))
        staged = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            _make_folder(path.parent)
            with staged.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            yield staged, path
            _sync_folder(path.parent)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None  # a full disk names no file by itself
        finally:
            with suppress(OSError):
                staged.unlink()


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    with suppress(PermissionError):  # a parent that may be entered but not read
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
                raise
        finally:
            os.close(descriptor)


class S3Folder(Folder):
    """Credentials and the endpoint come from the usual AWS variables and files, never from the URL."""

    def read_tagged(self, name: str) -> tuple[bytes, str]:
        """One GET, where s3fs would first ask for the size."""
        from fsspec.asyn import sync

        async def whole(stream: Any) -> bytes:
            async with stream:
                return await stream.read()

        with self._s3(name) as fs:
            for pause in (*S3_PAUSES, 0):
                response = fs.call_s3("get_object", **self._address(name))
                try:
                    return sync(fs.loop, whole, response["Body"]), response["ETag"]
                except Exception as error:  # a broken transfer, in the classes of aiohttp or botocore
                    cause = error
                    time.sleep(pause)
            raise ConnectionError(f"the transfer broke off ({cause})")

    def create(self, name: str, content: bytes) -> None:
        with suppress(ConflictError):
            self._put(name, content, IfNoneMatch="*")

    def replace(self, name: str, content: bytes) -> None:
        self._put(name, content)

    def swap(self, name: str, content: bytes, tag: str | None) -> str:
        try:
            return self._put(name, content, **({"IfMatch": tag} if tag else {"IfNoneMatch": "*"}))
        except ConflictError:
            with suppress(FileNotFoundError):
                current, new_tag = self.read_tagged(name)
                if current == content:  # our own write, retried after its answer was lost
                    return new_tag
            raise

    def names(self) -> list[str]:
        with suppress(FileNotFoundError), self._s3() as fs:
            inside = self.url.removeprefix("s3://") + "/"
            return sorted(
                {path.removeprefix(inside).strip("/") for path in fs.ls(self.url) if path.startswith(inside)} - {""}
            )
        return []

    def size(self) -> int:
        with self._s3() as fs:
            return sum(entry["size"] for entry in fs.find(self.url + "/", detail=True).values())

    def delete(self, name: str) -> None:
        with self._s3(name) as fs:
            paths = fs.find(self.locate(name))
            for first in range(0, len(paths), 1000):  # `rm` would read brackets in a name as a pattern
                self._delete_keys(fs, [path.partition("/")[2] for path in paths[first : first + 1000]], name)

    def _delete_keys(self, fs: Any, keys: list[str], name: str) -> None:
        bucket = self._address(name)["Bucket"]
        try:
            answer = fs.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": [{"Key": key} for key in keys]})
        except OSError:  # this request must carry a checksum, and some servers take only the MD5 of older botocores
            for key in keys:
                fs.call_s3("delete_object", Bucket=bucket, Key=key)
            return
        if answer.get("Errors"):
            raise OSError(f"cannot delete: {answer['Errors'][0].get('Message')}")

    def _put(self, name: str, content: bytes, **condition: str) -> str:
        with self._s3(name) as fs:
            for pause in (*S3_PAUSES, 0):
                try:
                    return fs.call_s3("put_object", **self._address(name), Body=content, **condition)["ETag"]
                except OSError as error:
                    code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
                    if code == "ConditionalRequestConflict":  # two writes met, and neither need have been made
                        time.sleep(pause)
                    elif isinstance(error, FileExistsError) or code in ("PreconditionFailed", "NoSuchKey"):
                        raise ConflictError(self.locate(name)) from None
                    elif condition and code == "NotImplemented":
                        raise EegflowError(f"{self.url}: {NO_CONDITIONS}") from None
                    else:
                        raise
            raise ConnectionError("each try met another write (409 ConditionalRequestConflict)")

    def _address(self, name: str) -> dict[str, str]:
        bucket, _, key = self.locate(name).removeprefix("s3://").partition("/")
        return {"Bucket": bucket, "Key": key}

    @contextmanager
    def _s3(self, name: str = "") -> Iterator[Any]:
        from botocore.exceptions import BotoCoreError
        from s3fs import S3FileSystem

        # s3fs shares an instance among equal arguments, so the endpoint has to be one of them.
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        # Many servers other than AWS's refuse the checksums that botocore adds by default. Our files carry their own.
        settings = "request_checksum_calculation", "response_checksum_validation"
        checksums = {setting: os.environ.get(f"AWS_{setting.upper()}", "when_required") for setting in settings}
        try:
            yield S3FileSystem(endpoint_url=endpoint, use_listings_cache=False, config_kwargs=checksums)
        except BotoCoreError as error:
            raise ConnectionError(f"{self.url}/{name}: {error}") from None
        except OSError as error:
            raise type(error)(f"{self.url}/{name}: {error}") from None
