"""Runs a step in a process of its own that is killed, or finds the disk full, in the midst of its writes."""

import errno
import itertools
import multiprocessing
import os
import signal
import threading

from eegflow.steps import fill, intake
from eegflow.steps.compact import compact
from eegflow.steps.extract import update_cube
from eegflow.steps.ingest import ingest
from eegflow.store import generation
from eegflow.store.folder import LocalFolder, S3Folder
from tests.small_corpus import BANK

FOUND_DISK_FULL = 28
STEPS = {
    "ingest": lambda corpus, location, **where: ingest(corpus, location, **where),
    "extract": lambda _, location, **where: update_cube(location, bank=BANK, **where),
    "compact": lambda _, location, **where: compact(location, **where),
}

_forks = multiprocessing.get_context("forkserver")  # so that the time goes into the steps, not into imports
_forks.set_forkserver_preload([__name__, "s3fs"])


def run_step(step, corpus, location, fault=None, at_write=0, delay=0.0):
    """Return the exit code, and how many writes and deletions were begun."""
    writes = _forks.RawValue("i", 0)
    child = _forks.Process(
        target=_child, args=(step, corpus, location, fault, at_write, delay, writes, dict(os.environ))
    )
    child.start()
    child.join()
    return child.exitcode, writes.value


def _child(step, corpus, location, fault, at_write, delay, writes, environment):
    os.environ.update(environment)
    # Small chunks and batches, so that a tiny corpus has many commits.
    generation.CHUNK_ROWS, fill.CHUNKS_PER_BATCH_AND_THREAD = 8, 2
    intake.SECONDS_BETWEEN_COMMITS = intake.WORK_PER_COMMIT = 0
    counter = itertools.count(1)

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def counted(method):
        def write(*args):
            writes.value = number = next(counter)
            if number == at_write and fault == "kill":
                threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL)).start()
            elif number == at_write:
                os.fsync = no_space
            return method(*args)

        return write

    for kind, name in itertools.product([LocalFolder, S3Folder], ["create", "replace", "swap", "delete"]):
        setattr(kind, name, counted(getattr(kind, name)))
    try:
        STEPS[step](corpus, location, workers=0)
    except OSError as error:
        os._exit(FOUND_DISK_FULL if error.errno == errno.ENOSPC and location in str(error) else 1)
