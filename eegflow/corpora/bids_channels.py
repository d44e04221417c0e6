"""Where a `channels.tsv` is not taken at its word, because converters fill it in by default."""

from collections.abc import Sequence
from dataclasses import replace

from eegflow.core.electrodes import is_standard
from eegflow.core.layout import INTRACRANIAL_TYPES, SCALP, layout_of, sensors_among
from eegflow.core.recording import Channel
from eegflow.core.text import some
from eegflow.corpora.annotations.channels import Correction
from eegflow.corpora.units import is_unit, microvolts_in


def with_trusted_units(
    found: Sequence[Correction], channels: Sequence[Channel], states_units: bool, is_by_mne_bids: bool, notes: list[str]
) -> tuple[Correction, ...]:
    """Converters write V for whatever they held in memory, and MNE-BIDS writes µV even for an EDF in mV."""
    defaults = ("V", "uV") if is_by_mne_bids else ("V",)
    conflicts: dict[str, list[str]] = {}
    corrections = []
    for channel, correction in zip(channels, found, strict=True):
        unit = correction.unit or ""
        holds = is_unit(unit) and not (channel.unit == "uV" and (unit in defaults or not states_units))
        if states_units and channel.unit == "uV" and microvolts_in(unit) not in (None, channel.unit_factor):
            conflicts.setdefault(unit, []).append(channel.label)
        corrections.append(replace(correction, unit=None) if unit and not holds else correction)
    for unit, labels in conflicts.items():
        used = "the header's" if unit in defaults else unit
        notes.append(
            f"{some(labels, 5)}: channels.tsv says {unit} and the header another voltage; {used} is used, "
            "unless --channels gives a unit"
        )
    return tuple(corrections)


def with_contacts(
    found: Sequence[Correction], channels: Sequence[Channel], contact: str, notes: list[str]
) -> tuple[Correction, ...]:
    """In an intracranial recording, what has no type is a contact. So is `EEG`, where nothing else is one."""
    sensors = sensors_among([channel.label for channel in channels])
    types = [correction.type or channel.type for channel, correction in zip(channels, found, strict=True)]
    contacts = {place for place, type in enumerate(types) if type in ("", "EEG") and not found[place].type} - sensors
    if not contacts and set(types).isdisjoint(INTRACRANIAL_TYPES):
        contacts = {place for place, type in enumerate(types) if type == "EEG"} - sensors - _on_the_scalp(channels)
        if contacts:
            notes.append(f"it is intracranial, so the contacts that channels.tsv calls EEG are taken as {contact}")
    return tuple(replace(fix, type=contact) if place in contacts else fix for place, fix in enumerate(found))


def _on_the_scalp(channels: Sequence[Channel]) -> set[int]:
    """By their labels alone. Without an electrode whose name no shaft has, such as Cz, there are none."""
    leads = layout_of(tuple(replace(channel, type="", unit="uV") for channel in channels)).leads
    named = {lead.channel: lead.first for lead in leads if lead.kind == SCALP and is_standard(lead.first)}
    return set(named) if any(name.endswith("Z") or name.startswith("FP") for name in named.values()) else set()
