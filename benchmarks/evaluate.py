"""`eegflow evaluate` on a simulated cube of 2794 features, with two workers of 1.5 GB: time, memory and recovery.

The cube is Gaussian noise in which 20 features rise by half a standard deviation during seizures. It is compared with
one of a tenth of the rows, under the same flags. By default that favours the small cube, which stays in the workers'
memory; with `--no-cache` both are read from the store in every pass. `--rows 500000` is the size of TUSZ, and needs
5 GB of disk and as much scratch space. Peak memory is Linux's own count for each process.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.simulated_cube import planted_noise, write_cube
from eegflow import open_cube

PLANTED = np.sort(np.random.default_rng(0).choice(2794, 20, replace=False))


def peak_memory(process: psutil.Process) -> int:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def run(folder: Path, n_rows: int, cache: bool) -> float:
    workspace = folder / f"rows-{n_rows}"
    if not workspace.exists():
        write_cube(workspace, n_rows, max(10, n_rows // 750), planted_noise(PLANTED.tolist()))
    flags = ["--workers", "2", "--memory-limit", "1.5GB", "--json", *([] if cache else ["--no-cache"])]
    peaks: dict[int, int] = {}
    cpu: dict[int, float] = {}
    started = time.monotonic()
    with tempfile.TemporaryFile() as output:
        client = psutil.Popen([Path(sys.executable).with_name("eegflow"), "evaluate", workspace, *flags], stdout=output)
        while client.poll() is None:
            with suppress(psutil.Error, OSError):
                for process in client, *client.children(recursive=True):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), peak_memory(process))
                    cpu[process.pid] = sum(process.cpu_times()[:2])
            time.sleep(0.5)
        seconds = time.monotonic() - started
        if client.returncode:
            raise subprocess.CalledProcessError(client.returncode, client.args)
        output.seek(0)
        result = json.load(output)
    cube = open_cube(workspace)
    channels, features = np.unravel_index(PLANTED, cube["features"].shape[1:])
    planted = set(zip(cube["channel"].values[channels], cube["feature"].values[features], strict=True))
    always = {(cell["channel"], cell["feature"]) for cell in result["frequency"] if cell["share"] == 1}
    client_peak = peaks.pop(client.pid)
    print(
        f"{n_rows:,} rows, {'keeping what fits' if cache else 'keeping nothing'}: {seconds:.0f} s "
        f"({sum(cpu.values()):.0f} s of CPU); peak memory {client_peak / 1e9:.2f} GB in the client, "
        f"{max(peaks.values()) / 1e9:.2f} GB in a worker; {len(planted & always)} of {len(planted)} planted features "
        f"selected in every fold; AUROC {result['auroc']:.3f}",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--no-cache", action="store_true", help="read the store in every pass")
    parser.add_argument("--folder", type=Path, help="keep the cubes here, and reuse them")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        small, large = (run(folder, rows, not arguments.no_cache) for rows in (arguments.rows // 10, arguments.rows))
    print(f"ten times the rows take {large / small:.1f} times as long (target: at most 12)")


if __name__ == "__main__":
    main()
