"""The study step: ingest a corpus, fill the paper's cube, run its experiments, and save the report."""

import json
import re
import zlib
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegflow import __version__
from eegflow.cluster.connect import connect
from eegflow.core.errors import EegflowError, UsageError, unknown_choice
from eegflow.core.paths import PathLike, absolute
from eegflow.learn.folds import has_both_classes
from eegflow.options.base import Options
from eegflow.options.cluster import ClusterOptions
from eegflow.options.extract import ExtractOptions
from eegflow.options.ingest import IngestOptions
from eegflow.options.study import STUDIES, StudyOptions
from eegflow.report.findings import Findings, comparison
from eegflow.report.study import study_page
from eegflow.steps.extract.run import update_cube
from eegflow.steps.ingest.run import ingest
from eegflow.steps.results import save_result
from eegflow.store.catalog import read_catalog
from eegflow.store.cube_view import open_cube
from eegflow.store.workspace import Workspace
from eegflow.studies.methods.experiment import Experiment


@dataclass
class StudyResult:
    study: str
    title: str
    findings: Findings
    unit: str  # what the honest folds keep whole
    caveats: list[str]
    facts: dict[str, Any]
    skipped: dict[str, str]  # file or recording -> cause
    saved: dict[str, str] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """The three columns. Where folds cannot keep people apart, the third's heading says what they do keep whole."""
        heading = "honest" if self.unit == "subject" else f"honest (by {self.unit})"
        return comparison(self.findings.rows).rename(columns={"honest": heading})

    def to_json(self) -> dict[str, Any]:
        return {
            "study": self.study,
            "measure": self.findings.measure,
            "rows": _records(comparison(self.findings.rows)),
            "honest_by": self.unit,
            "on_papers_data": self.findings.on_papers_data,
            **self.facts,
            "notes": self.caveats + self.findings.notes,
            "tables": {exhibit.name: _records(exhibit.table) for exhibit in self.findings.exhibits},
            "skipped": [{"file": name, "cause": cause} for name, cause in self.skipped.items()],
            "saved": self.saved,
        }

    def summary(self) -> str:
        table = self.table.rename_axis(None).to_string(na_rep="-", float_format="{:.4f}".format)
        saved = [f"{name}: {self.saved[name]}" for name in ("report.html", "table.csv") if name in self.saved]
        return "\n".join(
            [f"{self.title}: {self.findings.measure}", "", table, "", *self.caveats, *self.findings.notes, "", *saved]
        )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(table.reset_index().to_json(orient="records", double_precision=12))


def run_study(paper: str, source: PathLike, workspace: PathLike, **options: Any) -> StudyResult:
    """A second run computes no features: each study keeps a cube of its own for each source."""
    settings = StudyOptions.parse(options)
    if paper not in STUDIES:
        raise unknown_choice("study", paper, STUDIES)
    module = import_module(f"eegflow.studies.{paper}")
    if settings.step and getattr(module, "STEP_IS_FIXED", False):
        raise UsageError(f"{paper} takes no step: its epochs must follow one another")
    with connect(settings) as client:  # the steps below find it open
        ingested = ingest(source, workspace, **_passed_on(settings, IngestOptions))
        wanted = {"bank": paper, "sources": ingested.sources, "step": getattr(module, "STEP", None)}
        wanted |= _passed_on(settings, ExtractOptions)
        extracted = update_cube(workspace, cube=_cube_name(paper, ingested.sources, settings), **wanted)
        space = Workspace.open(workspace)
        cube = _labelled_windows(space, extracted.cube, source, ingested.sources, settings)
        bench = Experiment(cube, space.url, settings, client)
        findings = module.run(bench)

    findings = replace(findings, protocols=f"{findings.protocols} Honest folds keep each {bench.unit} whole.")
    subjects, recordings = set(cube["subject"].values), set(cube["recording"].values)
    facts = {
        "sources": ingested.sources,
        "cube": extracted.cube,
        "n_windows": findings.n_windows,
        "n_recordings": len(recordings),
        "n_subjects": len(subjects - {""}),
        "windows_added": extracted.windows_added,
        "settings": {"seed": settings.seed} | _passed_on(settings, StudyOptions),
        "version": __version__,
    }
    simulated = any("simulated" in note for note in ingested.notes)
    caveats = _caveats(module.DATA, findings, bench, simulated)
    result = StudyResult(
        paper, module.TITLE, findings, bench.unit, caveats, facts, ingested.skipped | extracted.skipped
    )
    _save(result, space, subjects, recordings)
    return result


