"""A bank: an ordered list of columns, and the signal settings that it was designed for."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eegflow.core.errors import UsageError
from eegflow.features import bank_toml, engine, registry
from eegflow.features.columns import Column, ColumnSpec
from eegflow.features.framework.bands import resolve_bands
from eegflow.features.framework.declaration import Feature, Request
from eegflow.features.framework.pairs import JOINT, numbered, pair_names
from eegflow.features.framework.series import Band
from eegflow.features.framework.step import check_name

FORMAT = 1


@dataclass(frozen=True)
class Defaults:
    """What a new cube uses unless its options say otherwise."""

    sfreq: float | None = 250.0  # None: each recording's own
    length: float = 10.0
    step: float = 10.0
    highpass: float | None = None
    lowpass: float | None = None
    notch: float | None = None
    montage: str | None = None  # None: the corpus's


class Bank:
    """The features to compute, each on its bands.

    `features` holds names, declared features, or `feature.on(...)` for other bands or parameters. A feature that
    names no bands of its own is computed on `bands`. `wavelet`, `level` and `reconstructed` say what a band such as
    "d3" is. The other keywords are the defaults of a cube: sfreq, length, step, highpass, lowpass, notch, montage.

    >>> bank = eegflow.Bank(["variance", "sample_entropy"], bands=["raw", "d3"], length=4)
    """

    def __init__(
        self,
        features: Iterable[str | Feature | Request],
        *,
        name: str = "custom",
        bands: Sequence[str | Band] = ("raw",),
        wavelet: str = "db4",
        level: int = 4,
        reconstructed: bool = False,
        **defaults: Any,
    ) -> None:
        if type(level) is not int or not 1 <= level <= 20:
            raise UsageError(f"the wavelet level must be a whole number from 1 to 20, not {level!r}")
        if not isinstance(reconstructed, bool):
            raise UsageError(f"reconstructed must be true or false, not {reconstructed!r}")
        entries = []
        for item in [features] if isinstance(features, str | Feature | Request) else features:
            request = _request(item)
            feature, parameters = request.feature, request.feature.settle(request.parameters)
            feature.shortest(parameters)
            stem = check_name("feature", request.name or feature.name)
            others = tuple(resolve_bands(sorted(set(feature.wavelet_parts)), wavelet, level, reconstructed))
            wanted = request.bands or feature.bands or ([bands] if isinstance(bands, str | Band) else bands)
            for band in resolve_bands(wanted, wavelet, level, reconstructed):
                for output in feature.outputs or (None,):
                    label = f"{stem}.{band.name}" if output is None else f"{stem}_{output}.{band.name}"
                    entries.append(ColumnSpec(label, feature, band, parameters, output, others))
        self._fill(name, checked_defaults(defaults), entries)

    def _fill(self, name: str, defaults: Defaults, entries: Iterable[ColumnSpec]) -> "Bank":
        self.name, self.defaults, self.entries = name, defaults, tuple(entries)
        self._latest: tuple[Any, Any] = None, None  # the latest call's program, which the next is likely to need
        if not self.entries:
            raise UsageError(f"the bank {name} has no features")
        for label, count in Counter(self.labels).items():
            if count > 1:
                raise UsageError(f"the bank {name} lists {label} twice; give one of them another `name`")
        kinds = {entry.feature.across == "pairs": entry.feature.name for entry in reversed(self.entries)}
        if len(kinds) > 1:
            raise UsageError(
                f"the bank {name} mixes values of pairs ({kinds[True]}) with values of channels ({kinds[False]}): "
                "extract each kind to a cube of its own, or add the bank network, which sums up each channel's pairs"
            )
        return self

    def _with(self, entries: Iterable[ColumnSpec], name: str | None = None) -> "Bank":
        return object.__new__(Bank)._fill(name or self.name, self.defaults, entries)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(entry.label for entry in self.entries)

    @property
    def of_pairs(self) -> bool:
        """Whether its values belong to pairs of channels."""
        return self.entries[0].feature.across == "pairs"

    def output_channels(self, channels: Sequence[str]) -> tuple[str, ...]:
        """The names along the second axis of what `compute` returns: the channels, or their pairs, as `F3~F4`."""
        return pair_names(channels) if self.of_pairs else tuple(channels)

    @property
    def columns(self) -> tuple[Column, ...]:
        # A user's column is described afresh: a constant that its function reads may have changed.
        return tuple(known or entry.column() for known, entry in zip(self._built_in, self.entries, strict=True))

    @cached_property
    def _built_in(self) -> list[Column | None]:
        return [entry.column() if entry.feature.built_in else None for entry in self.entries]

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "defaults": self.defaults, "entries": self.entries, "_latest": (None, None)}

    def __len__(self) -> int:
        return len(self.entries)

    def __repr__(self) -> str:
        return f"<Bank {self.name}: {len(self)} values a {'pair' if self.of_pairs else 'channel'}>"

    def select(self, labels: Iterable[str]) -> "Bank":
        """The columns with these labels, in this order. A feature's name stands for all its columns."""
        chosen: dict[str, ColumnSpec] = {}
        for label in dict.fromkeys([labels] if isinstance(labels, str) else labels):
            chosen |= {entry.label: entry for entry in self._named(label)}
        return self._with(chosen.values())

    def select_cells(self, cells: Mapping[str, Iterable[str]]) -> "Bank":
        """Only these channels of these columns. The other cells are NaN, and are not computed."""
        entries = []
        for label, channels in cells.items():
            for entry in self._named(label):
                wanted = {channels} if isinstance(channels, str) else set(map(str, channels))
                if kept := wanted if entry.channels is None else wanted & set(entry.channels):
                    entries.append(replace(entry, channels=tuple(sorted(kept))))
        return self._with(entries)

    def _named(self, label: str) -> list[ColumnSpec]:
        if label not in self._by_name:
            raise UsageError(f"the bank {self.name} has no column or feature {str(label)!r}")
        return self._by_name[label]

    @cached_property
    def _by_name(self) -> dict[str, list[ColumnSpec]]:
        found: dict[str, list[ColumnSpec]] = {}
        for entry in self.entries:
            for name in entry.label, entry.feature.name:
                found.setdefault(name, []).append(entry)
        return found

    def __add__(self, other: "Bank | Feature | Request") -> "Bank":
        """Both banks' columns, with this one's defaults. A different column of a known label gets `@` and its bank."""
        if isinstance(other, Feature | Request):
            other = Bank([other], name=_request(other).feature.name)
        if not isinstance(other, Bank):
            return NotImplemented
        joined = {entry.label: entry for entry in self.entries}
        for entry in other.entries:
            label = entry.label
            while label in joined and _unmasked(joined[label]) != _unmasked(entry):
                label += f"@{other.name}"
            masks = joined.get(label, entry).channels, entry.channels
            channels = None if masks[0] is None or masks[1] is None else tuple(sorted({*masks[0], *masks[1]}))
            joined[label] = replace(entry, label=label, channels=channels)
        return self._with(joined.values(), f"{self.name}+{other.name}")

    def check(self, n_samples: int, sfreq: float) -> list[str]:
        """Refuse windows that are too short. Return what the user should know about the others."""
        if not 0 < sfreq < math.inf:
            raise UsageError(f"the sampling rate must be above 0 Hz, not {sfreq}")
        lengths = {band: band.length(max(n_samples, 1)) for band in dict.fromkeys(e.band for e in self.entries)}
        short = [e for e in self.entries if n_samples < 1 or lengths[e.band] < e.feature.shortest(e.parameters)]
        if short:
            worst = max(short, key=ColumnSpec.shortest_window)
            needed, others = worst.shortest_window(), f" and {len(short) - 1} more" * (len(short) > 1)
            raise UsageError(
                f"a window of {n_samples} samples ({n_samples / sfreq:g} s) is too short for {worst.label}{others}: "
                f"the bank {self.name} needs {needed} samples ({needed / sfreq:g} s at {sfreq:g} Hz)"
            )
        return [note for band in lengths if (note := band.note(n_samples, sfreq))]

    def check_channels(self, channels: Sequence[str]) -> list[str]:
        """Refuse channels that make no pairs. Return what the user should know about the others."""
        if self.of_pairs and len(channels) < 2:
            raise UsageError(f"the bank {self.name} describes pairs of channels, so it needs two, not {len(channels)}")
        for name in filter(lambda name: self.of_pairs and JOINT in name, channels):
            raise UsageError(f"the channel {name!r} needs another name: {JOINT} parts the two channels of a pair")
        notes = dict.fromkeys(entry.feature.note for entry in self.entries)
        return [text for note in notes if note and (text := note(tuple(channels)))]

    def prepare(self) -> None:
        """Compile the kernels that this bank needs, or load them from the disk cache."""
        if entries := [replace(entry, channels=None) for entry in self.entries if entry.feature.built_in]:
            sfreq = self.defaults.sfreq or 256.0
            n_samples = max(round(self.defaults.length * sfreq), 1)
            short = (e for e in entries if e.band.length(n_samples) < e.feature.shortest(e.parameters))
            n_samples = max(map(ColumnSpec.shortest_window, short), default=n_samples)
            channels = ("F3", "F4", "C3", "C4") if any(entry.feature.across for entry in entries) else ("F3",)
            noise = np.random.default_rng(0).normal(size=(1, len(channels), n_samples))
            engine.Program(entries, channels).compute(noise, sfreq)

    def compute(self, x: np.ndarray, sfreq: float, channels: Sequence[str] | None = None) -> np.ndarray:
        """(window, channel, sample) in µV to (window, channel or pair, column) in float32. NaN is undefined."""
        x = np.asarray(x)
        if x.ndim != 3 or x.dtype.kind not in "iuf":
            raise UsageError(f"expected real numbers as (window, channel, sample), not {x.dtype} of shape {x.shape}")
        if channels is None and any(entry.channels is not None for entry in self.entries):
            raise UsageError(f"the bank {self.name} selects channels by name, so it needs the channels' names")
        if channels is not None and len(channels) != x.shape[1]:
            raise UsageError(f"there are {len(channels)} names for {x.shape[1]} channels")
        names = numbered(x.shape[1]) if channels is None else tuple(map(str, channels))
        key, program = self._latest
        if key != (names, x.shape[2], sfreq):
            self.check(x.shape[2], sfreq)
            self.check_channels(names)
            program = engine.Program(self.entries, names)
            self._latest = (names, x.shape[2], sfreq), program
        return program.compute(x, float(sfreq))

    def to_dict(self) -> dict[str, Any]:
        """A description for JSON. It names features and holds no code."""
        columns = [entry.to_dict() for entry in self.entries]
        return {"format": FORMAT, "name": self.name, "defaults": asdict(self.defaults), "columns": columns}

    def to_toml(self) -> str:
        """The same as the text of a file for `get_bank`. It names the Python files that declare a user's features."""
        return bank_toml.bank_to_toml(self.to_dict(), [entry.feature for entry in self.entries])

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], *, exact: bool = False) -> "Bank":
        """The described bank, from the features as they are defined now. `exact` refuses one that has changed."""
        try:
            if saved["format"] != FORMAT:
                raise UsageError(f"the bank was saved in format {saved['format']}, which this eegflow cannot read")
            entries = [ColumnSpec.from_dict(column) for column in saved["columns"]]
            for entry, column in zip(entries, saved["columns"], strict=True):
                if exact:
                    entry.check_unchanged(column["identity"])
            return object.__new__(cls)._fill(str(saved["name"]), checked_defaults(dict(saved["defaults"])), entries)
        except (KeyError, TypeError, AttributeError, OverflowError) as error:
            raise UsageError(f"the description of a bank is damaged: {type(error).__name__}: {error}") from None


