"""The command that scores a cube."""

from pydantic import Field

from eegflow.cli.frame import Outcome, Workspace, command
from eegflow.options.evaluate import EvaluateOptions


class EvaluateFlags(EvaluateOptions):
    cube: str | None = Field(None, description="The cube's name. Default: the only one, or 'default'.")


@command
def evaluate(workspace: Workspace, options: EvaluateFlags) -> Outcome:
    """Select features and classify inside subject-wise folds, and save the scores."""
    from eegflow.steps.evaluate import evaluate_workspace

    result = evaluate_workspace(workspace, **options.given())
    return Outcome(result.to_json(), result.summary())
