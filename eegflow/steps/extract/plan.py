"""What an extraction has to do: its settings, its bank, and the recordings that the cube lacks."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.core.layout import AS_RECORDED, OWN_MONTAGES, layout_of
from eegflow.core.recording import Channel
from eegflow.features import Bank, get_bank
from eegflow.options.extract import ExtractOptions
from eegflow.signals.derivation import CUSTOM, derive
from eegflow.signals.montage import default_montage, missing_pairs, nothing_derived, resolve_montage
from eegflow.signals.resample import OFFSET_FREE
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.steps.extract.append import PendingRecording
from eegflow.steps.extract.notes import signal_notes
from eegflow.steps.extract.worker import old_places
from eegflow.store.catalog import Catalog, Recording
from eegflow.store.cube import DEFAULT_CUBE, Cube
from eegflow.store.generation import CubeSpec, Generation

DEFAULT_BANK = "zhang2018"
BRIEF_SAMPLES = 40_000_000  # in all windows: two hours of a scalp EEG, or about a second of one core
_NUMBERS = ("sfreq", "length", "step", "highpass", "lowpass", "notch")


@dataclass(frozen=True)
class CubePlan:
    cube: Cube
    current: Generation | None  # None where there is none, or none worth going on with
    settings: SignalSettings
    bank: Bank
    spec: CubeSpec
    held: list[PendingRecording]  # what the cube shows now
    new: list[PendingRecording]
    too_short: list[Recording]
    notes: list[str]

    @property
    def rebuilds(self) -> bool:
        """Whether the columns or the channels change, which takes a new generation."""
        old = self.current and self.current.spec
        return bool(old and (old.columns, old.channels) != (self.spec.columns, self.spec.channels))

    @property
    def recordings(self) -> list[Recording]:
        return [item.recording for item in self.held + self.new] + self.too_short

    @property
    def is_brief(self) -> bool:
        """Nobody knows how long a user's own feature takes."""
        work = self.new + (self.held if self.rebuilds else [])
        samples = sum(item.n_rows * plan_windows(item.recording.header, self.settings).n_samples for item in work)
        known = all(entry.feature.built_in for entry in self.bank.entries)
        return known and samples * len(self.settings.channels) <= BRIEF_SAMPLES

    def carried_over(self) -> list[PendingRecording]:
        """The cube's recordings for a new generation, to be read from the old one only if it has values to keep."""
        assert self.current
        old = self.current.spec
        keeps = bool(set(old.columns["identity"]) & set(self.spec.columns["identity"]))
        if old.channels != self.spec.channels:
            keeps &= not (old.pairs or self.spec.pairs or any(entry.channels for entry in self.bank.entries))
        channels = tuple(old.settings["channels"])
        return [
            item
            if keeps and None not in old_places(item.recording.header.channels, channels, self.settings)
            else replace(item, old_row=None)
            for item in self.held
        ]

    def missing_pairs(self) -> dict[str, int]:
        """For each of the montage's channels that some recordings cannot give, how many."""
        channels, counts = self.settings.channels, Counter[str]()
        for recorded, count in Counter(recording.header.channels for recording in self.recordings).items():
            counts.update(dict.fromkeys(missing_pairs(recorded, channels, self.settings.montage), count))
        return {pair: counts[pair] for pair in (*channels, *counts) if pair in counts}


def plan_cube(catalog: Catalog, options: ExtractOptions) -> CubePlan:
    cube = Cube.at(catalog.workspace, DEFAULT_CUBE if options.cube is None else options.cube)
    current = cube.open() if cube.current else None
    if current is None:
        return _plan(cube, None, catalog, options)
    if current.entries or not (options.bank is not None or options.montage or _explicit(options)):
        try:
            return _plan(cube, current, catalog, options)
        except UsageError:
            stored = SignalSettings(**current.spec.settings)
            if _gives_any([recording for _, recording in current.visible(catalog)], stored):
                raise
    plan = _plan(cube, None, catalog, options)  # a cube without one value, as a failed try leaves it, binds nobody
    if plan.spec != current.spec:
        plan.notes.append(f"cube {cube.name!r} holds no value, so it begins anew, without its earlier settings")
    return plan