def _request(item: str | Feature | Request) -> Request:
    if isinstance(item, str):
        item = registry.find_feature(item)
    if isinstance(item, Feature):
        return Request(item)
    if not isinstance(item, Request):
        raise UsageError(f"{item!r} is not a feature; a function needs the decorator `eegflow.feature`")
    return item


def _unmasked(entry: ColumnSpec) -> str:
    return replace(entry, channels=None).identity()


def checked_defaults(given: dict[str, Any]) -> Defaults:
    known = asdict(Defaults())
    if given.get("sfreq") == "native":
        given["sfreq"] = None
    montage = given.get("montage")
    if isinstance(montage, list | tuple) and montage and all(isinstance(name, str) for name in montage):
        given["montage"] = ",".join(montage)
    elif not isinstance(montage, str | None):
        raise UsageError(f"a bank's montage must be a name or a list of channels, not {montage!r}")
    for key, value in given.items():
        if key not in known:
            raise UsageError(f"a bank has no setting {key!r}; its defaults are {', '.join(known)}")
        if key != "montage" and (value is not None or key in ("length", "step")):
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
                raise UsageError(f"a bank's {key} must be a number above 0, not {value!r}")
            given[key] = float(value)
    return Defaults(**{"step": given.get("length", known["step"]), **given})
