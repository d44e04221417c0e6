"""How a feature is declared."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from eegflow.core.errors import UsageError
from eegflow.features.framework import user_code
from eegflow.features.framework.series import Band
from eegflow.features.framework.step import (
    Step,
    built_in_features,
    check_name,
    is_plain,
    make_step,
    register,
    user_features,
)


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
    bands: tuple[str | Band, ...]
    min_samples: int | Callable[..., int]
    across: str | None = None  # "channels" or "pairs", if it sees all channels of a window
    note: Callable[[Sequence[str]], str | None] | None = None

    def code(self, outline: bool = False) -> str:
        code = super().code(outline)
        return f"{code} {self.across}" if code and self.across else code

    def on(self, *bands: str | Band, name: str | None = None, **parameters: Any) -> "Request":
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
    bands: tuple[str | Band, ...] = ()
    name: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)


class Declaration(TypedDict, total=False):
    """The keywords of `_declare`, for type checkers."""

    name: str | None
    family: str
    type: str | None
    unit: str
    version: int | str
    formula: str | None
    undefined: str
    parameters: Mapping[str, Any] | None
    outputs: Sequence[str]
    bands: Sequence[str | Band]
    min_samples: int | Callable[..., int]
    vectorized: bool
    across: str | None
    note: Callable[[Sequence[str]], str | None] | None


@overload
def feature(function: Callable[..., Any], /, **declaration: Unpack[Declaration]) -> Feature: ...
@overload
def feature(**declaration: Unpack[Declaration]) -> Callable[[Callable[..., Any]], Feature]: ...
def feature(function: Callable[..., Any] | None = None, /, **declaration: Unpack[Declaration]) -> Any:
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
    across: "channels" or "pairs". It takes (channel, sample), without the window's missing channels, and their names
        as `channels`. It returns a value for each channel, or a (channel, channel) matrix. If it is also
        vectorized, its inputs and its result have a first axis of windows.
    note: a function of the channels' names, which returns a warning or None.

    >>> @eegflow.feature(unit="µV")
    ... def swing(x):
    ...     return x.max() - x.min()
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
    bands: Sequence[str | Band] = (),
    min_samples: int | Callable[..., int] = 1,
    vectorized: bool = False,
    across: str | None = None,
    note: Callable[[Sequence[str]], str | None] | None = None,
) -> Feature:
    if across not in (None, "channels", "pairs"):
        raise UsageError(f'across must be "channels" or "pairs", not {across!r}')
    step = make_step(function, name, parameters or {}, vectorized, across is not None)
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
        across=across,
        note=note,
    )
    declared.settle({})
    register(declared, built_in_features if step.built_in else user_features)
    return declared


def check_whole(name: str, value: Any, least: int, most: int = 10**6) -> None:
    """For a feature's `min_samples`, which sees the parameters before any kernel does."""
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def _plain(name: str, key: str, value: Any, default: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if not is_plain(value):
        raise UsageError(f"the parameter {key} of {name} must be a finite number, text or a list of them")
    if type(default) in (int, float) and type(value) not in (int, float, type(None)):
        raise UsageError(f"the parameter {key} of {name} must be a number, not {value!r}")
    if isinstance(value, list | tuple):
        items = [_plain(name, key, item, None) for item in value]
        return items if isinstance(default, list) else tuple(items)
    return float(value) if type(default) is float and type(value) is int else value


# So that help() shows the keywords.
_function, _rest = inspect.signature(feature).parameters.values()
_, *_keywords = inspect.signature(_declare).parameters.values()
vars(feature)["__signature__"] = inspect.signature(feature).replace(parameters=[_function, *_keywords, _rest])
