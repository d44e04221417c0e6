"""One column of a bank: what computes it, and how it is described and saved."""

import hashlib
import json
import logging
import re
import secrets
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from eegflow.core.errors import UsageError
from eegflow.features import registry
from eegflow.features.framework.declaration import Feature
from eegflow.features.framework.series import Band

log = logging.getLogger(__name__)


class Column(NamedTuple):
    label: str
    type: str
    band: str
    family: str
    unit: str
    identity: str  # changes exactly when the column's values would


@dataclass(frozen=True)
class ColumnSpec:
    label: str
    feature: Feature
    band: Band
    parameters: dict[str, Any]
    output: str | None = None
    other_bands: tuple[Band, ...] = ()  # those that the function asks for by name
    channels: tuple[str, ...] | None = None  # None for all

    def column(self) -> Column:
        feature, identity = self.feature, self.identity()
        if kinds := feature.opaque():
            identity = secrets.token_hex(10)  # like no stored column
            _warn_once(feature, _opaque_warning(feature.name, kinds, "its stored values are never reused"))
        return Column(self.label, feature.type, self.band.name, feature.family, feature.unit, identity)

    def check_unchanged(self, saved: str) -> None:
        """Refuse a feature that is not the one with the saved identity, and warn if that cannot be told."""
        name, same = self.feature.name, saved == self.identity()
        if not same and saved != self.identity(outline=True):
            raise UsageError(f"the feature {name} has changed since the bank was saved")
        if kinds := self.feature.opaque():
            _warn_once(self.feature, _opaque_warning(name, kinds, "it may have changed since the bank was saved"))
        elif not same:
            _warn_once(
                self.feature,
                f"the bank was saved without some constants that the feature {name} uses, so a change in them since "
                "then cannot be noticed; extract and train again to record them",
            )

    def identity(self, outline: bool = False) -> str:
        recipe: dict[str, Any] = self._recipe() | {"code": self.feature.code(outline)}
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
    def from_dict(cls, saved: dict[str, Any]) -> "ColumnSpec":
        feature = registry.built_in_feature(saved["feature"]) if saved["built_in"] else _users(saved["feature"])
        output, channels = saved.get("output"), saved.get("channels")
        if output not in (feature.outputs or (None,)):
            raise UsageError(f"the feature {feature.name} no longer gives the value of the column {saved['label']}")
        if not (isinstance(saved["label"], str) and re.match(r"\w+\.\w", saved["label"])):
            raise UsageError(f"{saved['label']!r} is not a label such as variance.raw")
        if not (channels is None or (isinstance(channels, list) and all(isinstance(name, str) for name in channels))):
            raise UsageError(f"the channels of the column {saved['label']} must be a list of names")
        parameters = feature.settle(saved.get("parameters", {}))
        feature.shortest(parameters)
        other_bands = tuple(map(_band, saved.get("other_bands", ())))
        if set(feature.wavelet_parts) - {band.name for band in other_bands}:
            raise UsageError(
                f"the feature {feature.name} needs bands that the column {saved['label']} does not describe"
            )
        return cls(
            saved["label"],
            feature,
            _band(saved["band"]),
            parameters,
            output,
            other_bands,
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


def _opaque_warning(name: str, kinds: list[str], consequence: str) -> str:
    return (
        f"the feature {name} uses an object that cannot be fingerprinted ({', '.join(kinds)}), so {consequence}; "
        "make or open that object inside the function, and raise `version` when it changes"
    )


@lru_cache(maxsize=256)
def _warn_once(feature: Feature, text: str) -> None:
    log.warning("%s", text)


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
