"""Electrode names as corpora spell them."""

import re

SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}  # CHB-MIT spells O1 with a zero
COMMON_REFERENCE = "REF"

_SCALP = re.compile(r"(?:FP|AF|FT|FC|TP|CP|PO|SP|[FTCPONIAM])(?P<place>Z|\d{1,2})")
_PREFIX = re.compile(r"^EEG[\s_:-]*(?=\S)")


def electrodes_of(label: str) -> tuple[str, str]:
    """The two ends of a channel, in one spelling: `EEG T3-Ref` gives (T7, REF), and so does a bare `T3`."""
    name = _PREFIX.sub("", label.strip().upper())
    parts = [part.strip(" .") for part in re.split(r"[-:–]", name)]  # dots pad some labels (C3..)
    parts = [SYNONYMS.get(part, part) for part in parts]
    if len(parts) > 1 and is_scalp(parts[0]) and parts[-1] in ("0", "1", "2"):
        parts.pop()  # the number of a duplicate (T8-P8-0)
    if len(parts) == 2 and all(parts):
        return parts[0], parts[1]
    return "-".join(parts), COMMON_REFERENCE


def is_scalp(electrode: str) -> bool:
    return _SCALP.fullmatch(electrode) is not None


def hemisphere(channel: str) -> str | None:
    """One of left, right and midline (which takes in pairs that cross it); None where no end is a scalp electrode."""
    places = [match["place"] for end in electrodes_of(channel) if (match := _SCALP.fullmatch(end))]
    if not places:
        return None
    sides = {"left" if int(place) % 2 else "right" for place in places if place != "Z"}
    return sides.pop() if len(sides) == 1 else "midline"
