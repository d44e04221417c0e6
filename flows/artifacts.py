"""A run's artifacts in Prefect's page: what was added, what was skipped and why, and the scores."""

import math
import re
from typing import Any

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from eegflow.flows.result import JobResult

MOST_ROWS = 500  # the page's database is no place for a whole corpus


def publish(result: JobResult) -> None:
    create_markdown_artifact(_verbatim(result.summary()), key="eegflow-summary", description="What this run did")
    if ingested := result.ingest:
        changes = {"added": ingested.added, "replaced": ingested.replaced, "relabelled": ingested.relabelled}
        rows = [{"recording": name, "change": change} for change, names in changes.items() for name in names]
        _table("added", "Recordings that are new or changed", rows)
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
        create_table_artifact(rows[:MOST_ROWS], key=f"eegflow-{key}", description=title + shown)


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 3)


def _verbatim(text: str) -> str:
    """A code block that no file's name can break out of."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}\n{text.encode(errors='backslashreplace').decode()}\n{fence}"
