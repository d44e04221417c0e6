"""What the user should know about an extraction before it starts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from eegflow.core.layout import AS_RECORDED, is_place, layout_of, own_names
from eegflow.core.recording import Channel
from eegflow.features import Bank, Rhythm
from eegflow.signals.derivation import derive, native_rate
from eegflow.signals.resample import PLAIN
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.store.catalog import Recording

MOST_NAMED = 24

ByLayout = dict[tuple[Channel, ...], list[Recording]]


def signal_notes(bank: Bank, settings: SignalSettings, recordings: list[Recording]) -> list[str]:
    """Raises where the windows are too short for the bank."""
    layouts: ByLayout = defaultdict(list)
    for recording in recordings:
        layouts[recording.header.channels].append(recording)
    plans = (plan_windows(same[0].header, settings) for same in layouts.values())
    notes = [note for shape in sorted({(plan.n_samples, plan.sfreq) for plan in plans}) for note in bank.check(*shape)]
    names = own_names(next(iter(layouts), ()), settings.channels, settings.montage)
    named = [name for name in names if name]
    notes += bank.check_channels(named if len(named) > 1 else settings.channels)
    return list(dict.fromkeys([*notes, *_rate_notes(bank, settings, layouts), *_channel_notes(settings, layouts)]))


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)


def _rate_notes(bank: Bank, settings: SignalSettings, layouts: ByLayout) -> Iterator[str]:
    rhythms = dict.fromkeys(entry.band for entry in bank.entries if isinstance(entry.band, Rhythm))
    rates = sorted({native_rate(recorded, settings.channels, settings.montage) for recorded in layouts})
    for rate in rates:
        for rhythm in rhythms:
            # Resampling raises the Nyquist frequency, and puts nothing between the old one and the new.
            if rate < min(2 * rhythm.high, settings.sfreq or 0):
                yield (
                    f"the rhythm {rhythm.name} reaches above {rate / 2:g} Hz, "
                    f"the Nyquist frequency of recordings at {rate:g} Hz"
                )
    if settings.resampling == PLAIN and not settings.highpass and settings.sfreq and set(rates) - {settings.sfreq}:
        yield (
            "this cube keeps the resampling that it was begun with, which turns an offset of millivolts into a ripple; "
            "a new one (--cube) is free of that"
        )


def _channel_notes(settings: SignalSettings, layouts: ByLayout) -> Iterator[str]:
    affected: dict[str, list[Recording]] = defaultdict(list)
    for recorded, recordings in layouts.items():
        layout = layout_of(recorded)
        if not any(derive(recorded, settings.channels, settings.montage)):
            affected[f"no channel of the montage {settings.montage} can be derived, so all is NaN"] += recordings
        elif layout.cap and settings.montage != AS_RECORDED:
            affected[f"the labels are taken for those of the cap {layout.cap.montage}"] += recordings
        elif any(not recorded[lead.channel].type and lead.first in layout.contacts for lead in layout.leads):
            affected["the labels are taken for intracranial contacts, since no type is given"] += recordings
        if layout.is_intracranial and settings.resampling == PLAIN:
            doubt = "an earlier eegflow began this cube, and may have taken contacts for scalp electrodes (use --cube)"
            affected[doubt] += recordings
    for note, recordings in affected.items():
        yield recordings[0].id + f" and {len(recordings) - 1} more" * (len(recordings) > 1) + f": {note}"
    if all(map(is_place, settings.channels)):
        yield "the recordings have contacts of their own, so channels are places (#1, #2...), which `contact` names"
