"""Caps whose electrodes are numbered, not named: BioSemi's and EGI's. MNE knows where they lie."""

import re
from collections.abc import Set
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from eegflow.core.electrodes import COMMON_REFERENCE

BIOSEMI_BANK = 32
LEAST_PRESENT = 0.8  # of a cap's electrodes; people drop bad ones, and those on the face and neck
_FEWEST_IN_A_BANK = 4  # F3 or C4 beside a cap is an electrode of its own
_BIOSEMI_SIZES = 32, 64, 128, 160, 256
_NUMBERED = re.compile(r"([A-H])([1-9]\d{0,2})")
_TEN_TWENTY = "FP1 FP2 F7 F3 FZ F4 F8 T7 C3 C4 T8 P7 P3 PZ P4 P8 O1 O2".split()  # noqa: SIM905
_EGI_NUMBERS = {  # of the electrodes that stand for these; Cz is the nets' reference, and comes last if at all
    32: (1, 2, 11, 3, 17, 4, 12, 13, 5, 6, 14, 15, 7, 19, 8, 16, 9, 10),
    64: (10, 5, 18, 12, 6, 60, 58, 24, 20, 50, 52, 30, 28, 34, 42, 44, 35, 39),
    128: (22, 9, 33, 24, 11, 124, 122, 45, 36, 104, 108, 58, 52, 62, 92, 96, 70, 83),
    256: (37, 18, 47, 36, 21, 224, 2, 69, 59, 183, 202, 96, 87, 101, 153, 170, 116, 150),
}
_EGI_MONTAGES = {32: "GSN-HydroCel-32", 64: "GSN-HydroCel-65_1.0", 128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}


class Cap(NamedTuple):
    montage: str  # MNE's name for it
    labels: tuple[str, ...]  # as recorded, in the order of that montage
    stand_ins: dict[str, str]  # a name of the 10-10 system -> the label of the electrode at or next to that place

    @property
    def names(self) -> dict[str, str]:
        """Each label's electrode: by its 10-10 name where all of the cap's have one."""
        if len(self.stand_ins) == len(self.labels):
            return {label: name for name, label in self.stand_ins.items()}
        return {label: label for label in self.labels}


def cap_of(labels: Set[str]) -> Cap | None:
    """The smallest cap that holds the highest of these labels, if most of its own are there. Others may be too."""
    banks: dict[str, set[int]] = {}
    for match in filter(None, map(_NUMBERED.fullmatch, labels)):
        banks.setdefault(match[1], set()).add(int(match[2]))
    banks = {letter: numbers for letter, numbers in banks.items() if len(numbers) >= _FEWEST_IN_A_BANK}
    return (_biosemi_of(banks) or _egi_of(banks.get("E", set()), labels)) if banks else None


def _biosemi_of(banks: dict[str, set[int]]) -> Cap | None:
    size = next(size for size in _BIOSEMI_SIZES if size >= (ord(max(banks)) - ord("A") + 1) * BIOSEMI_BANK)
    longest = max(map(max, banks.values()))
    if longest > BIOSEMI_BANK or (longest < BIOSEMI_BANK < size):  # shafts and grids, which all end elsewhere
        return None
    return _biosemi(size) if sum(map(len, banks.values())) >= LEAST_PRESENT * size else None


def _egi_of(numbers: set[int], labels: Set[str]) -> Cap | None:
    size = next((size for size in _EGI_NUMBERS if size + 1 >= max(numbers, default=0)), None)
    if size is None or len(numbers) < LEAST_PRESENT * size:
        return None
    vertex = next((name for name in (f"E{size + 1}", "CZ", "VREF") if name in labels), None)
    stand_ins = {name: f"E{number}" for name, number in zip(_TEN_TWENTY, _EGI_NUMBERS[size], strict=True)}
    own = [f"E{number}" for number in range(1, size + 1)] + ([vertex] if vertex else [])
    return Cap(_EGI_MONTAGES[size], tuple(own), stand_ins | {"CZ": vertex or COMMON_REFERENCE})


@cache
def standard_montage(name: str | None = None) -> Any:
    """One of MNE's; without a name, that of the 10-5 system."""
    from mne.channels import get_builtin_montages, make_standard_montage  # slow, and most recordings need none

    known = get_builtin_montages()
    return make_standard_montage(name or ("colin27_1005" if "colin27_1005" in known else "standard_1005"))


def _biosemi_labels(size: int) -> tuple[str, ...]:
    return tuple(f"{chr(ord('A') + place // BIOSEMI_BANK)}{place % BIOSEMI_BANK + 1}" for place in range(size))


@cache
def _biosemi(size: int) -> Cap:
    montage, labels = f"biosemi{size}", _biosemi_labels(size)
    own = np.array(list(standard_montage(montage).get_positions()["ch_pos"].values()))
    named = standard_montage(f"biosemi{min(size, 64)}").get_positions()["ch_pos"]
    nearest = {name.upper(): labels[np.linalg.norm(own - place, axis=1).argmin()] for name, place in named.items()}
    return Cap(montage, labels, nearest)
