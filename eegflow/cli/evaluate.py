"""The commands that score cubes."""

from pydantic import Field

from eegflow.cli.command import CubeName, Outcome, Workspace, command
from eegflow.options.base import Names
from eegflow.options.evaluate import CompareOptions, EvaluateOptions


class EvaluateFlags(EvaluateOptions):
    COMMON = "cube target classifier protocol covariates permutations"

    cube: CubeName = None


@command
def evaluate(workspace: Workspace, options: EvaluateFlags) -> Outcome:
    """Select features and classify inside subject-wise folds, and save the scores.

    eegflow evaluate work/
    eegflow evaluate work/ --target group --classifier logistic --permutations 100
    """
    from eegflow.steps.evaluate.run import evaluate_workspace

    result = evaluate_workspace(workspace, **options.given())
    return Outcome(result.to_json(), result.summary())


class CompareFlags(CompareOptions):
    COMMON = "cubes classifiers target"

    cubes: Names = Field((), description="The cubes, with commas between them. Default: all, unless --classifiers.")


@command
def compare(workspace: Workspace, options: CompareFlags) -> Outcome:
    """Evaluate cubes or classifiers on the same folds, and give their paired differences.

    eegflow compare work/ --cubes default,short
    eegflow compare work/ --classifiers svm,random-forest
    """
    from eegflow.steps.evaluate.compare import compare_workspace

    result = compare_workspace(workspace, **options.given())
    return Outcome(result.to_json(), result.summary())
