"""Places that a user names: local paths and URLs."""

import os
import re

from upath import UPath

from eegflow.core.errors import UsageError

_CREDENTIALS = re.compile(r"://([^/]*|[^/:]*:.*)@")  # a secret key may hold a slash


def refuse_credentials(*places: object) -> None:
    """A place is stored in the catalog, printed in errors and shown in Prefect's page."""
    if any(_CREDENTIALS.search(str(place)) for place in places):
        raise UsageError("a URL must hold no credentials; give them in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")


PathLike = str | os.PathLike[str] | UPath


def as_text(path: PathLike) -> str:
    return str(path) if isinstance(path, UPath) else os.fspath(path)


def as_path(path: PathLike) -> UPath:
    refuse_credentials(path)
    try:
        return path if isinstance(path, UPath) else UPath(path)
    except (ValueError, ImportError) as error:
        raise UsageError(f"{path}: {cause_of(error)}") from error


def absolute(given: PathLike) -> UPath:
    """One spelling of a place that a user named, which holds from any current folder."""
    path = as_path(given)
    if not is_local(path):
        return path
    # Links stay as they are, since git-annex names their targets by content; but ".." after a link means its target's.
    local = os.path.expanduser(path.path if path.protocol else str(path))
    before, up, after = f"/{local}/".rpartition("/../")
    return UPath(os.path.abspath(os.path.join(os.path.realpath((before + up)[1:]), after) if up else local))


def is_local(path: UPath) -> bool:
    return path.protocol in ("", "file", "local")


def cause_of(error: Exception) -> str:
    """One line for a fault of a file system."""
    if isinstance(error, FileNotFoundError):
        return "no such file"
    return getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
