"""Fetching the open corpora from PhysioNet or a mirror. A file gets its name only once its checksum is right."""

import hashlib
import logging
import re
import shlex
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
from rich.filesize import decimal

from eegflow import __version__
from eegflow.core.errors import EegflowError, UsageError, unknown_choice
from eegflow.core.progress import progress
from eegflow.corpora.files import limits
from eegflow.corpora.files.read import quoted

log = logging.getLogger(__name__)

Result = TypeVar("Result")


@dataclass(frozen=True)
class Publication:
    title: str
    url: str
    licence: str
    citation: str


PUBLICATIONS = {
    "chbmit": Publication(
        "CHB-MIT Scalp EEG Database 1.0.0",
        "https://physionet.org/files/chbmit/1.0.0",
        "Open Data Commons Attribution License v1.0 (ODC-By 1.0)",
        "Guttag 2010, doi:10.13026/C2K01R; Shoeb 2009; PhysioNet",
    ),
    "siena": Publication(
        "Siena Scalp EEG Database 1.0.0",
        "https://physionet.org/files/siena-scalp-eeg/1.0.0",
        "Creative Commons Attribution 4.0 International (CC BY 4.0)",
        "Detti 2020, doi:10.13026/5d4a-j060; PhysioNet",
    ),
}
TUSZ_STEPS = """The TUH EEG Seizure Corpus (TUSZ, about 81 GB) needs a signed agreement, so eegflow cannot fetch it.
1. Fill in and send the request form at https://isip.piconepress.com/projects/nedc/html/tuh_eeg/
2. When access is granted, copy the tuh_eeg_seizure release with rsync, as the reply describes. Keep its layout.
3. Run: eegflow run FOLDER WORKSPACE"""

CHECKSUMS = "SHA256SUMS.txt"
PAUSES = (1, 3, 10, 30)  # seconds before each further try that follows one without progress
_CONNECTIONS = 4
_LINE = re.compile(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+)")
_SAFE_NAME = re.compile(r"\w[\w+.() -]*(/\w[\w+.() -]*)*")


@dataclass(frozen=True)
class Item:
    name: str
    sha256: str
    size: int | None  # None where the server does not say


@dataclass(frozen=True)
class Plan:
    corpus: str
    folder: Path
    url: str
    present: int
    missing: list[Item]

    @property
    def size(self) -> int:
        """Bytes still to fetch."""
        return sum(max(0, (item.size or 0) - _size(_part(self.folder / item.name))) for item in self.missing)

    def summary(self) -> str:
        source = PUBLICATIONS[self.corpus]
        about = "at least " if any(item.size is None for item in self.missing) else ""
        return (
            f"{source.title}, from {_shown(self.url)}\nLicence: {source.licence}\nCite: {source.citation}\n"
            f"To fetch into {self.folder}: {len(self.missing)} files, {about}{decimal(self.size)}"
            + (f" ({self.present} files are there already)" if self.present else "")
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "corpus": self.corpus,
            "folder": str(self.folder),
            "licence": PUBLICATIONS[self.corpus].licence,
            "present": self.present,
            "missing": len(self.missing),
            "missing_bytes": self.size,
        }


@dataclass(frozen=True)
class Download:
    plan: Plan
    failed: dict[str, str]

    @property
    def fetched(self) -> int:
        return len(self.plan.missing) - len(self.failed)

    def summary(self) -> str:
        lines = [f"Fetched {self.fetched} files into {self.plan.folder}; {self.plan.present} were there already."]
        lines += [f"Not fetched: {name}: {cause}" for name, cause in self.failed.items()]
        then = f"Next: eegflow run {shlex.quote(str(self.plan.folder))} WORKSPACE"
        return "\n".join([*lines, "The same command tries those again." if self.failed else then])

    def to_json(self) -> dict[str, Any]:
        kept = {key: value for key, value in self.plan.to_json().items() if not key.startswith("missing")}
        return {**kept, "fetched": self.fetched, "failed": self.failed}


