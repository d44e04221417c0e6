"""The commands that look after a workspace."""

from eegflow.cli.command import Outcome, Workspace, command
from eegflow.options.upkeep import CompactOptions, RemoveOptions, VerifyOptions


@command
def info(workspace: Workspace) -> Outcome:
    """Summarise a workspace: its sources, cubes and results.

    eegflow info work/
    """
    from eegflow.steps.upkeep.info import describe, summary

    facts = describe(workspace)
    return Outcome(facts, summary(facts))


@command
def verify(workspace: Workspace, options: VerifyOptions) -> Outcome:
    """Find missing or damaged chunks, and compare signals with their sources.

    eegflow verify work/
    eegflow verify work/ --repair
    """
    from eegflow.steps.upkeep.verify import verify

    result = verify(workspace, **options.given())
    return Outcome(result.to_json(), result.summary(), failed=not result.ok)


@command
def compact(workspace: Workspace, options: CompactOptions) -> Outcome:
    """Reclaim hidden rows and delete what was replaced or removed.

    eegflow compact work/
    """
    from eegflow.steps.upkeep.compact import compact

    result = compact(workspace, **options.given())
    return Outcome(result.to_json(), result.summary())


@command
def remove(workspace: Workspace, options: RemoveOptions) -> Outcome:
    """Take out recordings, subjects or a cube. No later ingest brings them back.

    eegflow remove work/ --subject chb05
    eegflow remove work/ --cube short
    """
    from eegflow.steps.upkeep.remove import remove

    result = remove(workspace, **options.given())
    return Outcome(result.to_json(), result.summary())
