"""The eegflow program as a user starts it, with a way to find every process that came of it."""

import os
import subprocess
import uuid
from contextlib import suppress

import psutil

from tests.cluster.nodes import eegflow_command, eventually

CHEAP_BANK = 'features = ["mean", "variance"]\nlength = 2\nmontage = "FP1-F7,F7-T7,T7-P7"\n'


class Program:
    """Its home does not exist and cannot be made, unless `variables` give one."""

    def __init__(self, folder, line, **variables):
        self.mark = uuid.uuid4().hex
        self.scratch = folder / self.mark
        self.scratch.mkdir()
        self._files = folder / f"{self.mark}.out", folder / f"{self.mark}.err"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own = {"HOME": "/dev/null/home", "TMPDIR": str(self.scratch), "EEGFLOW_TEST_MARK": self.mark}
        own["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # compiled kernels
        with self._files[0].open("w") as out, self._files[1].open("w") as err:
            self.process = subprocess.Popen(
                eegflow_command(*line.split()),
                cwd=folder,
                env=inherited | own | variables,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._files[0].read_text()

    @property
    def messages(self):
        return self._files[1].read_text()

    def until(self, condition):
        def holds():
            assert self.process.poll() is None, self.messages
            return condition()

        return eventually(holds)

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("EEGFLOW_TEST_MARK") == self.mark:
                    found.append(process)
        return found

    def ended(self, seconds=500):
        """Its status, once it is plain that it left no process and no traceback."""
        status = self.process.wait(seconds)
        eventually(lambda: not self.processes(), 5)
        assert "Traceback" not in self.messages, self.messages
        return status

    def kill(self):
        for process in self.processes():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
