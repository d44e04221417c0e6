"""One column of a bank: what computes it, and how it is described and saved."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

from eegflow.core.errors import UsageError
from eegflow.features import registry
from eegflow.features.bands import Band
from eegflow.features.declaration import Feature


class Column(NamedTuple):
    label: str
    type: str
    band: str
    family: str
    unit: str
    identity: str  # changes exactly when the column's values would


@dataclass(frozen=True)
class Entry:
    label: str
    feature: Feature
    band: Band
    parameters: dict[str, Any]
    output: str | None = None
    other_bands: tuple[Band, ...] = ()  # those that the function asks for by name
    channels: tuple[str, ...] | None = None  # None for all

    def column(self) -> Column:
        feature = self.feature
        return Column(self.label, feature.type, self.band.name, feature.family, feature.unit, self.identity())

    def identity(self) -> str:
        recipe: dict[str, Any] = self._recipe() | {"code": self.feature.code()}
        del recipe["band"]["name"]
        return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:20]

    def shortest_window(self) -> int:
        """The fewest samples in a window whose bands are long enough for the feature."""
        needed = self.feature.shortest(self.parameters)
        short, enough = 0, 2**40
        while enough - short > 1:
            middle = (short + enough) // 2
            short, enough = (short, middle) if self.band.length(middle) >= needed else (middle, enough)
        return enough

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps({"label": self.label, **self._recipe(), "identity": self.identity()}))

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Entry":
        feature = registry.built_in_feature(saved["feature"]) if saved["built_in"] else _users(saved["feature"])
        output, channels = saved.get("output"), saved.get("channels")
        if output not in (feature.outputs or (None,)):
            raise UsageError(f"the feature {feature.name} no longer gives the value of the column {saved['label']}")
        return cls(
            saved["label"],
            feature,
            _band(saved["band"]),
            feature.settle(saved.get("parameters", {})),
            output,
            tuple(map(_band, saved.get("other_bands", ()))),
            None if channels is None else tuple(channels),
        )

    def _recipe(self) -> dict[str, Any]:
        optional = {
            "parameters": self.parameters,
            "output": self.output,
            "other_bands": [band.to_dict() for band in self.other_bands],
            "channels": self.channels,
        }
        return {
            "feature": self.feature.name,
            "built_in": self.feature.built_in,
            "version": self.feature.version,
            "band": self.band.to_dict(),
            **{key: value for key, value in optional.items() if value},
        }


def _users(name: str) -> Feature:
    if name not in registry.user_features:
        registry.plugins()
    if name not in registry.user_features:
        raise UsageError(
            f"the bank needs the feature {name!r}, which is not defined in this process: "
            "run or import the code that declares it, name its bank file, or install its plug-in"
        )
    return registry.user_features[name]


def _band(saved: dict[str, Any]) -> Band:
    fields: dict[str, Any] = {key: tuple(value) if isinstance(value, list) else value for key, value in saved.items()}
    kind = fields.pop("kind")
    if kind not in Band.kinds:
        registry.all_features()  # the module that declares it may not be loaded yet
    return Band.kinds[kind](**fields)
