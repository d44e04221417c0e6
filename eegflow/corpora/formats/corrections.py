"""A header as a corpus and the user's table correct it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache

from eegflow.core.recording import Channel, Header
from eegflow.corpora.annotations.channels import Correction
from eegflow.corpora.units import NOT_USED, microvolts_in, unit_notes

_NONE = Correction()


def corrected(own: Header, corrections: Sequence[Correction], start: datetime | None) -> Header:
    header = own if start == own.start else replace(own, start=start, clock=start.time() if start else own.clock)
    if corrections.count(corrections[0]) < len(corrections) or corrections[0] != _NONE:
        header = replace(header, channels=_channels(own.channels, tuple(corrections)))
    notes = (*(note for note in own.notes if NOT_USED not in note), *unit_notes(header.channels))
    return header if notes == header.notes else replace(header, notes=notes)


@lru_cache(maxsize=256)
def _channels(channels: tuple[Channel, ...], corrections: tuple[Correction, ...]) -> tuple[Channel, ...]:
    return tuple(map(_channel, channels, corrections))


def _channel(channel: Channel, correction: Correction) -> Channel:
    if correction.unit is not None:
        factor = microvolts_in(correction.unit)
        scale = (factor or 1.0) / channel.unit_factor
        gain, offset, unit = channel.gain * scale, channel.offset * scale, "uV" if factor else correction.unit
        channel = replace(channel, gain=gain, offset=offset, unit=unit, unit_factor=factor or 1.0)
    bad = channel.bad if correction.bad is None else correction.bad
    return replace(channel, label=correction.rename or channel.label, type=correction.type or channel.type, bad=bad)
