"""Ctrl-C, or a batch system's SIGTERM, at any moment: stop promptly, say one line and leave no process behind."""

import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

INTERRUPTED = 130
PATIENCE_SECONDS = 6.0  # for the orderly way out; no store depends on it, since every write survives a kill
SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
# These end with us by themselves, and first free the workers' semaphores and a throwaway server's folder.
SELF_ENDING = "multiprocessing.resource_tracker", "eegflow.flows.server_process"
LAST_WORDS = "eegflow: interrupted; what was committed is kept, and the same command goes on from there\n"


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Wrap the whole program. A signal raises KeyboardInterrupt in it, and however it then ends, the status is 130.

    Libraries swallow that exception, turn it into others, or are stuck in compiled code. So a thread hears the signal
    too, and ends the program by force when its patience runs out or a second Ctrl-C comes.
    """
    heard = threading.Event()
    ear, mouth = os.pipe()
    os.set_blocking(mouth, False)
    program = os.getpid()

    def interrupt(number: int, _frame: object) -> None:
        if os.getpid() != program:  # a forked child
            os._exit(128 + number)
        if not heard.is_set():
            heard.set()
            _hush()
            raise KeyboardInterrupt

    signal.set_wakeup_fd(mouth, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(ear,), daemon=True).start()
    for number in SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup's choice stands
            signal.signal(number, interrupt)
    try:
        yield
    finally:
        if heard.is_set():
            _leave()
        for number in SIGNALS:  # the work is done and its status known
            signal.signal(number, signal.SIG_IGN)


def _watch(ear: int) -> None:
    import select

    while os.read(ear, 1)[0] not in SIGNALS:
        pass
    time.sleep(0.5)  # a wrapper such as make or timeout passes on the signal that the whole group got
    while select.select([ear], [], [], 0)[0]:
        os.read(ear, 64)
    select.select([ear], [], [], PATIENCE_SECONDS)
    _leave()


def _hush() -> None:
    """Whatever is cut short now complains, and none of it is news."""
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    sys.unraisablehook = lambda _: None
    threading.excepthook = lambda _: None


_leaving = threading.Lock()


def _leave() -> NoReturn:
    _leaving.acquire()
    with suppress(OSError, ValueError):
        cursor = "\x1b[?25h\n" if os.isatty(2) else ""  # a progress bar hides it
        os.write(2, (cursor + LAST_WORDS).encode())
    with suppress(Exception):
        _end_children()
    os._exit(INTERRUPTED)


def _end_children() -> None:
    import psutil

    for _ in range(3):  # one may be starting just now
        children = []
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                line = " ".join(child.cmdline())
                if child.status() != psutil.STATUS_ZOMBIE and not any(name in line for name in SELF_ENDING):
                    child.kill()
                    children.append(child)
        if not children:
            return
        psutil.wait_procs(children, timeout=0.5)
