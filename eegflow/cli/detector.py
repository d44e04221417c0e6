"""The commands of the seizure detector: train, detect and score."""

from typing import Annotated, Any

import typer
from pydantic import Field

from eegflow.cli.command import CubeName, Outcome, Source, Workspace, command
from eegflow.options.detector import DetectOptions
from eegflow.options.train import TrainOptions


def _argument(name: str, help: str) -> Any:
    return typer.Argument(metavar=name, help=help, show_default=False)


ModelFile = Annotated[str, _argument("MODEL", "The model's file.")]


class TrainFlags(TrainOptions):
    COMMON = "bank cube from_ false_alarms target"

    cube: CubeName = None
    bank: str | None = Field(None, description="Extract a cube of this bank first. The detector's own is ictal.")


@command
def train(workspace: Workspace, model: ModelFile, options: TrainFlags) -> Outcome:
    """Fit a seizure detector, or a model of --target, to a cube, and save it with its bank, montage and windows.

    eegflow train work/ seizures.model --bank ictal
    eegflow train work/ adapted.model --from starter
    """
    from eegflow.steps.detection.train import train_workspace

    trained = train_workspace(workspace, model, **options.given())
    return Outcome({"model": model, **trained.to_json()}, f"{trained.summary()}\nSaved {model}")


@command
def detect(
    model: Annotated[str, _argument("MODEL", "A model's file, or starter for the one that comes with eegflow.")],
    source: Source,
    out: Annotated[str, _argument("OUT", "A folder for the event files; for one recording, also a .tsv file.")],
    options: DetectOptions,
) -> Outcome:
    """Run a model over a file or a corpus, and write SzCORE event files, or tables of a label's predictions.

    eegflow detect starter night.edf events/
    eegflow detect seizures.model /data/siena events/ --edf
    """
    from eegflow.steps.detection.detect import run_model

    result = run_model(model, source, out, **options.given())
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
    """Score detections by event and by second, as SzCORE does.

    eegflow score /data/siena events/
    """
    from eegflow.steps.detection.score import score

    result = score(reference, hypothesis)
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))
