"""Runs a step in a process of its own that is killed, or finds the disk full, in the midst of its writes."""

import errno
import itertools
import multiprocessing
import os
import signal
import threading

from eegflow.features import Bank
from eegflow.steps.extract import append
from eegflow.steps.extract.run import update_cube
from eegflow.steps.ingest import reconcile
from eegflow.steps.ingest.run import ingest
from eegflow.steps.mining.label import label
from eegflow.steps.upkeep.compact import compact
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from eegflow.store import generation
from eegflow.store.folder import LocalFolder, S3Folder
from tests.small_corpus import BANK, PAIRS

FOUND_DISK_FULL = 28
STEPS = {
    "ingest": lambda corpus, location, **where: ingest(corpus, location, **where),
    "extract": lambda _, location, **where: update_cube(location, bank=BANK, **where),
    "compact": lambda _, location, **where: compact(location, **where),
}

# `verify --repair` can compute the second, and not the first.
BANKS = {"own": BANK, "built-in": Bank(["mean", "crest"], name="plain", length=2, step=2, montage=",".join(PAIRS))}
COMMANDS = {
    "ingest": lambda location, corpus, **options: ingest(corpus, location, **options),
    "extract": lambda location, bank, **options: update_cube(location, bank=BANKS[bank], **options),
    "compact": compact,
    "repair": lambda location, **where: verify(location, repair=True, **where),
    "label": lambda location, workers=None, **options: label(location, **options),
    "remove": lambda location, workers=None, **options: remove(location, **options),
}
# Small chunks and batches, so that a tiny corpus has many commits.
MANY_COMMITS = [
    (generation, "CHUNK_ROWS", 8),
    (append, "CHUNKS_PER_BATCH_AND_THREAD", 2),
    (reconcile, "SECONDS_BETWEEN_COMMITS", 0),
    (reconcile, "WORK_PER_COMMIT", 0),
]

_forks = multiprocessing.get_context("forkserver")  # so that the time goes into the steps, not into imports
_forks.set_forkserver_preload(["tests.steps.fork_server"])


def run_step(step, corpus, location, *fault):
    options = {"ingest": {"corpus": corpus}, "extract": {"bank": "own"}, "compact": {}}[step]
    return run_command(step, location, options, *fault)


def run_command(command, location, options, fault=None, at_write=0, delay=0.0):
    """Return the exit code, and how many writes and deletions were begun. No delay kills before the write."""
    writes = _forks.RawValue("i", 0)
    child = _forks.Process(
        target=_child, args=(command, location, options, fault, at_write, delay, writes, dict(os.environ))
    )
    child.start()
    child.join()
    return child.exitcode, writes.value


def _child(command, location, options, fault, at_write, delay, writes, environment):
    os.environ.update(environment)
    for setting in MANY_COMMITS:
        setattr(*setting)
    counter = itertools.count(1)

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def counted(method):
        def write(*args):
            writes.value = number = next(counter)
            if number == at_write and fault == "kill" and not delay:
                os.kill(os.getpid(), signal.SIGKILL)
            elif number == at_write and fault == "kill":
                threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL)).start()
            elif number == at_write:
                os.fsync = no_space
            return method(*args)

        return write

    for kind, name in itertools.product([LocalFolder, S3Folder], ["create", "replace", "swap", "delete"]):
        setattr(kind, name, counted(getattr(kind, name)))
    try:
        COMMANDS[command](location, **options, workers=0)
    except OSError as error:
        os._exit(FOUND_DISK_FULL if error.errno == errno.ENOSPC and location in str(error) else 1)
