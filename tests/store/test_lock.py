import json
import os
import subprocess
import sys

import pytest

from eegflow.store.folder import ConflictError, open_folder
from eegflow.store.safety import lock
from eegflow.store.workspace import Workspace

HOLD = """
import sys
from eegflow.store.workspace import Workspace
with Workspace.open(sys.argv[1]).lock("eegflow extract"):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_second_writer_is_refused_by_name_until_the_first_dies(location):
    workspace = Workspace.open_or_create(location)
    with subprocess.Popen([sys.executable, "-c", HOLD, location], stdin=-1, stdout=-1) as holder:
        assert holder.stdout.readline() == b"held\n"
        with (
            pytest.raises(lock.LockedError, match=rf"`eegflow extract` of .* \(process {holder.pid},"),
            workspace.lock("x"),
        ):
            pass
        holder.kill()
    for _ in range(2):
        with workspace.lock("the next"):
            assert json.loads(workspace.root.read(lock.LOCK))["pid"] == os.getpid()


def test_a_silent_lease_of_another_host_runs_out_and_its_holder_finds_out(s3, monkeypatch):
    folder = open_folder(f"{s3}/lease")
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.5)
    monkeypatch.setattr(lock._Lease, "_beat", lambda *_: None)  # as if cut off
    monkeypatch.setattr(lock, "_process_table", lambda: None)
    with lock.writer_lock(folder, "cut off") as confirm_first, lock.writer_lock(folder, "next") as confirm_second:
        confirm_second()
        with pytest.raises(ConflictError):
            confirm_first()
