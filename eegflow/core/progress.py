"""Progress with time remaining, on standard error."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

log = logging.getLogger(__name__)
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

SECONDS_BETWEEN_LOG_LINES = 10
MOST_SILENT_SECONDS = 30


@contextmanager
def progress(description: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that adds finished work. A terminal or notebook gets a bar, a log file a line now and then."""
    if not description:
        yield lambda amount: None
        return
    if not (stderr.is_terminal or stderr.is_jupyter):
        with _logged(description, total) as advance:
            yield advance
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def _logged(description: str, total: int) -> Iterator[Callable[[int], None]]:
    started = logged = time.monotonic()
    done, ended = 0, threading.Event()

    def so_far() -> str:  # how many passes a fit takes can only be guessed
        return f"{done} of {total}" if done <= total else f"{done}, more than the {total} expected"

    def advance(amount: int) -> None:
        nonlocal done, logged
        done += amount
        now = time.monotonic()
        if done and now - logged >= SECONDS_BETWEEN_LOG_LINES:
            logged = now
            remaining = timedelta(seconds=round((now - started) * (total - done) / done))
            log.info("%s: %s%s", description, so_far(), f", {remaining} remaining" if done <= total else "")

    def show_life() -> None:  # one piece of work, such as a fit, may take minutes
        nonlocal logged
        while not ended.wait(logged + MOST_SILENT_SECONDS - time.monotonic()):
            if (now := time.monotonic()) - logged >= MOST_SILENT_SECONDS:
                logged = now
                log.info("%s: %s, after %s", description, so_far(), timedelta(seconds=round(now - started)))

    (watcher := threading.Thread(target=show_life, daemon=True)).start()
    try:
        yield advance
    finally:
        ended.set()
        watcher.join()
