"""The commands that fill a workspace: ingest and extract."""

from pydantic import Field

from eegflow.cli.frame import Outcome, Source, Workspace, command
from eegflow.options.extract import ExtractOptions
from eegflow.options.ingest import IngestOptions


class ExtractFlags(ExtractOptions):
    dry_run: bool = Field(False, description="Count the windows and estimate time, memory and disk. Writes nothing.")


@command
def ingest(source: Source, workspace: Workspace, options: IngestOptions) -> Outcome:
    """Convert a corpus's new files to Zarr and catalogue their seizures."""
    from eegflow.steps.ingest import ingest

    result = ingest(source, workspace, **options.given())
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))


@command
def extract(workspace: Workspace, options: ExtractFlags) -> Outcome:
    """Map a feature bank over the recordings that a cube still lacks."""
    if options.dry_run:
        from eegflow.steps.estimate import estimate

        guess = estimate(workspace, **options.given(ExtractOptions))
        return Outcome(guess.to_json(), guess.summary())

    from eegflow.steps.extract import update_cube

    result = update_cube(workspace, **options.given(ExtractOptions))
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))
