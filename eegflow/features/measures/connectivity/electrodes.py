"""Which channels of a montage are coupled whatever the brain does."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from eegflow.core.electrodes import COMMON_REFERENCE, electrodes_of

# No electrode of a bipolar montage ends so many channels.
CHANNELS_OF_A_REFERENCE = 5


def shared_electrodes(channels: Sequence[str]) -> str | None:
    """A warning, if bipolar channels have an electrode in common."""
    ends = {channel: electrodes_of(channel) for channel in channels}
    uses = Counter(second for _, second in ends.values())
    bipolar = {
        channel: {first, second}
        for channel, (first, second) in ends.items()
        if second != COMMON_REFERENCE and uses[second] < CHANNELS_OF_A_REFERENCE
    }
    coupled = [(a, b) for a, b in combinations(bipolar, 2) if bipolar[a] & bipolar[b]]
    if not coupled:
        return None
    others = {1: "", 2: ", and so does 1 other pair"}.get(len(coupled), f", and so do {len(coupled) - 1} other pairs")
    return (
        f"the bipolar channels {' and '.join(coupled[0])} share an electrode{others}: they are coupled by "
        "construction, so their connectivity is not the brain's; use --montage average or laplacian, or leave them out"
    )
