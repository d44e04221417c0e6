"""How a feature is declared, and a step that several features share."""

import inspect
import math
import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from eegflow.core.errors import UsageError
from eegflow.features import registry, user_code

if TYPE_CHECKING:
    from eegflow.features.bands import Band

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
WAVELET_PART = re.compile(r"[ad][1-9][0-9]?")
STEPS_FOR_USERS = ("spectrum", "frequencies")

_built_in_steps: dict[str, "Step"] = {}
_user_steps: dict[str, "Step"] = {}


@dataclass(frozen=True, eq=False)
class Step:
    """A function of one band of windows. Its arguments without a default are inputs, the others parameters."""

    function: Callable[..., Any]
    name: str
    inputs: tuple["str | Step", ...]
    parameters: Mapping[str, Any]
    vectorized: bool
    built_in: bool

    is_declaration = True

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lower()} {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self.built_in:
            return _built_in, (self.function.__module__, isinstance(self, Feature), self.name)
        return _restored, (type(self), user_code.dump_by_value(vars(self), self.function))

    @property
    def installed(self) -> bool:
        code = getattr(user_code.plain_function(self.function), "__code__", None)
        return code is not None and user_code.is_installed(code.co_filename)

    @property
    def wavelet_parts(self) -> list[str]:
        """The wavelet bands that it, or a step below it, asks for by name."""
        own = [name for name in self.inputs if isinstance(name, str) and WAVELET_PART.fullmatch(name)]
        return own + [part for step in self.inputs if isinstance(step, Step) for part in step.wavelet_parts]

    def code(self) -> str:
        """Changes when a user edits the function. Built-in code answers for itself with its version."""
        if self.built_in:
            return ""
        below = (step.code() or step.name if isinstance(step, Step) else step for step in self.inputs)
        return " ".join([user_code.fingerprint(self.function), str(self.vectorized), *below])


@dataclass(frozen=True, eq=False, repr=False)
class Feature(Step):
    """A step whose result is stored."""

    family: str
    type: str
    unit: str
    version: int | str
    formula: str
    undefined: str
    outputs: tuple[str, ...]
    bands: tuple["str | Band", ...]
    min_samples: int | Callable[..., int]

    def on(self, *bands: "str | Band", name: str | None = None, **parameters: Any) -> "Request":
        """This feature on these bands or with other parameters, for a bank. `name` replaces its own in the labels."""
        return Request(self, bands, name, parameters)

    def settle(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """All parameters, in the form that they have after a trip through JSON."""
        for key in given.keys() - self.parameters.keys():
            known = ", ".join(self.parameters) or "none"
            raise UsageError(f"the feature {self.name} has no parameter {key!r}; it has {known}")
        return {key: _plain(self.name, key, given.get(key, value), value) for key, value in self.parameters.items()}

    def shortest(self, parameters: Mapping[str, Any]) -> int:
        """The fewest samples of a band on which it is defined. A parameter out of range is refused here."""
        if not callable(self.min_samples):
            return self.min_samples
        try:
            return self.min_samples(**parameters)
        except ValueError as error:
            raise UsageError(f"the feature {self.name}: {error}") from None


@dataclass(frozen=True)
class Request:
    """A feature as a bank lists it."""

    feature: Feature
    bands: tuple["str | Band", ...] = ()
    name: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)


@overload
def feature(function: Callable[..., Any], /, **declaration: Any) -> Feature: ...
@overload
def feature(**declaration: Any) -> Callable[[Callable[..., Any]], Feature]: ...
def feature(function: Callable[..., Any] | None = None, /, **declaration: Any) -> Any:
    """Turn a NumPy or numba function of one channel's samples into a feature.

    Arguments without a default are inputs, told apart by name: `sfreq`, `spectrum`, `frequencies`, a wavelet band
    such as `d3`, or a `shared` step. A first argument of any other name gets the samples, in µV. Arguments with a
    default are parameters, which a bank can set.

    name: in labels; by default the function's.
    family, type, unit, formula, undefined: describe it. `formula` defaults to the docstring's first line.
    version: raise it when the values change for a reason that lies outside the function's code.
    parameters: defaults for arguments, beside those in the signature.
    outputs: names, if it returns several values.
    bands: where it is computed unless the bank says otherwise.
    min_samples: the fewest samples that it needs, or a function of the parameters that says so.
    vectorized: it takes (row, sample) and returns a value for each row.
    """
    if function is None:
        return lambda function: _declare(function, **declaration)
    if not callable(function):
        raise UsageError(f"`feature` decorates a function; give the name as feature(name={function!r})")
    return _declare(function, **declaration)


def _declare(
    function: Callable[..., Any],
    *,
    name: str | None = None,
    family: str = "custom",
    type: str | None = None,
    unit: str = "",
    version: int | str = 1,
    formula: str | None = None,
    undefined: str = "",
    parameters: Mapping[str, Any] | None = None,
    outputs: Sequence[str] = (),
    bands: Sequence["str | Band"] = (),
    min_samples: int | Callable[..., int] = 1,
    vectorized: bool = False,
) -> Feature:
    step = _step(function, name, parameters or {}, vectorized)
    outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs)
    if len({check_name("output", f"{step.name}_{output}") for output in outputs}) < len(outputs):
        raise UsageError(f"the feature {step.name} names an output twice")
    declared = Feature(
        **vars(step),
        family=family,
        type=type or step.name,
        unit=unit,
        version=version,
        formula=formula or (inspect.getdoc(user_code.plain_function(function)) or "").partition("\n")[0],
        undefined=undefined,
        outputs=outputs,
        bands=(bands,) if isinstance(bands, str) else tuple(bands),
        min_samples=min_samples,
    )
    declared.settle({})
    _register(declared, registry.built_in_features if step.built_in else registry.user_features)
    return declared


