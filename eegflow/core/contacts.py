"""Intracranial contacts: a shaft or strip, and a number along it. No scalp synonym applies to them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from eegflow.core.electrodes import COMMON_REFERENCE, is_standard

SHORTEST_SHAFT = 4
SHORTEST_SCALP_LIKE_SHAFT = 5  # T3, T4, T5 and T6 are on the scalp
LONGEST_SHAFT = 20  # a longer run under one letter is a cap's numbering, unless the letter is G for a grid

_PREFIX = re.compile(r"^(?:[SI]?EEG|ECOG|DBS|POL)[\s_:-]+(?=\S)", re.IGNORECASE)
_REFERENCED = re.compile(r"(.*\d)\s*[-:–]\s*([A-Z]+|REF\d)|(.*\S)\s*[-:–]\s*(REF)", re.IGNORECASE)
_BIPOLAR = re.compile(r"(.*\d)\s*[-:–]\s*([A-Z].*\d)", re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"(.*[^\d\s])\s*(\d{1,4})-(\d{1,4})")
_NUMBERED = re.compile(r"(.*?)[\s_.-]*(\d{1,4})")
_COUNTERS = re.compile(r"|CH|CHAN|CHANNEL|EEG|SIG|SIGNAL|ELEC|ELECTRODE|EXG?|AUX|ADC|MISC|ICA?|COMP")  # no places


class Contact(NamedTuple):
    shaft: str  # in capitals
    number: int  # -1 where the name has none
    name: str  # as the file spells it

    @property
    def key(self) -> str:
        """The same for LA1, la01 and LA 1."""
        return self.shaft if self.number < 0 else f"{self.shaft} {self.number}"


def contact_of(name: str) -> Contact:
    name = name.strip(" .")
    if match := _NUMBERED.fullmatch(name):
        return Contact(match[1].upper(), int(match[2]), "".join(name.split()))
    return Contact(name.upper(), -1, name)


def contacts_of(labels: Sequence[str]) -> list[tuple[Contact, Contact]]:
    """The two ends of each channel. `A1-2` is A1 against A2, but beside `A1-3` it is contact 2 of the shaft A1."""
    names = [_PREFIX.sub("", label.strip()) for label in labels]
    stems = Counter(match.group(1, 2) for name in set(names) if (match := _TWO_NUMBERS.fullmatch(name)))
    found = []
    for name in names:
        ends = [name, COMMON_REFERENCE]
        if match := _REFERENCED.fullmatch(name) or _BIPOLAR.fullmatch(name):
            ends = [end for end in match.groups() if end]
        elif match := _TWO_NUMBERS.fullmatch(name):
            is_pair = stems[match.group(1, 2)] == 1 and abs(int(match[3]) - int(match[2])) == 1
            ends = [match[1] + match[2], match[1] + match[3]] if is_pair else ends
        found.append((contact_of(ends[0]), contact_of(ends[1])))
    return found


def likely_shafts(contacts: Iterable[Contact]) -> set[str]:
    """The shafts among names that nobody has typed; none unless their contacts outnumber the scalp electrodes."""
    groups = _numbers(contacts)
    scalp_like = {shaft for shaft, numbers in groups.items() if _fits_the_scalp(shaft, numbers)}
    others = {shaft for shaft in groups.keys() - scalp_like if not _COUNTERS.fullmatch(shaft)}
    sure = {shaft for shaft in others if _longest_run(groups[shaft]) >= SHORTEST_SHAFT}
    if len(sure) == 1 and len(only := min(sure)) == 1 and only != "G" and len(groups[only]) > LONGEST_SHAFT:
        return set()
    doubtful = {shaft for shaft in scalp_like if _longest_run(groups[shaft]) >= SHORTEST_SCALP_LIKE_SHAFT}
    if not _are_rows_of_a_cap({shaft: groups[shaft] for shaft in scalp_like}, doubtful, sure):
        sure |= doubtful
    if sum(len(groups[shaft]) for shaft in sure) <= sum(len(groups[shaft]) for shaft in scalp_like - sure):
        return set()
    return sure | doubtful | {shaft for shaft in others if _longest_run(groups[shaft]) > 1}


def long_runs(contacts: Iterable[Contact]) -> set[str]:
    """The names that are numbered as a shaft is."""
    return {shaft for shaft, numbers in _numbers(contacts).items() if _longest_run(numbers) >= SHORTEST_SHAFT}


def _numbers(contacts: Iterable[Contact]) -> dict[str, set[int]]:
    groups: dict[str, set[int]] = defaultdict(set)
    for contact in contacts:
        groups[contact.shaft].add(contact.number)
    return groups


def _are_rows_of_a_cap(scalp_like: dict[str, set[int]], runs: set[str], shafts: set[str]) -> bool:
    """Whether runs such as F1 to F6 lie on the scalp. Shafts are often recorded with a Cz or an Fz beside them."""
    midline = {name for name in scalp_like if name.endswith("Z")}
    if "FP" in scalp_like or not midline:  # hardly a cap lacks all of these
        return "FP" in scalp_like
    if scalp_like.keys() - midline - runs or any(len(run) > 1 for run in runs):
        return True
    # A cap's row has its own midline electrode. Its C ends at 6, and its F and P go on to 8.
    is_short = any(max(scalp_like[run]) < 7 for run in runs & {"F", "P"})
    lacks_midline = any(f"{run}Z" not in midline for run in runs)
    return "C" not in shafts and not (lacks_midline and (shafts or is_short))


def _fits_the_scalp(shaft: str, numbers: set[int]) -> bool:
    if shaft == "T" and ({3, 7} <= numbers or {4, 8} <= numbers):  # two names of one place
        return False
    return all(is_standard(shaft if number < 0 else f"{shaft}{number}") for number in numbers)


def _longest_run(numbers: set[int]) -> int:
    longest = run = 0
    for number in sorted(numbers):
        run = run + 1 if number - 1 in numbers else 1
        longest = max(longest, run)
    return longest
