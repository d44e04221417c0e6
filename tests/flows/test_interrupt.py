import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import eegflow
from eegflow.cli.interrupt import LAST_WORDS
from tests.flows.program import CHEAP_BANK

STUCK_FEATURE = """
import multiprocessing, pathlib, time
from eegflow import feature

@feature(family="test", unit="")
def stuck(x):
    if multiprocessing.parent_process():  # a worker
        pathlib.Path({!r}).touch()
        time.sleep(3600)
    return 0.0
"""


def has_child(program, word):
    for process in program.processes():
        with suppress(psutil.Error):
            if word in " ".join(process.cmdline()):
                return True
    return False


def has_loaded(program, library):
    return any(library in region.path for region in psutil.Process(program.process.pid).memory_maps())


MOMENTS = {
    "importing": lambda program, _: has_loaded(program, "numpy"),
    "starting workers": lambda program, _: has_child(program, "spawn_main"),
    "starting the server": lambda program, _: has_child(program, "server_process"),
    "computing": lambda _, folder: (folder / "computing").exists(),
}


@pytest.mark.parametrize(
    ("line", "moment", "send", "number"),
    [
        ("ingest chbmit new", "importing", os.killpg, signal.SIGINT),
        ("ingest chbmit new --workers 2", "starting workers", os.killpg, signal.SIGINT),
        ("extract work --bank stuck.toml --workers 1", "computing", os.kill, signal.SIGINT),
        ("run chbmit work", "starting the server", os.killpg, signal.SIGINT),
        ("run chbmit work --bank stuck.toml --workers 1", "computing", os.killpg, signal.SIGTERM),
    ],
)
def test_a_signal_stops_it_with_one_line_and_nothing_left(start, cluster, tmp_path, line, moment, send, number):
    eegflow.ingest(tmp_path / "chbmit", tmp_path / "work")
    (tmp_path / "stuck.py").write_text(STUCK_FEATURE.format(str(tmp_path / "computing")))
    (tmp_path / "stuck.toml").write_text('modules = ["stuck.py"]\n' + CHEAP_BANK.replace("variance", "stuck"))
    program = start(line)
    program.until(lambda: MOMENTS[moment](program, tmp_path))
    said = program.messages
    send(program.process.pid, number)
    assert program.ended(30) == 130
    assert program.messages.removeprefix(said) == LAST_WORDS
    assert not list(program.scratch.glob("eegflow-prefect-*"))
    assert eegflow.extract(tmp_path / "work", cube="next", bank=tmp_path / "cheap.toml").sizes["window"] == 40


@pytest.mark.parametrize(
    "reaction", ["pass", "raise ImportError('a library made this of it')"], ids=["swallowed", "replaced"]
)
def test_it_stops_whatever_a_library_does_with_the_interrupt(reaction):
    program = f"""
import time
from eegflow.cli import interrupt
interrupt.PATIENCE_SECONDS = 0.1
with interrupt.stop_on_signals():
    while True:
        try:
            print(flush=True)
            time.sleep(60)
        except KeyboardInterrupt:
            {reaction}
"""
    process = subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    process.stdout.readline()
    time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=30)[1] == LAST_WORDS and process.returncode == 130
