"""The commands of the seizure detector: train, detect and score."""

from typing import Annotated, Any

import typer
from pydantic import Field

from eegflow.cli.frame import Outcome, Source, Workspace, command
from eegflow.options.detector import DetectOptions
from eegflow.options.train import TrainOptions


def _argument(name: str, help: str) -> Any:
    return typer.Argument(metavar=name, help=help, show_default=False)


ModelFile = Annotated[str, _argument("MODEL", "The model's file.")]


class TrainFlags(TrainOptions):
    cube: str | None = Field(None, description="The cube's name. Default: the only one, or 'default'.")


@command
def train(workspace: Workspace, model: ModelFile, options: TrainFlags) -> Outcome:
    """Fit a seizure detector to a cube, and save it with its bank, montage, windows and thresholds."""
    from eegflow.steps.train import train_workspace

    trained = train_workspace(workspace, model, **options.given())
    return Outcome({"model": model, **trained.to_json()}, f"{trained.summary()}\nSaved {model}")


@command
def detect(
    model: ModelFile,
    source: Source,
    out: Annotated[str, _argument("OUT", "A folder for the event files; for one recording, also a .tsv file.")],
    options: DetectOptions,
) -> Outcome:
    """Run a model over a file or a corpus, and write SzCORE event files."""
    from eegflow.steps.detect import detect

    result = detect(model, source, out, **options.given())
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))


@command
def score(
    reference: Annotated[
        str, _argument("REFERENCE", "An event file, a folder of them, or an annotated corpus or recording.")
    ],
    hypothesis: Annotated[
        str, _argument("HYPOTHESIS", "An event file, or a folder whose paths mirror the reference's.")
    ],
) -> Outcome:
    """Score detections by event and by second, as SzCORE does."""
    from eegflow.steps.score import score

    result = score(reference, hypothesis)
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))
