"""The whole job on made corpora, 250 h in CHB-MIT's layout and 7000 short files in TUSZ's, at a tenth and at full size.

Each command runs as a user would give it, with the default settings, on two workers of 2 GB.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.whole_job.made_corpora import FILES, WRITERS, corpus_bytes
from benchmarks.whole_job.watch import Watched, folder_bytes, watch

SIZES = {"tenth": 0.1, "full": 1.0}
WARM_UP = 0.02  # of the short files: it compiles the kernels, which would flatter the ratios
STAGES = ["run", "rank", "train", "detect", "score", "verify", "extract", "compact"]
CLUSTER = ["--workers", 2, "--memory-limit", "2GB"]
DISK_PER_CORPUS_BYTE = 2.5  # the corpus, its signals, two cubes and the workers' scratch
MOST_TIME, MOST_MEMORY, MOST_ERROR = 11, 1.3, 0.3

Rows = dict[str, dict[str, float]]


class Job:
    """One corpus at one size, in a folder that remembers what was measured."""

    def __init__(self, folder: Path, layout: str, share: float) -> None:
        self.layout, self.n_files = layout, round(FILES[layout] * share)
        self.folder = folder / f"{layout}-{self.n_files}"
        self.corpus, self.work, self.record = self.folder / layout, self.folder / "work", self.folder / "rows.json"
        self.rows: Rows = json.loads(self.record.read_text()) if self.record.exists() else {}

    def make_corpus(self) -> None:
        if self.corpus.exists():
            return
        shutil.rmtree(unfinished := self.folder / "unfinished", ignore_errors=True)
        WRITERS[self.layout](unfinished, self.n_files)
        unfinished.rename(self.corpus)
        os.sync()  # flushing it is no part of ingest

    def measure(self, stage: str) -> Rows:
        rows = dict(self._stage(stage))
        self.rows |= rows
        self.record.write_text(json.dumps(self.rows))
        return rows

    def clean_up(self) -> None:
        for bulk in self.corpus, self.work:
            shutil.rmtree(bulk, ignore_errors=True)

    def _stage(self, stage: str) -> Iterator[tuple[str, dict[str, float]]]:
        corpus, work, model, events = self.corpus, self.work, self.folder / "model", self.folder / "events"
        if stage == "run":
            shutil.rmtree(work, ignore_errors=True)
            run = self._watch("run", corpus, work, *CLUSTER)
            yield stage, run.figures() | {"disk": folder_bytes(work)}
            # A part ends with its last commit.
            ingested = (work / "catalog.parquet").stat().st_mtime
            extracted = max(root.stat().st_mtime for root in work.glob("cubes/default/*/zarr.json"))
            yield "run: ingest", run.figures(end=ingested) | {"disk": folder_bytes(work / "signals")}
            yield "run: extract", run.figures(ingested, extracted) | {"disk": folder_bytes(work / "cubes")}
            yield "run: evaluate", run.figures(start=extracted) | {"disk": folder_bytes(work / "results")}
        elif stage == "extract":  # a second cube, right after its prediction
            guess = self._watch("extract", work, "--cube", "second", "--dry-run", *CLUSTER).result
            row = self._row(work / "cubes", "extract", work, "--cube", "second", *CLUSTER)
            self._watch("remove", work, "--cube", "second")
            yield stage, row | {"predicted wall": guess["seconds"], "predicted disk": guess["disk_bytes"]}
        elif stage == "compact":  # after a removal, so that it has the cube to write again
            self._watch("remove", work, "--recording", min(corpus.rglob("*.edf")).stem)
            yield stage, self._row(work, "compact", work, *CLUSTER)
        else:
            written, *words = {
                "rank": [work / "results", work, *CLUSTER],
                "train": [model, work, model, *CLUSTER],
                "detect": [events, model, corpus, events, *CLUSTER],
                "score": [events, corpus, events],
                "verify": [work, work, *CLUSTER],
            }[stage]
            yield stage, self._row(written, stage, *words)

    def _row(self, written: Path, *words: Any) -> dict[str, float]:
        before = folder_bytes(written)
        return self._watch(*words).figures() | {"disk": folder_bytes(written) - before}

    def _watch(self, *words: Any) -> Watched:
        return watch([*words], self.folder / f"{words[0]}.log", self.folder / "scratch")


def line(row: dict[str, float]) -> str:
    sizes = ", ".join(f"{name} {row[name] / 1e6:.0f} MB" for name in ("client", "worker", "disk", "scratch"))
    return f"{row['wall']:.0f} s, {row['processor']:.0f} s of processor, silent for {row['silence']:.0f} s; {sizes}"


def table(tenth: Job, full: Job) -> Iterator[str]:
    """Each cell has the tenth, the full size and their ratio, which is bold where it misses its target."""

    def cell(stage: str, name: str, unit: float, most: float | None = None) -> str:
        small, large = tenth.rows[stage][name], full.rows[stage][name]
        if not small and not large:
            return ""
        both = f"{round(small / unit)} → {round(large / unit)}"
        if not most or not small:
            return both
        return f"{both} (**{large / small:.2f}**)" if large > most * small else f"{both} ({large / small:.2f})"

    titles = "Clock, s | Processor, s | Client, MB | Worker, MB | Disk, MB | Scratch, MB | Silence, s"
    yield f"\n| `{full.layout}`, {tenth.n_files} → {full.n_files} files | {titles} |\n|---|{'--:|' * 7}"
    for stage in filter(full.rows.__contains__, tenth.rows):
        cells = [cell(stage, name, 1, MOST_TIME) for name in ("wall", "processor")]
        cells += [cell(stage, name, 1e6, MOST_MEMORY) for name in ("client", "worker")]
        cells += [cell(stage, "disk", 1e6), cell(stage, "scratch", 1e6), cell(stage, "silence", 1)]
        yield f"| {stage} | {' | '.join(cells)} |"
    for job in tenth, full:
        if row := job.rows.get("extract"):
            time, disk = (row[f"predicted {name}"] / row[name] for name in ("wall", "disk"))
            verdict = "" if max(abs(time - 1), abs(disk - 1)) <= MOST_ERROR else ": MISSED"
            yield f"{job.n_files} files: --dry-run predicts {time:.2f} of the time and {disk:.2f} of the disk{verdict}"


def main(folder: Path, corpora: list[str], sizes: list[str], stages: list[str], again: bool, keep: bool) -> None:
    jobs = [Job(folder, layout, SIZES[size]) for size in sizes for layout in corpora]
    needs = [corpus_bytes(job.layout, job.n_files) * DISK_PER_CORPUS_BYTE for job in jobs if not job.corpus.exists()]
    if (need := sum(needs) if keep else max(needs, default=0)) > (free := shutil.disk_usage(folder).free):
        sys.exit(f"This needs {need / 1e9:.0f} GB in {folder}, where {free / 1e9:.0f} GB are free.")
    for job in [warm_up := Job(folder, "tusz", WARM_UP), *jobs]:
        wanted = STAGES[:3] if job is warm_up else [stage for stage in STAGES if stage in stages]
        for stage in wanted:
            if stage not in job.rows or (again and job is not warm_up):
                job.make_corpus()
                for name, row in job.measure(stage).items():
                    print(f"made {job.layout}, {job.n_files} files, {name}: {line(row)}", flush=True)
        if not keep:
            job.clean_up()
    for layout in corpora:
        print(*table(*(Job(folder, layout, share) for share in SIZES.values())), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work here, delete nothing, and resume")
    parser.add_argument("--corpora", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--stages", nargs="*", choices=STAGES, default=STAGES, help="each needs `run` done before it")
    parser.add_argument("--again", action="store_true", help="measure these stages even if FOLDER has their figures")
    arguments = vars(parser.parse_args())
    if kept := arguments.pop("keep"):
        kept.mkdir(parents=True, exist_ok=True)
        main(kept.resolve(), keep=True, **arguments)
    else:
        with tempfile.TemporaryDirectory() as name:
            main(Path(name), keep=False, **arguments)
