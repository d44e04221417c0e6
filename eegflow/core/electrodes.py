"""Electrode names as corpora spell them."""

import re

SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}  # CHB-MIT spells O1 with a zero
COMMON_REFERENCE = "REF"

_SCALP = re.compile(r"(?:FP|AF|FT|FC|TP|CP|PO|SP|[FTCPONIAM])(?P<place>Z|\d{1,2})")
_PREFIX = re.compile(r"^EEG[\s_:-]*(?=\S)")


def electrodes_of(label: str) -> tuple[str, str]:
    """The two ends of a channel, in one spelling: `EEG T3-Ref` gives (T7, REF), and so does a bare `T3`."""
    name = _PREFIX.sub("", label.strip().upper())
    # A third part numbers a duplicate (T8-P8-0); dots pad some labels (C3..).
    first, second, *_ = [part.strip(" .") for part in re.split(r"[-:–]", name)] + [""]
    second = "" if len(second) == 1 and second.isdigit() else second
    return SYNONYMS.get(first, first), SYNONYMS.get(second, second) or COMMON_REFERENCE


def is_scalp(electrode: str) -> bool:
    return _SCALP.fullmatch(electrode) is not None


def hemisphere(channel: str) -> str | None:
    """One of left, right and midline (which takes in pairs that cross it); None where no end is a scalp electrode."""
    places = [match["place"] for end in electrodes_of(channel) if (match := _SCALP.fullmatch(end))]
    if not places:
        return None
    sides = {"left" if int(place) % 2 else "right" for place in places if place != "Z"}
    return sides.pop() if len(sides) == 1 else "midline"
