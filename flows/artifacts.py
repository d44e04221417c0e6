"""A run's artifacts in Prefect's page: what was added, what was skipped and why, and the scores."""

import math
import re
from typing import Any

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from eegflow.flows.result import JobResult
from eegflow.report.text import replace_unprintable

MOST_ROWS = 500  # the page's database is no place for a whole corpus
_PLAIN = re.compile(r"(?!\d+\. )/?[^\W_]+([-_/. ][^\W_]+)*")


def publish(result: JobResult) -> None:
    create_markdown_artifact(_verbatim(result.summary()), key="eegflow-summary", description="What this run did")
    if ingested := result.ingest:
        changes = {"added": ingested.added, "replaced": ingested.replaced, "relabelled": ingested.relabelled}
        rows = [{"recording": name, "change": change} for change, names in changes.items() for name in names]
        _table("added", "Recordings that are new or changed", rows)
    if found := result.detection:
        counts = sorted(found.events.items(), key=lambda item: -item[1])
        events = [{"recording": key, "events": n_events, "folder": found.folders[key]} for key, n_events in counts]
        _table("detected", "Seizures that the model found in them", events)
    _table("skipped", "Files left out", [{"file": name, "cause": cause} for name, cause in result.skipped.items()])
    if scored := result.evaluation:
        figures = {name: (value, *scored.intervals[name]) for name, value in scored.metrics.items()}
        scores = [
            {"score": name} | dict(zip(("value", "low", "high"), map(_rounded, values), strict=True))
            for name, values in figures.items()
        ]
        _table("scores", f"Scores, {scored.protocol}, with 95 % intervals", scores)


def _table(key: str, title: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        shown = f" (the first {MOST_ROWS} of {len(rows)})" if len(rows) > MOST_ROWS else ""
        cells = [{column: _as_text(value) for column, value in row.items()} for row in rows[:MOST_ROWS]]
        create_table_artifact(cells, key=f"eegflow-{key}", description=title + shown)


def _as_text(cell: Any) -> Any:
    """The page renders each cell as Markdown, so one with markup or a link becomes a span of code."""
    if not isinstance(cell, str) or (_PLAIN.fullmatch(cell) and "www." not in cell.lower()):
        return cell
    ticks = _ticks(cell, 1)
    return f"{ticks} {replace_unprintable(cell)} {ticks}"


def _ticks(text: str, least: int) -> str:
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 3)


def _verbatim(text: str) -> str:
    """A code block that no file's name can break out of."""
    fence = _ticks(text, 3)
    return f"{fence}\n{text.encode(errors='backslashreplace').decode()}\n{fence}"
