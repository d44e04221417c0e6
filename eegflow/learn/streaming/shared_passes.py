"""Several fits over one stream, sharing every pass.

Each fit is ordinary sequential code in a thread of its own. When all have asked for a sum, one read of the data serves
them all, so five folds cost the reading of one.
"""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from eegflow.learn.streaming.stream import Stream
from eegflow.learn.streaming.view import RowSource

T = TypeVar("T")


class _Turn:
    """The stream as one fit sees it."""

    def __init__(self, stream: Stream, requests: SimpleQueue) -> None:
        self.shape = stream.shape
        self.call = stream.call
        self.outcome: Future[Any] = Future()
        self.replies: SimpleQueue[list[Any] | None] = SimpleQueue()
        self._requests = requests

    def run(self, jobs: Sequence[Any]) -> list[Any]:
        self._requests.put((self, jobs))
        if (reply := self.replies.get()) is None:
            raise CancelledError
        return reply

    def work(self, fit: Callable[[Any], Any]) -> None:
        try:
            self.outcome.set_result(fit(self))
        except BaseException as error:
            self.outcome.set_exception(error)
        self._requests.put((self, None))


def in_lockstep(stream: Stream, fits: Sequence[Callable[[RowSource], T]], after_pass: Callable[[], None]) -> list[T]:
    requests: SimpleQueue = SimpleQueue()
    turns = [_Turn(stream, requests) for _ in fits]
    for turn, fit in zip(turns, fits, strict=True):
        Thread(target=turn.work, args=(fit,), daemon=True).start()
    try:
        running = turns
        while running:
            asked = {}
            for _ in running:
                turn, jobs = requests.get()
                if jobs is None:
                    turn.outcome.result()  # raises what the fit raised
                else:
                    asked[turn] = jobs
            _release_freed_memory()
            if running := [turn for turn in running if turn in asked]:
                totals = stream.run([job for turn in running for job in asked[turn]])
                for turn in running:
                    turn.replies.put([totals.pop(0) for _ in asked[turn]])
                after_pass()
    finally:
        for turn in turns:  # after a failure or Ctrl-C, each thread ends at its next request
            turn.replies.put(None)
    return [turn.outcome.result() for turn in turns]


def _release_freed_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so every fit would hold on to its largest matrices."""
    with suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
