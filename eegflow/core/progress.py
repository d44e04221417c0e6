"""Progress with time remaining, on standard error."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

log = logging.getLogger(__name__)
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

SECONDS_BETWEEN_LOG_LINES = 10


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that adds finished work. A terminal or notebook gets a bar, a log file a line now and then."""
    if not (stderr.is_terminal or stderr.is_jupyter):
        yield _logged(description, total)
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def _logged(description: str, total: int) -> Callable[[int], None]:
    started = logged = time.monotonic()
    done = 0

    def advance(amount: int) -> None:
        nonlocal done, logged
        done += amount
        now = time.monotonic()
        if done and now - logged >= SECONDS_BETWEEN_LOG_LINES:
            logged = now
            remaining = timedelta(seconds=round((now - started) * max(total - done, 0) / done))
            log.info("%s: %d of %d, %s remaining", description, done, total, remaining)

    return advance
