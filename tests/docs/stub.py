"""What type checkers and editors read in place of eegflow/__init__.py, which loads its names on first use."""

import ast
import inspect
import sys
import textwrap
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin, get_type_hints

import eegflow
from eegflow.options.base import Names, PathText
from eegflow.options.cluster import Cluster
from eegflow.options.evaluate import Classifier, Classifiers

# What may be given for the types whose validators take more than they keep.
ACCEPTED = [
    (Names, "str | Iterable[str]"),
    (PathText, "str | os.PathLike[str]"),
    (Cluster, "Mapping[str, Any]"),
    (Classifier, "str | Any"),
    (Classifiers, "str | Iterable[Any]"),
]
IMPORTS = ["import os", "from collections.abc import Iterable, Mapping", "from typing import Any, Literal"]


def stub():
    imports, functions = set(), []
    for name in sorted(eegflow._HOMES):
        value = getattr(eegflow, name)
        if not hasattr(value, "options"):
            imports.add(f"from {value.__module__} import {name} as {name}")
            continue
        node = definition(value)
        imports |= set(imports_for(node, value.__module__))
        node.args.kwarg = None  # so that a misspelt keyword is an error
        keywords = [
            f"{key}: {option_type(value.options, key)} = {parameter.default!r}"
            for key, parameter in inspect.signature(value).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        ]
        head = laid_out(f"def {name}", [*parameters(node), "*", *keywords], node.returns, 120)
        functions.append(f"{head}:\n" + textwrap.indent(f'"""{value.__doc__}\n"""', "    "))
    lines = [
        *IMPORTS,
        *sorted(imports - {"from collections.abc import Mapping"}),
        *(f"from eegflow import {name} as {name}" for name in eegflow._MODULES if name != "flows"),
        "from eegflow import flows as flows  # type: ignore[attr-defined, unused-ignore]  # a checkout has it apart",
        "",
        "__version__: str",
    ]
    return "\n\n".join(["\n".join(lines), *functions]) + "\n"


def option_type(model, name):
    def written(kind):
        for known, text in ACCEPTED:
            if kind == known:
                return text
        if get_origin(kind) is Annotated:
            return written(get_args(kind)[0])
        if get_origin(kind) in (Union, UnionType):
            return " | ".join(map(written, get_args(kind)))
        if get_origin(kind) is Literal:
            return f"Literal{list(get_args(kind))}"
        return "None" if kind is NoneType else str(kind) if get_origin(kind) else kind.__name__

    return written(get_type_hints(model, include_extras=True)[name])


def definition(function):
    """As the source has it: a library's own name for a type differs from version to version."""
    return ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]


def heading(name, function, width=80):
    node = definition(function)
    return laid_out(name, parameters(node), None if node.name == "__init__" else node.returns, width)


def parameters(node):
    def written(argument, default=None):
        return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")

    given = node.args
    placed = [*given.posonlyargs, *given.args]
    listed = list(map(written, placed, [None] * (len(placed) - len(given.defaults)) + given.defaults))
    if given.posonlyargs:
        listed.insert(len(given.posonlyargs), "/")
    if given.vararg or given.kwonlyargs:
        listed += ["*" + (given.vararg.arg if given.vararg else ""), *map(written, given.kwonlyargs, given.kw_defaults)]
    if given.kwarg:
        listed.append(f"**{given.kwarg.arg}")
    return [each for each in listed if each not in ("self", "cls")]


def laid_out(name, listed, returns, width):
    end = f") -> {ast.unparse(returns)}" if returns else ")"
    line = f"{name}({', '.join(listed)}{end}"
    return line if not width or len(line) <= width else f"{name}(\n" + "".join(f"    {p},\n" for p in listed) + end


def imports_for(node, module):
    """The statements that give the stub the names of a function's annotations."""
    annotations = [*(argument.annotation for argument in node.args.args), node.returns]
    names = {each.id for annotation in annotations for each in ast.walk(annotation) if isinstance(each, ast.Name)}
    for statement in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(statement, ast.ClassDef) and statement.name in names:
            yield f"from {module} import {statement.name}"
        elif isinstance(statement, ast.Import | ast.ImportFrom):
            for alias in [alias for alias in statement.names if (alias.asname or alias.name) in names]:
                statement.names = [alias]
                yield ast.unparse(statement)
