"""The Prefect server of a command: the one that Prefect's settings name, or else one of its own on loopback.

Prefect reads its settings when it is imported, so that must happen inside `prefect_server`.
"""

import fcntl
import json
import logging
import os
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from eegflow.core.errors import EegflowError, UsageError

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
USUAL_PORT = 4200
START_SECONDS = 180
LOG_FILE = "server.log"

# Prefect's log still reaches its page. The terminal gets eegflow's own lines.
QUIET = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL", "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL"}
_ASK_PREFECT = """
import json
from prefect.settings import get_current_settings
settings = get_current_settings()
print(json.dumps([settings.api.url, settings.ui_url]))
"""


@dataclass(frozen=True)
class Server:
    api: str
    process: subprocess.Popen[bytes] | None = None
    home: Path | None = None
    ui: str | None = None
    is_named_in_a_file: bool = False

    @property
    def page(self) -> str:
        return _without_password(self.ui or self.api.rstrip("/").removesuffix("/api"))

    def wait(self) -> None:
        """Return when it answers."""
        if self.process:
            log.info("No Prefect server is named, so a private one starts at %s", self.page)
            try:  # its socket listens already, so the request waits for it
                httpx.get(f"{self.api}/health", timeout=START_SECONDS, trust_env=False).raise_for_status()
            except httpx.HTTPError as error:
                raise EegflowError(f"Prefect's server did not start: {self.last_words() or error}") from None
            return
        from prefect import get_client

        with get_client(sync_client=True) as client:
            client.hello()
        if self.is_named_in_a_file:
            log.info("Using the Prefect server at %s, which Prefect's settings name", _without_password(self.api))

    def last_words(self) -> str:
        lines = (self.home / LOG_FILE).read_text(errors="replace").strip().splitlines() if self.home else []
        errors = [line for line in lines if re.match(r"[\w.]+(Error|Exception): ", line)]
        return (errors or lines or [""])[-1]


@contextmanager
def prefect_server(page: bool = False, port: int | None = None, kept_as: str | None = None) -> Iterator[Server]:
    """Yield a server that may still be starting. Its database is thrown away, unless it has a name to be kept under."""
    for name, value in QUIET.items():
        os.environ.setdefault(name, value)
    with ExitStack() as stack:
        if server := named_server():
            if not re.match(r"https?://[^/]", server.api):
                raise UsageError("PREFECT_API_URL must read like http://HOST:4200/api")
            if not _usual_home().is_dir():
                os.environ["PREFECT_HOME"] = str(_temporary_home(stack))
        else:
            home = _kept_home(kept_as, stack) if kept_as else None
            server = stack.enter_context(_own_server(home or _temporary_home(stack), not home, page, port))
        try:
            yield server
        except Exception as error:
            if not (fault := _server_fault(error, server)):
                raise
            raise EegflowError(f"the Prefect server at {_without_password(server.api)} {fault}") from None


def named_server() -> Server | None:
    """By PREFECT_API_URL, or else by a file of Prefect's. An empty variable overrules the files."""
    if (api := os.environ.get("PREFECT_API_URL")) is not None:
        return Server(api, ui=os.environ.get("PREFECT_UI_URL")) if api else None
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or _usual_home() / "profiles.toml"
    words = {profiles: b"prefect_api_url", ".env": b"prefect_", "prefect.toml": b"", "pyproject.toml": b"tool.prefect"}
    if not any(_mentions(Path(file), word) for file, word in words.items()):
        return None
    # Prefect itself says which file wins, and in another process, since ours can import it only once.
    asked = subprocess.run([sys.executable, "-P", "-c", _ASK_PREFECT], capture_output=True, text=True)
    if asked.returncode:
        errors = re.findall(r"^[\w.]+Error: (.*)", asked.stderr, re.MULTILINE)
        raise UsageError(f"Prefect cannot read its settings: {(errors or ['run `prefect config view`'])[-1]}")
    api, ui = json.loads(asked.stdout.splitlines()[-1])
    return Server(api, ui=ui, is_named_in_a_file=True) if api else None


def _mentions(file: Path, word: bytes) -> bool:
    try:
        return file.is_fifo() or word in file.read_bytes().lower()  # a password manager may mount .env as a pipe
    except OSError:
        return False


def _server_fault(error: BaseException | None, server: Server) -> str | None:
    while error is not None and not isinstance(error, EegflowError):
        if isinstance(error, httpx.HTTPStatusError):
            return f"answered {error.response.status_code} {error.response.reason_phrase}"
        if isinstance(error, httpx.HTTPError):
            return f"cannot be reached: {error or type(error).__name__}"
        error = error.__cause__
    return None


@contextmanager
def _own_server(home: Path, throwaway: bool, page: bool, port: int | None) -> Iterator[Server]:
    with _listener(port, page) as listener, (home / LOG_FILE).open("wb") as log_file:
        origin = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        unproxied = ",".join(filter(None, [LOOPBACK, os.environ.get("no_proxy") or os.environ.get("NO_PROXY")]))
        os.environ.update(PREFECT_API_URL=f"{origin}/api", PREFECT_HOME=str(home), no_proxy=unproxied)
        os.environ.pop("PREFECT_PROFILE", None)  # this home has none
        if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
            os.environ["PREFECT_API_AUTH_STRING"] = password
        settings = {
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home}/prefect.db",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,  # no other site's page may start runs here
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "page"),  # the installation may be read-only
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "20",
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        }
        flags = ["page"] * page + ["throwaway"] * throwaway
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "eegflow.flows.server_process", str(listener.fileno()), *flags],
            stdin=subprocess.PIPE,
            stdout=log_file,
            stderr=log_file,
            pass_fds=[listener.fileno()],
            env=os.environ | settings,
            start_new_session=True,  # it must outlive a Ctrl-C, to hear how the run ended
        )
    with process:
        try:
            yield Server(f"{origin}/api", process, home)
        finally:
            process.kill()  # SQLite loses nothing that it has confirmed


def _listener(port: int | None, page: bool) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port if port is not None else USUAL_PORT if page else 0))
    except OSError as error:
        if port is not None:
            raise UsageError(f"port {port}: {os.strerror(error.errno or 0)}") from None
    return socket.create_server((LOOPBACK, 0))


def _usual_home() -> Path:
    return Path(os.path.expanduser(os.environ.get("PREFECT_HOME") or "~/.prefect"))


def _temporary_home(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eegflow-prefect-", ignore_cleanup_errors=True)))


def _kept_home(name: str, stack: ExitStack) -> Path | None:
    home = _usual_home().absolute() / "eegflow" / name
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        fcntl.flock(stack.enter_context((home / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise EegflowError("another `eegflow serve` has this source and workspace already") from None
    except OSError as error:
        log.warning("%s: %s, so the runs' history will not be kept; PREFECT_HOME names another", home, error.strerror)
        return None
    return home


def _without_password(url: str) -> str:
    return re.sub(r"//[^/]*@", "//", url)