def _plan(cube: Cube, current: Generation | None, catalog: Catalog, options: ExtractOptions) -> CubePlan:
    chosen = _chosen(catalog, options)
    if current:
        bank = Bank.from_dict(current.spec.bank) if options.bank is None else get_bank(options.bank)
        settings = _inherited(SignalSettings(**current.spec.settings), options, cube.name)
    elif chosen:
        bank = get_bank(DEFAULT_BANK if options.bank is None else options.bank)
        settings = _resolved(bank, options, chosen)
    else:
        raise UsageError(f"{catalog.workspace.url} has no recordings; `eegflow ingest` adds them")
    held = held_by(current, catalog) if current else []
    lacking = [recording for recording in chosen if not (current and recording.cube_key in current.by_fingerprint)]
    if current and "resampling" in current.spec.settings:  # earlier cubes keep the channels that they began with
        settings = _widened(settings, [item.recording for item in held], lacking)
    plans = [(recording, plan_windows(recording.header, settings)) for recording in lacking]
    new = [PendingRecording(recording, plan.runs) for recording, plan in plans if plan.n_windows]
    if not (new or current):
        longest = max(segment.duration for recording in chosen for segment in recording.header.segments)
        raise UsageError(f"no window of {settings.length:g} s fits any recording; the longest lasts {longest:g} s")
    recordings = [item.recording for item in held + new]
    if recordings:
        _refuse_all_nan(recordings, settings, bank)
    spec = spec_of(settings, bank)
    if current:  # as they were stored, which may be without a setting that came later
        spec = replace(spec, settings=current.spec.settings | {"channels": list(settings.channels)})
        if _only_our_units_differ(current.spec, spec, bank):
            spec = current.spec
    too_short = [recording for recording, plan in plans if not plan.n_windows]
    return CubePlan(cube, current, settings, bank, spec, held, new, too_short, signal_notes(bank, settings, recordings))


def held_by(generation: Generation, catalog: Catalog) -> list[PendingRecording]:
    return [
        PendingRecording(recording, entry.runs, entry.first_row) for entry, recording in generation.visible(catalog)
    ]


def spec_of(settings: SignalSettings, bank: Bank) -> CubeSpec:
    fields = {"feature": "label", **{name: name for name in ("type", "band", "family", "unit", "identity")}}
    described = bank.columns
    columns = {name: [getattr(column, field) for column in described] for name, field in fields.items()}
    pairs = list(bank.output_channels(settings.channels)) if bank.of_pairs else []
    return CubeSpec(asdict(settings) | {"channels": list(settings.channels)}, bank.to_dict(), columns, pairs)


def _only_our_units_differ(stored: CubeSpec, wanted: CubeSpec, bank: Bank) -> bool:
    """A corrected unit of a built-in feature is not worth copying a cube for."""
    if (stored.channels, stored.columns | {"unit": []}) != (wanted.channels, wanted.columns | {"unit": []}):
        return False
    units = zip(stored.columns["unit"], wanted.columns["unit"], bank.entries, strict=True)
    return all(old == new or entry.feature.built_in for old, new, entry in units)


def _layouts(recordings: list[Recording]) -> list[tuple[Channel, ...]]:
    return list(dict.fromkeys(recording.header.channels for recording in recordings))


def _gives_any(recordings: list[Recording], settings: SignalSettings) -> bool:
    return any(any(derive(recorded, settings.channels, settings.montage)) for recorded in _layouts(recordings))


