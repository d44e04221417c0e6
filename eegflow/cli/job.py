"""The commands that run Prefect flows: demo, run and serve."""

from typing import Annotated

import typer

from eegflow.cli.command import Outcome, Source, Workspace, command
from eegflow.options.job import DemoOptions, JobOptions, ServeOptions

SIMULATED = "The recordings are simulated, so these scores say nothing about real EEG."


@command
def demo(
    workspace: Annotated[str, typer.Argument(metavar="[WORKSPACE]", help="A folder.")] = "eegflow-demo",
    options: DemoOptions = DemoOptions(),  # noqa: B008  # frozen, and the frame always passes one
) -> Outcome:
    """Run the whole job on a small simulated corpus.

    eegflow demo
    eegflow demo my-demo/ --bank qeeg
    """
    from eegflow.flows.launch import run_demo

    result = run_demo(workspace, options)
    return Outcome(result.to_json() | {"simulated": True}, f"{result.summary()}\n{SIMULATED}", bool(result.skipped))


@command
def run(source: Source, workspace: Workspace, options: JobOptions) -> Outcome:
    """Run the whole job: ingest, extract, evaluate and report.

    eegflow run /data/chbmit work/
    eegflow run my-edfs/ work/ --annotations seizures.csv --length 4
    """
    from eegflow.flows.launch import run_job

    result = run_job(source, workspace, options)
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.skipped))


@command
def serve(source: Source, workspace: Workspace, options: ServeOptions) -> Outcome:
    """Ingest and extract what is new on a schedule, until stopped. With --model, detect in it too.

    eegflow serve inbox/ work/ --cron "0 2 * * *"
    eegflow serve inbox/ work/ --every 60 --model starter
    """
    from eegflow.flows.launch import serve_job

    return serve_job(source, workspace, options)  # which only an error or a signal ends
