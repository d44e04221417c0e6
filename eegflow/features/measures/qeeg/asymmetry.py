"""How a channel's power differs from that of its mirror image on the other side of the head."""

import re
from functools import lru_cache

import numpy as np

from eegflow.core.electrodes import electrodes_of, is_scalp
from eegflow.features.framework.series import Series
from eegflow.features.measures.qeeg.power import SEGMENT, spectral, welch_power


def _opposite(electrode: str) -> str:
    """F4 for F3 and the reverse. A reference or an electrode on the midline is its own."""
    if not is_scalp(electrode):
        return electrode
    return re.sub(r"\d+", lambda digits: str((number := int(digits[0])) + (1 if number % 2 else -1)), electrode)


@lru_cache(maxsize=64)
def _mirrors(channels: tuple[str, ...]) -> list[int]:
    """The index of each channel's mirror image, or -1. The order of a pair's electrodes does not change its power."""
    ends = [frozenset(electrodes_of(channel)) for channel in channels]
    images = [frozenset(map(_opposite, own)) for own in ends]
    return [
        ends.index(image) if image != own and image in ends else -1 for own, image in zip(ends, images, strict=True)
    ]


def _without_mirrors(channels: tuple[str, ...]) -> str | None:
    if max(_mirrors(channels), default=-1) < 0:
        return "no two channels are named as mirror images, such as F3 and F4: asymmetry is NaN"
    return None


@spectral(
    formula="ln `welch_power` less that of the mirror channel: at F4, ln F4 − ln F3",
    undefined="NaN on the midline, and if the mirror channel is missing or either is flat",
    bands=["rhythms"],
    across="channels",
    note=_without_mirrors,
)
def asymmetry(series: Series, segment: float = SEGMENT) -> np.ndarray:
    mirrors = np.array(_mirrors(tuple(series.channels)))
    logs = np.log(welch_power(series, segment)).reshape(-1, len(mirrors))
    return np.where(mirrors >= 0, logs - logs[:, mirrors], np.nan)