class _Refused(Exception):
    """The server will not give this file, however often it is asked."""


class _Passing(Exception):
    """Another try may work."""


def plan(corpus: str, folder: str | Path, patients: Sequence[str] = (), url: str | None = None) -> Plan:
    """Find what the folder lacks, and its size. Nothing is written."""
    if corpus not in PUBLICATIONS:
        raise unknown_choice("corpus", corpus, [*PUBLICATIONS, "tusz"])
    if "://" in str(folder) or (target := Path(folder).expanduser()).is_file():
        raise UsageError(f"{folder}: not a local folder")
    url = (url or PUBLICATIONS[corpus].url).rstrip("/")
    with _Server(url) as server:
        checksums = _chosen(server.checksums(), patients)
        here = [name for name in checksums if (target / name).is_file()]
        intact = server.each("Checking files", here, lambda name: _sha256(target / name) == checksums[name])
        present = {name for name, is_intact in zip(here, intact, strict=True) if is_intact}
        # Annotations come first, so that whatever has arrived can be ingested with its labels.
        names = sorted(checksums.keys() - present, key=lambda name: (name.lower().endswith(".edf"), name))
        sizes = server.each("Asking for sizes", names, server.size)
    missing = [Item(name, checksums[name], size) for name, size in zip(names, sizes, strict=True)]
    return Plan(corpus, target, url, len(present), missing)


