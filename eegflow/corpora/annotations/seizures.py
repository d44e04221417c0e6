"""What every annotation format shares: the names of seizure types, and tidying a list of seizures."""

import re
from collections.abc import Iterable

from eegflow.core.recording import Seizure

TUSZ_TYPES = {
    "seiz": "sz",
    "fnsz": "sz_foc",
    "gnsz": "sz_gen",
    "spsz": "sz_foc_a",
    "cpsz": "sz_foc_ia",
    "absz": "sz_gen_nm",
    "tnsz": "sz_gen_m_tonic",
    "cnsz": "sz_gen_m_clonic",
    "tcsz": "sz_gen_m_tonicClonic",
    "atsz": "sz_gen_m_atonic",
    "mysz": "sz_gen_nm_myoclonic",
}


def _szcore_types() -> list[str]:
    def kinds(prefix: str, endings: str) -> list[str]:
        return [prefix, *(f"{prefix}_{ending}" for ending in endings.split())]

    types = [*kinds("sz", "gen uo"), *kinds("sz_foc", "f2b")]
    for awareness in ("a", "ia", "ua"):
        types += kinds(f"sz_foc_{awareness}", "um")
        types += kinds(f"sz_foc_{awareness}_m", "automatisms atonic clonic spasms hyperkinetic myoclonic tonic")
        types += kinds(f"sz_foc_{awareness}_nm", "autonomic behavior cognitive emotional sensory")
    types += kinds("sz_gen_m", "tonicClonic clonic tonic myoTC myoAtonic atonic spasms")
    types += kinds("sz_gen_nm", "typical atypical myoclonic eyelidMyio")
    return types + kinds("sz_uo_m", "tonicClonic spasms") + kinds("sz_uo_nm", "behavior")


_KNOWN_TYPES = {name.lower(): name for name in _szcore_types()} | TUSZ_TYPES | {"seizure": "sz", "ictal": "sz"}
_FREE = r"no ?(seizures?|sz)|(seizure|sz) ?free"  # said of a whole recording
BACKGROUND = rf"bckg|background|non ?(seizures?|sz)|{_FREE}"
# In a column of classes these say the same. In a remark they may be about anything.
_BACKGROUND_CLASS = re.compile(rf"{BACKGROUND}|baseline|normal|none|(inter|non?) ?ictal")


def _key(word: str) -> str:
    return "_".join(word.lower().rstrip(".").replace("-", " ").split())


def known_type(word: str) -> str | None:
    """SzCORE's name for a type in its own vocabulary or that of TUSZ."""
    return _KNOWN_TYPES.get(_key(word))


def is_background(word: str) -> bool:
    return bool(_BACKGROUND_CLASS.fullmatch(_key(word).replace("_", " ")))


def says_free(word: str) -> bool:
    return bool(re.fullmatch(_FREE, _key(word).replace("_", " ")))


def between(onset: float, end: float, type: str = "sz") -> Seizure:
    return Seizure(float(onset), round(float(end - onset), 9), type)


def end_of(seizure: Seizure) -> float:
    return round(seizure.onset + seizure.duration, 9)


def merged(seizures: Iterable[Seizure], touching: bool = False) -> list[Seizure]:
    """Sorted and disjoint. Seizures that overlap become one, of the type that fills most of it."""
    groups: list[list[Seizure]] = []
    ends: list[float] = []
    for seizure in sorted(seizures):
        if ends and (seizure.onset < ends[-1] or (touching and seizure.onset == ends[-1])):
            groups[-1].append(seizure)
            ends[-1] = max(ends[-1], end_of(seizure))
        else:
            groups.append([seizure])
            ends.append(end_of(seizure))
    return [between(group[0].onset, end, main_type(group)) for group, end in zip(groups, ends, strict=True)]


def main_type(seizures: Iterable[Seizure]) -> str:
    """The type with the most seconds, preferring any that says more than `sz`."""
    seconds: dict[str, float] = {}
    for seizure in seizures:
        if seizure.type != "sz":
            seconds[seizure.type] = seconds.get(seizure.type, 0) + seizure.duration
    return max(seconds, key=seconds.__getitem__, default="sz")


def span(seizure: Seizure) -> str:
    return f"{seizure.onset:.10g}-{end_of(seizure):.10g} s"


def tidy(seizures: Iterable[Seizure], duration: float, notes: list[str]) -> tuple[Seizure, ...] | None:
    """Sorted, disjoint and inside the recording. Whatever that changes is added to `notes`.

    None if every one had to be left out: marks that make no sense do not show that there was no seizure.
    """
    inside = []
    changes = []
    for seizure in seizures:
        onset, end = max(seizure.onset, 0), min(end_of(seizure), duration)
        if seizure.duration <= 0:
            changes.append(f"the seizure at {span(seizure)} has no length and was left out")
        elif end <= onset:
            changes.append(f"the seizure at {span(seizure)} lies outside the {duration:.10g} s recorded; left out")
        else:
            if seizure.duration - (end - onset) > 0.01:
                changes.append(f"the seizure at {span(seizure)} was cut to the {duration:.10g} s recorded")
            inside.append(between(onset, end, seizure.type))
    notes += changes[:5]
    if len(changes) > 5:
        notes.append(f"{len(changes) - 5} more seizures were cut or left out")
    disjoint = merged(inside)
    if len(disjoint) < len(inside):
        notes.append(f"overlapping seizures were joined: {len(inside)} became {len(disjoint)}")
    return None if changes and not disjoint else tuple(disjoint)
