"""The base of every set of options."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from eegflow.core.errors import UsageError, unknown_choice


def _as_names(value: Any) -> Any:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, Iterable):
        return value
    return tuple(name.strip() for item in items for name in str(item).split(",") if name.strip())


def _as_text(value: Any) -> Any:
    return fspath(value) if isinstance(value, PathLike) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]  # a list, or text with commas
PathText = Annotated[str, BeforeValidator(_as_text)]


class Options(BaseModel):
    """A field is at once a keyword argument, a flag and a configuration key; its description is the flag's help."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    COMMON: ClassVar[str] = ""  # the names of the few options that most people need

    @classmethod
    def in_order(cls) -> list[str]:
        """The common options first, and those of the cluster last."""
        rest = sorted(cls.model_fields, key=lambda name: name in ("workers", "memory_limit", "scheduler", "cluster"))
        return list(dict.fromkeys([*cls.COMMON.split(), *rest]))

    @classmethod
    def help(cls, name: str) -> str:
        field = cls.model_fields[name]
        text = field.description or ""
        if get_origin(field.annotation) is Literal:
            text += f" One of {', '.join(map(str, get_args(field.annotation)))}."
        if isinstance(field.default, str | int | float) and not isinstance(field.default, bool):
            text += f" Default: {field.default}."
        return text

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Check what a user gave, and word the first fault as one line."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0]) if fault["loc"] else ""
            if fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1:
                raise unknown_choice("option", name, cls.model_fields) from None
            cause = fault["msg"].removeprefix("Value error, ")
            raise UsageError(f"{name} = {fault['input']!r}: {cause}" if name else cause) from None

    def given(self, to: type["Options"] | None = None) -> dict[str, Any]:
        """The options that were set explicitly, as keyword arguments; with `to`, those that this model takes."""
        return {name: getattr(self, name) for name in self.model_fields_set if name in (to or type(self)).model_fields}
