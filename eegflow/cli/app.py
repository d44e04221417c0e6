"""The `eegflow` program: its commands, its log and how it ends."""

import logging
import os
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from eegflow import __version__
from eegflow.cli.frame import COMMANDS, FAILED, WRONG_USAGE, printable
from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.progress import stderr

# In the order of the help page.
COMMAND_MODULES = [
    "job",
    "stages",
    "upkeep",
    "evaluate",
    "detector",
    "features",
    "download",
    "study",
]


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback(invoke_without_command=True)
    def eegflow(context: typer.Context, version: Annotated[bool, typer.Option("--version")] = False) -> None:
        """Feature mining and honest seizure models for epilepsy EEG corpora. Start with `eegflow demo`."""
        if version:
            print(f"eegflow {__version__}")
            raise typer.Exit
        if context.invoked_subcommand is None:
            print(context.get_help(), file=sys.stderr)
            raise typer.Exit(WRONG_USAGE)

    for module in COMMAND_MODULES:
        import_module(f"eegflow.cli.{module}")
    for name, run in COMMANDS.items():
        app.command(name)(run)
    return app


def main() -> NoReturn:
    _log_to_stderr()
    try:
        status = build_app()(prog_name="eegflow", standalone_mode=False) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # as with `| head`; Python flushes at exit
        status = FAILED
    except (EegflowError, OSError) as error:
        _fail(str(error), WRONG_USAGE if isinstance(error, UsageError) else FAILED)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export the class of its parser's errors
            raise
        _fail(error.format_message(), WRONG_USAGE)
    sys.exit(status)


def _fail(message: str, status: int) -> NoReturn:
    stderr.print(f"eegflow: {printable(message)}")
    sys.exit(status)


class _Handler(logging.Handler):
    """Prints through the console of the progress bar, so that the two do not overwrite each other."""

    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(("warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage()))


def _log_to_stderr() -> None:
    logger = logging.getLogger("eegflow")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