def _refuse_all_nan(recordings: list[Recording], settings: SignalSettings, bank: Bank) -> None:
    if not _gives_any(recordings, settings):
        raise nothing_derived(settings.montage, _layouts(recordings))
    bank.check_channels(settings.channels)
    masks = [entry.channels for entry in bank.entries]
    wanted = None if None in masks else {name for mask in masks for name in mask or ()}
    for recorded in _layouts(recordings):
        derived = derive(recorded, settings.channels, settings.montage)
        given = bank.output_channels([name for name, terms in zip(settings.channels, derived, strict=True) if terms])
        if given and (wanted is None or wanted.intersection(given)):
            return
    needs = f"only describes {', '.join(sorted(wanted)[:6])}" if wanted else "needs two channels"
    raise UsageError(
        f"the bank {bank.name} {needs}, which no recording gives in the montage {settings.montage}, "
        "so the cube would be all NaN; choose another --montage or --bank"
    )


def _widened(settings: SignalSettings, held: list[Recording], lacking: list[Recording]) -> SignalSettings:
    """With room for the electrodes or contacts that new recordings bring. `as-recorded` grows only for contacts."""
    if settings.montage not in OWN_MONTAGES:
        return settings
    for recorded in _layouts(lacking):
        layout = layout_of(recorded)
        if settings.montage != AS_RECORDED or layout.is_intracranial:
            own = derive(recorded, tuple(layout.own_channels(settings.montage)), settings.montage)
            if set(own) - {(), *derive(recorded, settings.channels, settings.montage)}:
                return replace(settings, channels=resolve_montage([settings.montage], _layouts(held + lacking))[1])
    return settings


def _chosen(catalog: Catalog, options: ExtractOptions) -> list[Recording]:
    recordings = list(catalog.recordings.values())
    if options.sources:
        for name in set(options.sources) - catalog.sources.keys():
            raise unknown_choice("source", name, catalog.sources)
        recordings = [recording for recording in recordings if recording.source in options.sources]
    if options.subjects:
        subjects = set().union(*map(catalog.subjects_named, options.subjects))
        recordings = [recording for recording in recordings if recording.subject in subjects]
    if (options.sources or options.subjects) and not recordings:
        raise UsageError("no recording belongs to the given sources and subjects")
    return recordings


def _explicit(options: ExtractOptions) -> dict[str, Any]:
    """The numbers that the user gave, with None for `native` and for a filter of 0."""
    given = {name: getattr(options, name) for name in _NUMBERS if getattr(options, name) is not None}
    return {name: None if value in ("native", 0) else value for name, value in given.items()}


def _resolved(bank: Bank, options: ExtractOptions, recordings: list[Recording]) -> SignalSettings:
    numbers = {name: getattr(bank.defaults, name) for name in _NUMBERS} | _explicit(options)
    if options.length and not options.step:  # the bank's own step would leave gaps between shorter windows
        numbers["step"] = options.length * (bank.defaults.step / bank.defaults.length)
    corpora, layouts = {recording.corpus for recording in recordings}, _layouts(recordings)
    default = bank.defaults.montage or default_montage(corpora, (r.header.channels for r in recordings))
    fastest = max(channel.sfreq for layout in layouts for channel in layout)
    if (numbers["highpass"] or 0) >= fastest / 2:
        raise UsageError(f"highpass {numbers['highpass']:g} Hz leaves nothing of signals recorded at {fastest:g} Hz")
    montage, channels = resolve_montage(options.montage or default.split(","), layouts)
    return SignalSettings(montage, channels, **numbers, resampling=OFFSET_FREE)


def _inherited(stored: SignalSettings, options: ExtractOptions, name: str) -> SignalSettings:
    def shown(setting: str, value: float | None) -> str:
        return f"{value:g}" if value else "native" if setting == "sfreq" else "none"

    differences = [
        f"{setting} {shown(setting, getattr(stored, setting))}, not {shown(setting, value)}"
        for setting, value in _explicit(options).items()
        if value != getattr(stored, setting)
    ]
    montage = stored.channels if stored.montage == CUSTOM else (stored.montage,)
    if options.montage and options.montage not in (montage, stored.channels):
        differences.append(f"montage {','.join(montage)}, not {','.join(options.montage)}")
    if differences:
        raise UsageError(f"cube {name!r} has {'; '.join(differences)}; name another cube with --cube")
    return stored
