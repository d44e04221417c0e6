"""The errors that eegflow raises on purpose. Each message is one line that names the thing and the cause."""

from collections.abc import Iterable


class EegflowError(Exception):
    """The work failed for a reason that the message states. Exit status 1."""


class UsageError(EegflowError, ValueError):
    """An argument or option is wrong. Exit status 2."""


class BadFileError(EegflowError):
    """One input file cannot be read. A corpus goes on without it."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(str(path), cause)  # both in `args`, so that the error survives the trip from a worker
        self.path = str(path)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class DamagedStoreError(EegflowError):
    """Part of a workspace is missing or unreadable."""


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> UsageError:
    return UsageError(f"unknown {what} {given!r}; choose from {', '.join(choices)}")
