"""The `eegflow` program: its commands, its log and how it ends."""

import logging
import os
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from eegflow import __version__
from eegflow.cli.command import COMMANDS, FAILED, WRONG_USAGE, escape_controls
from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.progress import stderr

# In the order of the help page.
COMMAND_MODULES = [
    "job",
    "stages",
    "upkeep",
    "mining",
    "evaluate",
    "detector",
    "features",
    "download",
    "study",
]


def build_app(wanted: str = "") -> typer.Typer:
    """If `wanted` names a command, only that one is built, which is quicker."""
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
    for name, (run, page) in COMMANDS.items():
        if name == wanted or wanted not in COMMANDS:
            app.command(name, cls=page, short_help=run.__doc__)(run)
    return app


def main() -> NoReturn:
    _log_to_stderr()
    try:
        status = build_app("".join(sys.argv[1:2]))(prog_name="eegflow", standalone_mode=False) or 0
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
    stderr.print(f"eegflow: {escape_controls(message)}")
    sys.exit(status)


class _Handler(logging.Handler):
    """Prints through the console of the progress bar, so that the two do not overwrite each other."""

    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(("warning: " if record.levelno >= logging.WARNING else "") + escape_controls(record.getMessage()))


def _log_to_stderr() -> None:
    logger = logging.getLogger("eegflow")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
