"""Electrode names as corpora spell them."""

import re
from collections.abc import Mapping

SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}  # CHB-MIT spells O1 with a zero
COMMON_REFERENCE = "REF"

_SCALP = re.compile(r"(?:FP|AF|FT|FC|TP|CP|PO|SP|[FTCPONIAM])(?P<place>Z|\d{1,2})")
_STANDARD = re.compile(  # the places of the 10-20, 10-10 and 10-5 systems
    r"(?:(?:FP|O|I|OI)[12Z]|O9|O10|[AM][12]|SP[12]|NZ|(?:C|FC|CP)[1-6Z]|(?:FT|TP)(?:[7-9]|10)|T(?:[1-9]|10)|"
    r"(?:AFP?|AFF|F|FF[TC]|FTT|FCC|TTP|CCP|TPP|CPP|P|P?PO|POO)(?:[1-9Z]|10))H?"
)
_PREFIX = re.compile(r"^EEG[\s_:-]*(?=\S)")


def electrodes_of(label: str, synonyms: Mapping[str, str] = SYNONYMS) -> tuple[str, str]:
    """The two ends of a channel, in one spelling: `EEG T3-Ref` gives (T7, REF), and so does a bare `T3`."""
    name = _PREFIX.sub("", label.strip().upper())
    parts = [part.strip(" .") for part in re.split(r"[-:–]", name)]  # dots pad some labels (C3..)
    if len(parts) == 2 and parts[1] == "2" and is_scalp(parts[0]) and parts[0].endswith("1"):
        parts[1] = parts[0][:-1] + "2"  # A1-2 is short for A1-A2
    parts = [synonyms.get(part, part) for part in parts]
    if len(parts) > 1 and is_scalp(parts[0]) and parts[-1] in ("0", "1", "2"):
        parts.pop()  # the number of a duplicate (T8-P8-0)
    if len(parts) == 2 and all(parts):
        return parts[0], parts[1]
    return "-".join(parts), COMMON_REFERENCE


def is_scalp(electrode: str) -> bool:
    return _SCALP.fullmatch(electrode) is not None


def is_standard(electrode: str) -> bool:
    """Stricter than `is_scalp`: C7 and O3 are spelled like scalp electrodes, but there are none such."""
    return _STANDARD.fullmatch(electrode) is not None


def hemisphere(channel: str) -> str | None:
    """One of left, right and midline (which takes in pairs that cross it); None where no end is a scalp electrode."""
    places = [match["place"] for end in electrodes_of(channel) if (match := _SCALP.fullmatch(end))]
    if not places:
        return None
    sides = {"left" if int(place) % 2 else "right" for place in places if place != "Z"}
    return sides.pop() if len(sides) == 1 else "midline"
