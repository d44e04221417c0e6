"""Writes docs/reference, and the stub for type checkers, from the declarations: `make reference`."""

import ast
import inspect
import re
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import typer

from eegflow.cli.app import build_app
from eegflow.features import get_bank
from eegflow.features.bank_lookup import BUILT_IN_BANKS
from eegflow.features.describe import describe
from tests.docs.stub import definition, heading, option_type, stub
from tests.public_surface import INTERNAL, MODULES, RESULTS

ROOT = Path(__file__).parents[2]
NOTICE = "Written from the declarations by `make reference`. Do not edit."


def files():
    texts = {"eegflow/__init__.pyi": f"# {NOTICE}\n{stub()}"}
    for page in commands, python, features:
        texts[f"docs/reference/{page.__name__}.md"] = "\n\n".join([f"<!-- {NOTICE} -->", *page()]) + "\n"
    return texts


def commands():
    program = typer.main.get_command(build_app())
    yield "# Every command"
    yield "Each also takes `--json`, and `--config FILE.toml` with [a key for each flag](../commands.md)."
    yield table(["Command", "Does"], ([f"[`{name}`](#{name})", each.help] for name, each in program.commands.items()))
    for name, command in program.commands.items():
        yield from (f"## {name}", escaped(command.help), "\n".join(["```sh", *command.examples, "```"]))
        for title, rows in command.sections(typer.Context(command)).items():
            own = [(flag, text) for flag, text in rows if flag.split()[0] not in ("--config", "--json", "--help")]
            if own:
                yield table(
                    [title, "Meaning"],
                    ([f"`{flag.removesuffix(' <str>')}`", text.removesuffix("  [required]")] for flag, text in own),
                )


def python():
    yield "# Every function"
    yield "In the examples, `cube` is what [`open_cube`](#open_cube) gives, and `np` is NumPy."
    listed = []
    for module in map(import_module, MODULES):
        yield from (f"## {module.__name__}", escaped(module.__doc__))
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value) and value not in listed:
                listed.append(value)
                path = f"{module.__name__}.{name}"
                yield f"### {path.removeprefix('eegflow.')}"
                yield from entry(path, getattr(value, "fn", value))  # a flow wraps its function
    yield "## Results"
    for kind in RESULTS:
        docstring = ast.get_docstring(definition(kind))  # a dataclass makes one up
        yield from (f"### {kind.__name__}", *(prose(docstring) if docstring else ()), *members(kind))


def entry(name, value):
    function = value.__init__ if inspect.isclass(value) else value
    if is_dataclass(value):
        yield f"```python\n{name}({', '.join(inspect.signature(value).parameters)})\n```"
    elif not (inspect.isclass(value) and issubclass(value, Exception)):
        yield f"```python\n{heading(name, function)}\n```"
    yield from prose(inspect.unwrap(value).__doc__)
    if model := getattr(value, "options", None):
        rows = ([f"`{key}`", f"`{option_type(model, key)}`", model.help(key)] for key in model.in_order())
        yield table(["Option", "Type", "Meaning"], rows)
    if inspect.isclass(value):
        yield from members(value)


def members(kind):
    found = {}
    for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith("eegflow")):
        found |= dict.fromkeys(vars(base).get("__dataclass_fields__", ())) | vars(base)
    lines = []
    for name, member in found.items():
        if not name.startswith(("_", "set_")) and name not in INTERNAL.get(kind.__name__, ()):
            member = getattr(member, "__func__", member)
            method = inspect.isfunction(member)
            text = (member.__doc__ or "") if method or isinstance(member, property) else ""
            first = " ".join(text.partition("\n\n")[0].split())
            lines.append(f"- `{heading(name, member, None) if method else name}`" + f": {escaped(first)}" * bool(first))
    return ["\n".join(lines)] if lines else []


def prose(docstring):
    """A docstring's paragraphs. One of `>>>` lines is an example, and one of `name: meaning` lines a list."""
    for paragraph in inspect.cleandoc(docstring).split("\n\n"):
        if paragraph.startswith(">>>"):
            yield "```python\n" + re.sub(r"(?m)^(>>>|\.\.\.) ", "", paragraph) + "\n```"
        elif re.match(r"\w+: ", paragraph):
            yield re.sub(r"(?m)^(\w[\w, ]*): ", r"- `\1`: ", escaped(paragraph))
        else:
            yield escaped(paragraph)


def features():
    yield "# Every feature"
    yield (
        "x is one band of one channel, N its length, Δx its first difference. The last column is the fewest samples\n"
        "of the band. Each feature stands under the first [bank](../features.md) that has it."
    )
    listed = set()
    for name in BUILT_IN_BANKS:
        new = [feature for feature in describe(get_bank(name))["features"] if feature["name"] not in listed]
        listed |= {feature["name"] for feature in new}
        if new:
            yield f"## {name}"
            yield table(["Feature", "Family", "Formula", "Unit", "Undefined", "N ≥"], map(feature_row, new))


def feature_row(feature):
    parameters = ", ".join(f"{key}={value}" for key, value in feature["parameters"].items())
    name = f"`{feature['name']}`" + (f" ({parameters})" if parameters else "")
    return [name, *(str(feature[key]) for key in ("family", "formula", "unit", "undefined", "min_samples"))]


def table(head, rows):
    lines = ["| " + " | ".join(escaped(cell).replace("|", "\\|") for cell in row) + " |" for row in [head, *rows]]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def escaped(text):
    return re.sub(r"(`[^`]*`)|([*<])", lambda match: match[1] or f"\\{match[2]}", text)


if __name__ == "__main__":
    for path, text in files().items():
        (ROOT / path).write_text(text, "utf-8")
