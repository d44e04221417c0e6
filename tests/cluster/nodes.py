"""Dask's and eegflow's programs, as an administrator and a user would start them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DASK = [sys.executable, "-m", "dask"]
QUIET_WORKER = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def eegflow_command(*words):
    return [sys.executable, "-m", "eegflow", *map(str, words)]


def eventually(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def isolated(trial):
    """Run this script again with a network, mounts and processes of its own, and there call `trial(scratch folder)`."""
    if sys.argv[1:2] == ["--inside"] and os.getppid() == 1:
        subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)  # where daemons and `ip netns` keep names
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        return trial(Path(sys.argv[2]))
    unshare = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"]
    init = ["sh", "-c", '"$@"; exit', "init"]  # reaps orphans; all that is left ends with it
    again = [sys.executable, "-m", sys.modules["__main__"].__spec__.name, "--inside"]
    with tempfile.TemporaryDirectory() as scratch:
        status = subprocess.run([*unshare, *init, *again, scratch]).returncode
        for log in [*Path(scratch).glob("*.log"), *Path(scratch).glob("*/*.err")] if status else ():
            print(f"\n== the end of {log.name}\n{log.read_text()[-2000:]}", file=sys.stderr)
    sys.exit(status)
