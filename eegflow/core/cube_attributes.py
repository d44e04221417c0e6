"""What a cube says of itself."""

import json
from dataclasses import dataclass
from typing import Any, Self

SELECTION_SUFFIX = "-selection"  # ends the name of a bank that was chosen with labels in sight


@dataclass(frozen=True)
class CubeAttributes:
    """`open_cube` gives them all. What a cube built by hand lacks is empty, or 0."""

    workspace: str
    name: str
    length: float
    step: float
    signal: dict[str, Any]  # the fields of `SignalSettings`
    bank: dict[str, Any]  # as `Bank.to_dict` gives it

    @classmethod
    def of(cls, cube: Any) -> Self:
        given = cube.attrs
        length, step = (float(given.get(key) or 0) for key in ("length", "step"))
        signal, bank = _parsed(given.get("settings"), "channels"), _parsed(given.get("bank"), "columns")
        return cls(given.get("workspace", ""), given.get("name", ""), length, step, signal, bank)

    @property
    def notes(self) -> list[str]:
        """What any score on this cube should be read with."""
        note = (
            "This cube's features are an earlier evaluation's selection. "
            "If that evaluation saw any of these people, the scores are inflated."
        )
        return [note] if SELECTION_SUFFIX in (self.bank.get("name") or "") else []


def _parsed(text: Any, key: str) -> dict[str, Any]:
    """A cube built by hand may use the names of our attributes for something else. Ours have this key."""
    try:
        content = json.loads(text)
    except (TypeError, ValueError):
        return {}
    return content if isinstance(content, dict) and key in content else {}
