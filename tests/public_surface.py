"""Everything that users may rely on, one promise a line. `python -m tests.public_surface` records what is new."""

import hashlib
import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import typer

from eegflow.cli.app import build_app
from eegflow.features import get_bank
from eegflow.features.bank_lookup import BUILT_IN_BANKS
from eegflow.options.cluster import Cluster
from eegflow.options.job import ServeOptions
from eegflow.options.study import StudyOptions
from eegflow.scoring.comparison import Comparison
from eegflow.scoring.evaluation import Evaluation
from eegflow.steps.detection.model import Model
from eegflow.steps.detection.score import Scores
from eegflow.steps.ingest.result import IngestResult
from eegflow.steps.prediction.model import LabelModel

RECORD = Path(__file__).with_suffix(".txt")
MODULES = ["eegflow", "eegflow.features", "eegflow.learn", "eegflow.plot", "eegflow.flows"]
RESULTS = [Comparison, Evaluation, IngestResult, LabelModel, Model, Scores]
OPTIONS = {"cluster": Cluster, "job": ServeOptions, "study": StudyOptions}  # the job's hold those of its stages
# What other packages of eegflow call, and the manual does not name.
INTERNAL = {
    "Bank": {
        "check",
        "check_channels",
        "columns",
        "compute",
        "from_dict",
        "of_pairs",
        "output_channels",
        "prepare",
        "to_dict",
    },
    "FeatureError": {"shifted"},
    "Rhythm": {"edges", "is_empty", "kinds", "lanes", "length", "note", "rate", "samples", "to_dict"},
}


def promises():
    return sorted({*_commands(), *_python(), *_banks(), *_defaults()})


def recorded():
    return RECORD.read_text("utf-8").splitlines()


def _commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        for place, parameter in enumerate(command.params):
            if parameter.param_type_name == "argument":
                yield f"command {name} argument {place}: {parameter.name}"
            else:
                yield from (f"command {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)


def _defaults():
    for name, model in OPTIONS.items():
        for key, field in model.model_fields.items():
            yield f"option {name}.{key} = {field.get_default(call_default_factory=True)!r}"


def _python():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            yield from _described(f"{module.__name__}.{name}", getattr(value, "fn", value))  # a flow wraps its function
    for kind in RESULTS:
        yield from _members(kind.__name__, kind)


def _described(name, value):
    yield f"name {name}"
    if inspect.isclass(value):
        yield from _members(name, value)
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        yield from _parameters(name, value)


def _members(name, kind):
    if is_dataclass(kind):
        yield from (f"name {name}.{field.name}" for field in fields(kind))
    for base in kind.__mro__:
        for key, member in vars(base).items():
            hidden = key.startswith(("_", "set_")) or key in INTERNAL.get(kind.__name__, ())
            if base.__module__.startswith("eegflow") and not hidden:
                yield f"name {name}.{key}"
                if inspect.isfunction(member) or isinstance(member, classmethod):
                    yield from _parameters(f"{name}.{key}", getattr(kind, key))


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = place if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD else "by name"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        if parameter.name != "self":
            yield f"parameter {name} {where}: {parameter.name}{default}"


def _banks():
    """A stored cube is recomputed if an identity changes, and a stored model is refused."""
    for name in BUILT_IN_BANKS:
        columns = [(column.label, column.identity) for column in get_bank(name).columns]
        yield f"bank {name}: {len(columns)} columns, {hashlib.sha256(repr(columns).encode()).hexdigest()[:12]}"


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*recorded(), *promises()})), "utf-8")
