"""Whether two readings of a recording give the same values, so that what was stored for one holds for the other."""

import hashlib
from dataclasses import replace
from functools import lru_cache
from typing import Any

from eegflow.core.layout import AVERAGE, layout_of
from eegflow.core.recording import Channel, Header
from eegflow.store.catalog import Recording


def reading_of(fingerprint: str, own: Header, header: Header, known: Recording | None) -> str:
    """See `Recording.reading`. It stays for as long as the values do, so that no cube computes them again."""
    if known and known.fingerprint == fingerprint:
        if reads_alike(known.header, header):
            return known.reading
        was_misread = not reads_alike(known.uncorrected, own)
    else:
        was_misread = False
    if reads_alike(own, header) and not was_misread:
        return ""
    return hashlib.sha256(repr((fingerprint, _values(header))).encode()).hexdigest()[:32]


def reads_alike(first: Header, second: Header) -> bool:
    return first is second or _values(first) == _values(second)


def stores_alike(first: Header, second: Header) -> bool:
    """Whether the samples that were stored for one header are those of the other."""

    def shape(header: Header) -> Any:
        return header.dtype, [c.sfreq for c in header.channels], round(sum(s.duration for s in header.segments), 6)

    return first is second or shape(first) == shape(second)


def _values(header: Header) -> Any:
    """All that decides what `extract` computes."""
    return _channel_values(header.channels), [(float(s.onset), float(s.duration)) for s in header.segments]


@lru_cache(maxsize=256)
def _channel_values(channels: tuple[Channel, ...]) -> list[tuple[Any, ...]]:
    """Types count only where they say more than the labels do, as most of BIDS's do not."""
    layouts = layout_of(channels), layout_of(tuple(replace(channel, type="") for channel in channels))
    typed, untyped = ((layout.leads, layout.cap, layout.own_channels(AVERAGE)) for layout in layouts)
    telling = typed != untyped
    return [(c.label, c.sfreq, c.gain, c.offset, c.unit, c.type * telling, c.bad) for c in channels]