def shared(function: Callable[..., Any]) -> Step:
    """Declare work that is done once for all the features that name it as an argument.

    It takes (row, sample) and other inputs as a feature does, and returns an array with a first axis of rows.
    A parameter gets the value that the asking feature has under the same name, else its own default.
    """
    step = _step(function, None, {}, vectorized=True)
    _register(step, _built_in_steps if step.built_in else _user_steps)
    return step


def _register(step: Step, known: dict[str, Any]) -> None:
    """A user may declare a name again, as when a notebook's cell runs twice. Two modules of ours may not share one."""
    if step.built_in and (other := known.get(step.name, step).function.__module__) != step.function.__module__:
        raise ValueError(f"{other} already declares {step.name}")
    known[step.name] = step


def check_name(what: str, name: object) -> str:
    if not (isinstance(name, str) and NAME.fullmatch(name)):
        raise UsageError(f"{name!r} cannot name a {what}: use a letter, then letters, digits and underscores")
    return name


def check_whole(name: str, value: Any, least: int, most: int = 10**6) -> None:
    """For a feature's `min_samples`, which sees the parameters before any kernel does."""
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def _step(function: Callable[..., Any], name: str | None, given: Mapping[str, Any], vectorized: bool) -> Step:
    plain = user_code.plain_function(function)
    name = check_name("feature", name or getattr(plain, "__name__", None))
    built_in = (getattr(plain, "__module__", None) or "").startswith("eegflow.features.")
    if built_in:
        steps = _built_in_steps
    else:
        from eegflow.features import spectra

        steps = {name: getattr(spectra, name) for name in STEPS_FOR_USERS} | _user_steps
    inputs: list[str | Step] = []
    parameters = dict(given)
    arguments = inspect.signature(plain).parameters
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values()):
        for key in given.keys() - arguments.keys():
            raise UsageError(f"{name} declares the parameter {key!r}, but its function has no such argument")
    for key, argument in arguments.items():
        if key in given or argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            continue
        if argument.default is not argument.empty and key != "sfreq":
            if _is_plain(argument.default):  # any other stays the function's own business
                parameters[key] = argument.default
        elif argument.kind is argument.KEYWORD_ONLY or len(inputs) != list(arguments).index(key):
            raise UsageError(f"{name}: the input {key!r} must be a positional argument, before the parameters")
        elif key in steps:
            inputs.append(steps[key])
        elif key in ("x", "sfreq") or WAVELET_PART.fullmatch(key) or (key == "series" and built_in):
            inputs.append(key)
        elif not inputs:
            inputs.append("x")
        else:
            known = ", ".join(["x", "sfreq", *steps, "a wavelet band such as d3"])
            raise UsageError(f"{name}: the argument {key!r} has no default and is none of {known}")
    return Step(function, name, tuple(inputs), parameters, vectorized, built_in)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def _plain(name: str, key: str, value: Any, default: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if not _is_plain(value):
        raise UsageError(f"the parameter {key} of {name} must be a finite number, text or a list of them")
    if type(default) in (int, float) and type(value) not in (int, float, type(None)):
        raise UsageError(f"the parameter {key} of {name} must be a number, not {value!r}")
    if isinstance(value, list | tuple):
        items = [_plain(name, key, item, None) for item in value]
        return items if isinstance(default, list) else tuple(items)
    return float(value) if type(default) is float and type(value) is int else value


def _built_in(module: str, is_feature: bool, name: str) -> Step:
    __import__(module)
    return registry.built_in_features[name] if is_feature else _built_in_steps[name]


def _restored(kind: type[Step], state: bytes) -> Step:
    return kind(**pickle.loads(state))
