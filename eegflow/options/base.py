"""The base of every set of options."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from eegflow.core.errors import UsageError, unknown_choice


class Options(BaseModel):
    """A field is at once a keyword argument, a flag and a configuration key; its description is the flag's help."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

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

    def given(self) -> dict[str, Any]:
        """The options that were set explicitly, to pass on as keyword arguments."""
        return {name: getattr(self, name) for name in self.model_fields_set}
