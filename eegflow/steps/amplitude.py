"""Whether a recording's values can be EEG. A wrong unit in a header puts them off by a thousand or a million."""

from statistics import median

import numpy as np

from eegflow.core.recording import BRAIN_TYPES, Header, Reader
from eegflow.store.signals import channels_by_rate, n_samples

STRETCH_SECONDS = 2.0
STRETCH_PLACES = (0.2, 0.5, 0.8)  # several, so that no one artefact decides
LEAST_MICROVOLTS = 0.3
MOST_MICROVOLTS = 3000.0
IMPLAUSIBLE = "its amplitude is implausible for EEG"
WAY_OUT = "if its unit is wrong, give the right one with --channels"


def measure_spreads(header: Header, read: Reader) -> np.ndarray:
    """Each channel's usual standard deviation, in stored numbers; 0 where it is flat or NaN."""
    spreads = np.zeros(len(header.channels), "<f4")
    for sfreq, channels in channels_by_rate(header).items():
        total = n_samples(header, sfreq)
        width = min(total, round(STRETCH_SECONDS * sfreq), 2**19 // len(channels))
        if width > 1:
            starts = {int(place * (total - width)) for place in STRETCH_PLACES}
            with np.errstate(all="ignore"):
                found = [read(channels, start, start + width).std(axis=1, dtype=float) for start in starts]
                spreads[channels] = np.sort(np.nan_to_num(found, posinf=0), axis=0)[len(found) // 2]
    return spreads


def amplitude_notes(header: Header, spreads: bytes) -> list[str]:
    """Judged on the median channel of the commonest unit, since one loose electrode can hold anything."""
    by_unit: dict[float, list[float]] = {}
    for channel, spread in zip(header.channels, np.frombuffer(spreads, "<f4").tolist(), strict=False):
        if spread and channel.unit == "uV" and not channel.bad and channel.type in BRAIN_TYPES:
            by_unit.setdefault(channel.unit_factor, []).append(spread * abs(channel.gain))
    values = max(by_unit.values(), key=len, default=[])
    if not values or LEAST_MICROVOLTS <= (usual := median(values)) <= MOST_MICROVOLTS:
        return []
    value, unit = (usual / 1e6, "V") if usual >= 1e6 else (usual / 1e3, "mV") if usual >= 1e3 else (usual, "µV")
    shown = np.format_float_positional(value, 2, fractional=False, trim="-")
    return [f"{IMPLAUSIBLE}, at {shown} {unit}; {WAY_OUT}"]
