"""The command that reruns a paper."""

from typing import Annotated

import typer

from eegflow.cli.command import Outcome, Source, Workspace, command
from eegflow.options.study import STUDIES, StudyOptions

Paper = Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(STUDIES)}.", show_default=False)]


@command
def study(paper: Paper, source: Source, workspace: Workspace, options: StudyOptions) -> Outcome:
    """Rerun a paper on a corpus: its figures beside ours, under its protocol and under the honest one.

    eegflow study molla2020 /data/bonn work/
    """
    from eegflow.studies.run import run_study

    result = run_study(paper, source, workspace, **options.given())
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))