def fetch(plan: Plan) -> Download:
    """Fetch what the plan lists. A file that fails is reported, and the rest go on."""
    plan.folder.mkdir(parents=True, exist_ok=True)
    if plan.size > (free := shutil.disk_usage(plan.folder).free):
        raise EegflowError(
            f"{plan.folder}: {decimal(plan.size)} is needed, but {decimal(free)} is free; try --patients"
        )
    lock, received = threading.Lock(), 0
    with _Server(plan.url) as server, progress("Fetching (MB)", plan.size // 10**6) as advance:

        def count(more: int) -> None:
            nonlocal received
            with lock:
                advance((received + more) // 10**6 - received // 10**6)
                received += more

        causes = list(server.pool.map(lambda item: server.fetch(item, plan.folder / item.name, count), plan.missing))
    return Download(plan, {item.name: cause for item, cause in zip(plan.missing, causes, strict=True) if cause})


def _chosen(checksums: dict[str, str], patients: Sequence[str]) -> dict[str, str]:
    """Those patients' folders, with the lists and the licence at the top."""
    folders = {name.split("/")[0].lower(): name.split("/")[0] for name in checksums if "/" in name}
    for patient in patients:
        if patient.lower() not in folders:
            raise unknown_choice("patient", patient, sorted(folders.values()))
    wanted = {folders[patient.lower()] for patient in patients} or set(folders.values())
    return {name: digest for name, digest in checksums.items() if "/" not in name or name.split("/")[0] in wanted}


def _shown(url: str) -> str:
    return re.sub(r"//[^/]*@", "//", url)  # without a mirror's password


def _part(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Server:
    def __init__(self, url: str) -> None:
        self._url = url
        self._stopped = threading.Event()
        headers = {"User-Agent": f"eegflow/{__version__}", "Accept-Encoding": "identity"}  # ranges count plain bytes
        self._client = httpx.Client(headers=headers, follow_redirects=True, timeout=30)
        self.pool = ThreadPoolExecutor(_CONNECTIONS)

    def __enter__(self) -> "_Server":
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self.pool.shutdown(cancel_futures=True)
        self._client.close()

    def each(self, description: str, names: list[str], work: Callable[[str], Result]) -> list[Result]:
        results = []
        with progress(description, len(names)) as advance:
            for result in self.pool.map(work, names):
                results.append(result)
                advance(1)
        return results

    def checksums(self) -> dict[str, str]:
        where = f"{_shown(self._url)}/{CHECKSUMS}"

        def read() -> bytes:
            content = bytearray()
            with self._response("GET", CHECKSUMS) as response:
                for block in response.iter_bytes():
                    content += block
                    if len(content) > limits.ANNOTATION_FILE_BYTES:
                        raise _Refused("it is too large for a list of checksums")
            return bytes(content)

        try:
            lines = self._patiently(read, PAUSES[:2]).decode("utf-8-sig", "replace").splitlines()
        except (_Refused, _Passing) as error:
            raise EegflowError(f"{where}: {error}") from None
        checksums = {}
        for line in filter(None, map(str.strip, lines)):
            if not (found := _LINE.fullmatch(line)):
                raise EegflowError(f"{where}: {quoted(line)} is not a checksum and a name")
            if _SAFE_NAME.fullmatch(found[2]):
                checksums[found[2]] = found[1].lower()
            else:
                log.warning(
                    "%s: %s is left out, since it is not a plain name inside the corpus", where, quoted(found[2])
                )
        if not checksums:
            raise EegflowError(f"{where}: it lists no files")
        return checksums

    def size(self, name: str) -> int | None:
        try:
            with self._response("HEAD", name) as response:
                length = response.headers.get("Content-Length", "")
                return int(length) if length.isdecimal() else None
        except (_Refused, _Passing):  # fetching it will say why
            return None

    def fetch(self, item: Item, path: Path, count: Callable[[int], None]) -> str | None:
        """The cause, if it fails."""
        part = _part(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            for _ in range(2):  # the bytes that an earlier run left may be the wrong ones
                self._patiently(lambda: self._append(item, part, count), PAUSES, lambda: _size(part))
                if _sha256(part) == item.sha256:
                    break
                part.unlink()
            else:
                return "its checksum is not the published one"
        except (_Refused, _Passing) as error:
            return str(error)
        if path.exists() and path.suffix.lower() != ".edf":  # perhaps the user's own corrections
            backups = (path.with_name(f"{path.name}.{number}.bak") for number in range(1, 10**6))
            kept = path.rename(next(backup for backup in backups if not backup.exists()))
            log.warning("%s differed from the published file, and is kept as %s", path, kept.name)
        part.replace(path)
        return None

    def _append(self, item: Item, part: Path, count: Callable[[int], None]) -> None:
        have = _size(part)
        with self._response("GET", item.name, {"Range": f"bytes={have}-"} if have else {}) as response:
            if response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # it is all here; the checksum will tell
            resumes = response.status_code == httpx.codes.PARTIAL_CONTENT
            with part.open("ab" if resumes else "wb") as file:
                for block in response.iter_bytes():
                    if self._stopped.is_set():
                        raise _Refused("stopped")
                    if item.size is not None and file.tell() + len(block) > item.size:
                        return  # more than it announced; the checksum will tell
                    file.write(block)
                    count(len(block))

    def _patiently(
        self, attempt: Callable[[], Result], pauses: Sequence[float], reached: Callable[[], int] = int
    ) -> Result:
        """Try again after a passing fault, for as long as the tries get further."""
        furthest, failures = reached(), 0
        while True:
            try:
                return attempt()
            except _Passing:
                if reached() > furthest:
                    furthest, failures = reached(), 0
                if failures == len(pauses) or self._stopped.wait(pauses[failures]):
                    raise
                failures += 1

    @contextmanager
    def _response(self, method: str, name: str, headers: dict[str, str] | None = None) -> Iterator[httpx.Response]:
        try:
            with self._client.stream(method, f"{self._url}/{quote(name)}", headers=headers) as response:
                status = response.status_code
                if not response.is_success and not (status == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE and headers):
                    fault = _Passing if response.is_server_error or status in (408, 429) else _Refused
                    raise fault(f"the server answered {status} {response.reason_phrase}")
                yield response
        except httpx.TransportError as error:
            raise _Passing(f"the connection failed ({str(error) or type(error).__name__})") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise _Refused(str(error)) from None
