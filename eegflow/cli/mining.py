"""The commands that label a workspace and rank its features."""

from typing import Annotated

import typer

from eegflow.cli.command import CubeName, Outcome, Workspace, command
from eegflow.options.mining import LabelTableOptions, RankOptions

Table = Annotated[str | None, typer.Argument(metavar="[TABLE]", help="A CSV, TSV or XLSX file.", show_default=False)]


@command
def label(workspace: Workspace, table: Table = None, *, options: LabelTableOptions) -> Outcome:
    """Make labels of a table's columns: by subject, by file, or by stretch of a file.

    eegflow label work/ subjects.csv
    eegflow label work/ --remove age
    """
    from eegflow.steps.mining.label import label

    result = label(workspace, table, **options.given())
    return Outcome(result.to_json(), result.summary())


class RankFlags(RankOptions):
    COMMON = "cube target covariates out"

    cube: CubeName = None


@command
def rank(workspace: Workspace, options: RankFlags) -> Outcome:
    """Find the features that go with a label, with the person as the unit, and save a report.

    eegflow rank work/
    eegflow rank work/ --target group --covariates age,sex --out ranks.csv
    """
    from eegflow.steps.mining.rank import rank_workspace

    result = rank_workspace(workspace, **options.given())
    return Outcome(result.to_json(), result.summary())
