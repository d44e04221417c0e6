"""What an extraction has to do: its settings, its bank, and the recordings that the cube lacks."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.features import Bank, Rhythm, get_bank
from eegflow.options.extract import ExtractOptions
from eegflow.signals.montage import CUSTOM, default_montage, missing_pairs, native_rate, resolve_montage
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.steps.fill import Wanted
from eegflow.store.catalog import Catalog, Recording
from eegflow.store.cube import DEFAULT_CUBE, Cube
from eegflow.store.generation import CubeSpec, Generation

DEFAULT_BANK = "zhang2018"
_NUMBERS = ("sfreq", "length", "step", "highpass", "lowpass", "notch")


@dataclass(frozen=True)
class CubePlan:
    cube: Cube
    current: Generation | None
    settings: SignalSettings
    bank: Bank
    spec: CubeSpec
    held: list[Wanted]  # what the cube shows now
    new: list[Wanted]
    too_short: list[Recording]
    notes: list[str]

    @property
    def bank_changed(self) -> bool:
        return self.current is not None and self.current.spec.columns != self.spec.columns

    @property
    def recordings(self) -> list[Recording]:
        return [item.recording for item in self.held + self.new] + self.too_short

    def missing_pairs(self) -> dict[str, int]:
        """For each pair that some recordings cannot give, how many."""
        layouts = [recording.header.channels for recording in self.recordings]
        counts = Counter(pair for layout in layouts for pair in missing_pairs(layout, self.settings.channels))
        return {pair: counts[pair] for pair in self.settings.channels if pair in counts}


def plan_cube(catalog: Catalog, options: ExtractOptions) -> CubePlan:
    cube = Cube.at(catalog.workspace, DEFAULT_CUBE if options.cube is None else options.cube)
    current = cube.open() if cube.current else None
    chosen = _chosen(catalog, options)
    if current:
        bank = Bank.from_dict(current.spec.bank) if options.bank is None else get_bank(options.bank)
        settings = _inherited(SignalSettings(**current.spec.settings), options, cube.name)
    elif chosen:
        bank = get_bank(DEFAULT_BANK if options.bank is None else options.bank)
        settings = _resolved(bank, options, chosen)
    else:
        raise UsageError(f"{catalog.workspace.url} has no recordings; `eegflow ingest` adds them")
    plans = {
        recording.id: plan_windows(recording.header, settings)
        for recording in chosen
        if not (current and recording.fingerprint in current.by_fingerprint)
    }
    new = [Wanted(catalog.recordings[key], plan.runs) for key, plan in plans.items() if plan.n_windows]
    held = held_by(current, catalog) if current else []
    if not (new or current):
        longest = max(segment.duration for recording in chosen for segment in recording.header.segments)
        raise UsageError(f"no window of {settings.length:g} s fits any recording; the longest lasts {longest:g} s")
    shapes = {(p.n_samples, p.sfreq) for p in (plan_windows(item.recording.header, settings) for item in held + new)}
    notes = list(dict.fromkeys(note for shape in sorted(shapes) for note in bank.check(*shape)))
    notes += _upsampling_notes(bank, settings, [item.recording for item in held + new])
    too_short = [catalog.recordings[key] for key, plan in plans.items() if not plan.n_windows]
    return CubePlan(cube, current, settings, bank, spec_of(settings, bank), held, new, too_short, notes)


def _upsampling_notes(bank: Bank, settings: SignalSettings, recordings: list[Recording]) -> list[str]:
    """Resampling raises the Nyquist frequency, and puts nothing between the old one and the new."""
    rhythms = dict.fromkeys(entry.band for entry in bank.entries if isinstance(entry.band, Rhythm))
    layouts = {recording.header.channels for recording in recordings}
    return [
        f"the rhythm {rhythm.name} reaches above {rate / 2:g} Hz, the Nyquist frequency of recordings at {rate:g} Hz"
        for rate in sorted({native_rate(layout, settings.channels) for layout in layouts})
        for rhythm in rhythms
        if rate < min(2 * rhythm.high, settings.sfreq or 0)
    ]


def held_by(generation: Generation, catalog: Catalog) -> list[Wanted]:
    return [Wanted(recording, entry.runs, entry.first_row) for entry, recording in generation.visible(catalog)]


def spec_of(settings: SignalSettings, bank: Bank) -> CubeSpec:
    fields = {"feature": "label", **{name: name for name in ("type", "band", "family", "unit", "identity")}}
    columns = {name: [getattr(column, field) for column in bank.columns] for name, field in fields.items()}
    return CubeSpec(asdict(settings) | {"channels": list(settings.channels)}, bank.to_dict(), columns)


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
    default = bank.defaults.montage or default_montage(recording.corpus for recording in recordings)
    layouts = list(dict.fromkeys(recording.header.channels for recording in recordings))
    fastest = max(channel.sfreq for layout in layouts for channel in layout)
    if (numbers["highpass"] or 0) >= fastest / 2:
        raise UsageError(f"highpass {numbers['highpass']:g} Hz leaves nothing of signals recorded at {fastest:g} Hz")
    montage, channels = resolve_montage(options.montage or default.split(","), layouts)
    return SignalSettings(montage, channels, **numbers)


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
