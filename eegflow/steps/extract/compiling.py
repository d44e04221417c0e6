"""Compiles a bank's kernels on two cores: this process from the first feature on, and another from the last.

They meet in the cache on disk, whose locks keep them from compiling one kernel twice.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from typing import Any

from dask.system import CPU_COUNT
from numba.core import event

from eegflow.features import Bank


def prepare(bank: Bank) -> None:
    """`bank.prepare()`, with help as soon as it turns out that anything must be compiled."""
    with ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:compile", _Recruiter(bank, stack)))
        bank.prepare()


class _Recruiter(event.Listener):
    def __init__(self, bank: Bank, stack: ExitStack) -> None:
        self._bank, self._stack, self._may_start = bank, stack, CPU_COUNT > 1

    def on_start(self, event: Any) -> None:
        if not self._may_start:
            return
        self._may_start = False
        labels = [entry.label for entry in reversed(self._bank.entries) if entry.feature.built_in]
        if labels:
            with suppress(OSError), tempfile.TemporaryFile() as described:  # alone is only slower
                described.write(json.dumps(self._bank.select(labels).to_dict()).encode())
                described.seek(0)
                line, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                other = subprocess.Popen(line, stdin=described, stdout=nowhere, stderr=nowhere)
                self._stack.enter_context(other)
                self._stack.callback(other.kill)  # by then the cache has all, and numba writes its files whole

    def on_end(self, event: Any) -> None:
        pass


if __name__ == "__main__":
    Bank.from_dict(json.load(sys.stdin)).prepare()
