"""The commands that fill a workspace: ingest and extract."""

from pydantic import Field

from eegflow.cli.command import Outcome, Source, Workspace, command
from eegflow.options.extract import ExtractOptions
from eegflow.options.ingest import IngestOptions


class ExtractFlags(ExtractOptions):
    COMMON = "bank length step montage cube dry_run workers"

    dry_run: bool = Field(False, description="Count the windows and estimate time, memory and disk. Writes nothing.")


@command
def ingest(source: Source, workspace: Workspace, options: IngestOptions) -> Outcome:
    """Convert a corpus's new files to Zarr and catalogue their seizures.

    eegflow ingest /data/chbmit work/
    eegflow ingest my-edfs/ work/ --annotations seizures.csv
    """
    from eegflow.steps.ingest.run import ingest

    result = ingest(source, workspace, **options.given())
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))


@command
def extract(workspace: Workspace, options: ExtractFlags) -> Outcome:
    """Map a feature bank over the recordings that a cube still lacks.

    eegflow extract work/
    eegflow extract work/ --cube short --bank qeeg --length 4 --montage average
    """
    if options.dry_run:
        from eegflow.steps.extract.estimate import estimate

        guess = estimate(workspace, **options.given(ExtractOptions))
        return Outcome(guess.to_json(), guess.summary())

    from eegflow.steps.extract.run import update_cube

    result = update_cube(workspace, **options.given(ExtractOptions))
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))