def _cube_name(paper: str, sources: list[str], settings: StudyOptions) -> str:
    name = re.sub(r"[^\w.+-]", "_", "-".join([paper, *sources]))[:90]
    changes = settings.step, settings.montage
    return f"{name}-{zlib.crc32(repr(changes).encode()):08x}" if any(changes) else name


def _passed_on(settings: StudyOptions, to: type[Options]) -> dict[str, Any]:
    given = settings.given(to).items()
    return {key: value for key, value in given if value is not None and key not in ClusterOptions.model_fields}


def _labelled_windows(
    space: Workspace, name: str, given: PathLike, sources: list[str], settings: StudyOptions
) -> xr.Dataset:
    """A cube may hold more than this run asked for: other subjects, or the rest of a corpus beside the given folder."""
    catalog, cube = read_catalog(space), open_cube(space.url, name)
    top = f"{absolute(given)}/"
    parts = {name for name in sources if top.startswith(root := f"{catalog.sources[name].root}/") and top != root}
    recordings = [
        recording.id
        for recording in catalog.recordings.values()
        if recording.source in sources and (recording.source not in parts or f"{recording.path}/".startswith(top))
    ]
    wanted = pd.Index(cube["recording"].values).isin(recordings) & np.isfinite(cube["seizure"].values)
    if settings.subjects:
        wanted &= pd.Index(cube["subject"].values).isin(set().union(*map(catalog.subjects_named, settings.subjects)))
    if not has_both_classes(cube["seizure"].values[wanted] >= 0.5):
        raise EegflowError(f"a study needs seizure and background windows, and {', '.join(sources)} does not give both")
    return cube if wanted.all() else cube.isel(window=np.flatnonzero(wanted))


def _caveats(papers_data: str, findings: Findings, bench: Experiment, simulated: bool) -> list[str]:
    caveats = ["The recordings are simulated."] if simulated else []
    if not findings.on_papers_data:
        caveats.append(f"This is not the paper's data, so it is not a reproduction. The paper used {papers_data}.")
    if bench.unit != "subject":
        why = "Bonn names no patients" if bench.is_bonn else "The recordings do not name several subjects"
        caveats.append(f"{why}, so the honest column is by {bench.unit}: it is not a score for a new patient.")
    return caveats


def _csv(table: pd.DataFrame) -> bytes:
    """A channel's name comes from a file, and must not become a spreadsheet's formula."""
    as_text = table.rename(index=lambda name: re.sub(r"^(?=[=+@\s-])", "'", name) if isinstance(name, str) else name)
    return as_text.to_csv(float_format="%.6g").encode()


def _save(result: StudyResult, space: Workspace, subjects: set[str], recordings: set[str]) -> None:
    tables = {"table": result.table} | {exhibit.name: exhibit.table for exhibit in result.findings.exhibits}
    files = {f"{name}.csv": _csv(table) for name, table in tables.items()}
    files["result.json"] = json.dumps(result.to_json(), indent=2, allow_nan=False).encode()
    page = study_page(result.title, result.findings, result.table, result.caveats, result.facts)
    files["report.html"] = page.encode()
    folder = save_result(space, result.study, files, subjects, recordings)
    result.saved = {name: f"{folder}/{name}" for name in files}
