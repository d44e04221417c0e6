"""Runs a command of eegflow, and watches all of its processes from outside."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import psutil

SECONDS_BETWEEN_LOOKS = 0.2


class Look(NamedTuple):
    time: float
    processor: float  # seconds so far, of all processes
    client: int  # resident bytes
    worker: int  # of the largest
    scratch: int


@dataclass
class Watched:
    looks: list[Look]
    spoke: list[float]  # when it printed a line
    result: dict[str, Any]

    def figures(self, start: float = 0, end: float = float("inf")) -> dict[str, float]:
        """Of the whole command, or of the part between two times."""
        looks = [look for look in self.looks if start <= look.time <= end]
        first, last = looks[0], looks[-1]
        lines = [first.time, *(when for when in self.spoke if first.time < when < last.time), last.time]
        return {
            "wall": last.time - first.time,
            "processor": last.processor - first.processor,
            **{name: max(getattr(look, name) for look in looks) for name in ("client", "worker", "scratch")},
            "silence": max(later - earlier for earlier, later in pairwise(lines)),
        }


def folder_bytes(path: Path) -> int:
    total = path.stat().st_size if path.is_file() else 0
    for folder, _, names in os.walk(path):
        for name in names:
            with suppress(FileNotFoundError):  # scratch files come and go
                total += os.stat(os.path.join(folder, name)).st_size
    return total


def _nameless_bytes(pid: int) -> int:
    """Of the files that a worker has open and no folder lists, as Linux shows them."""
    files = [path.stat() for path in Path(f"/proc/{pid}/fd").glob("*")]
    return sum(file.st_size for file in files if file.st_nlink == 0)


def watch(words: list[Any], log: Path, scratch: Path) -> Watched:
    """`log` gets its messages, each after its second, and `scratch` is its temporary folder."""
    scratch.mkdir(exist_ok=True)
    looks, spoke, used = [Look(time.time(), 0, 0, 0, 0)], [], {}
    command = [sys.executable, "-m", "eegflow", *map(str, words), "--json"]
    with (
        log.with_suffix(".json").open("w") as printed,
        psutil.Popen(command, stdout=printed, stderr=subprocess.PIPE, env=os.environ | {"TMPDIR": scratch}) as client,
    ):

        def listen() -> None:
            with log.open("wb", buffering=0) as file:
                for line in client.stderr:
                    spoke.append(time.time())
                    file.write(b"%7.1f %s" % (spoke[-1] - looks[0].time, line))

        (listener := threading.Thread(target=listen)).start()
        while client.poll() is None:
            own, workers, nameless = 0, [0], 0
            with suppress(psutil.Error):
                own = client.memory_info().rss
                for process in [client, *client.children(recursive=True)]:
                    with suppress(psutil.Error, OSError):
                        used[process.pid] = sum(process.cpu_times()[:2])
                        if "--multiprocessing-fork" in process.cmdline():
                            workers.append(process.memory_info().rss)
                            nameless += _nameless_bytes(process.pid)
            spilled = nameless + folder_bytes(scratch)
            looks.append(Look(time.time(), sum(used.values()), own, max(workers), spilled))
            time.sleep(SECONDS_BETWEEN_LOOKS)
        listener.join()
    if client.returncode:
        sys.exit(f"eegflow {words[0]} ended with status {client.returncode}:\n{log.read_text()[-2000:]}")
    return Watched(looks, spoke, json.loads(log.with_suffix(".json").read_text()))
