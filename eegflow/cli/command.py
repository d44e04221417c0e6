"""Turns a plain function into a command: flags from its options model, `--config`, `--json` and the exit status."""

import inspect
import json
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel, Field
from rich.console import Console

from eegflow.cli.config import read_config
from eegflow.cli.help_page import HelpPage
from eegflow.options.base import Options

FAILED, WRONG_USAGE, FILES_SKIPPED = 1, 2, 3
RIVAL_KEYS = {"every": "cron", "cron": "every", "workers": "scheduler"}  # a flag also overrides this key of the file

Workspace = Annotated[str, typer.Argument(metavar="WORKSPACE", help="A folder or an s3:// URL.", show_default=False)]
Source = Annotated[
    str, typer.Argument(metavar="SOURCE", help="A corpus, a part of one, or a file.", show_default=False)
]
CubeName = Annotated[str | None, Field(description="The cube's name. Default: the only one, or 'default'.")]


@dataclass(frozen=True)
class Outcome:
    json: dict[str, Any]
    text: Any  # a string, which is printed as it is, or a Rich renderable
    skipped: bool = False
    failed: bool = False


COMMANDS: dict[str, tuple[Callable[..., None], type[HelpPage]]] = {}
_KEYS: dict[str, set[str]] = {}  # each command's configuration keys


def command(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Register `function`. Its parameter `options`, if any, is an Options model, whose fields become flags.

    Its docstring is a sentence or two, an empty line, and examples.
    """
    name = function.__name__
    hints = get_type_hints(function, include_extras=True)
    model: type[Options] = hints.get("options", Options)
    own = [p.replace(annotation=hints[p.name]) for p in inspect.signature(function).parameters.values()]
    own = [p for p in own if p.name != "options"]
    flags = dict(_flags(model))

    def run(config: Path | None, as_json: bool, **given: Any) -> None:
        values = read_config(config, name, _KEYS) if config else {}
        as_json = bool(values.pop("json", False)) or as_json
        flagged = {key: value for key in flags if (value := given.pop(key)) not in (None, [], ())}
        for key in flagged.keys() & RIVAL_KEYS:
            values.pop(RIVAL_KEYS[key], None)
        values |= flagged
        if "options" in hints:
            given["options"] = model.parse(values)
        with redirect_stdout(sys.stderr):  # whatever a library prints must not spoil the JSON
            outcome = function(**given)
        if as_json:
            print(json.dumps(outcome.json, indent=2, allow_nan=False))
        else:
            console = Console(markup=False, highlight=False, emoji=False)
            plain = isinstance(outcome.text, str)
            console.print(
                "\n".join(map(escape_controls, outcome.text.split("\n"))) if plain else outcome.text, soft_wrap=plain
            )
        if outcome.failed or outcome.skipped:
            raise typer.Exit(FAILED if outcome.failed else FILES_SKIPPED)

    config_flag = typer.Option("--config", metavar="FILE.toml", help="Options as TOML keys. Flags win.")
    json_flag = typer.Option("--json", help="Print one JSON object.")
    shared = [
        _keyword("config", Annotated[Path | None, config_flag], None),
        _keyword("as_json", Annotated[bool, json_flag], False),
    ]
    parameters = [*own, *flags.values(), *shared]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    run.__doc__, _, examples = inspect.cleandoc(function.__doc__ or "").partition("\n\n")
    COMMANDS[name] = run, type(name, (HelpPage,), {"common": model.COMMON.split(), "examples": examples.splitlines()})
    _KEYS[name] = {*model.model_fields, "json"}
    return function


def _flags(model: type[Options]) -> Iterator[tuple[str, inspect.Parameter]]:
    """Flags arrive as text, for the model to check, and default to None, so that we know which were given."""
    for name in model.in_order():
        field = model.model_fields[name]
        kinds = list(_alternatives(field.annotation))
        if all(isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds):
            continue  # a table, which only the configuration file can hold
        flag = "--" + name.rstrip("_").replace("_", "-")  # from_ is --from
        parsed_as: Any = str | None
        if kinds == [bool]:
            parsed_as, flag = bool | None, f"{flag}/--no-{flag[2:]}" if field.default else flag
        elif any(get_origin(kind) in (list, tuple) for kind in kinds):
            parsed_as = list[str] | None
        metavar = None if kinds == [bool] else "N" if set(kinds) <= {int, float} else flag.rpartition("-")[2].upper()
        option = typer.Option(flag, help=model.help(name), metavar=metavar, show_default=False)
        yield name, _keyword(name, Annotated[parsed_as, option], None)


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not type(None):
        yield annotation


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def escape_controls(text: str) -> str:
    """Names come from other people's files, so their control characters must not reach the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
