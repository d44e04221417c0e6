"""Where BIDS data sets begin, and which of their files are not the people's EEG as it was recorded."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from eegflow.core.errors import BadFileError
from eegflow.corpora.annotations.sidecars import read_json
from eegflow.corpora.files.listing import Listing

DESCRIPTION = "dataset_description.json"

_SUBJECT_FOLDER = re.compile(r"/sub-[^/]+(?=/)", re.IGNORECASE)
_SUBJECT = re.compile(r"/(sub-[^/_.]+)", re.IGNORECASE)
_COPIES = re.compile(r"/(derivatives|sourcedata|code|stimuli)(?=/)", re.IGNORECASE)
_OTHER_SIGNALS = {
    "ECG, EMG, EOG or movement": re.compile(r"/sub-[^/]+_(ecg|emg|eog|mov|motion|physio)\.[^/_]+$", re.IGNORECASE),
    "MEG or NIRS": re.compile(r"/sub-[^/]+/(ses-[^/]+/)?(meg|nirs)/.*(?<!eeg)\.[^/_.]+$", re.IGNORECASE),
}


def described_root(listing: Listing, place: str) -> str | None:
    """The data set in one of whose subjects' folders a file lies, whatever its name."""
    roots = [place[: found.start()] or "/" for found in _SUBJECT_FOLDER.finditer(place)]
    return next((root for root in reversed(roots) if _is_described(listing, root)), None)


def data_set_of(root: str) -> str:
    """The root of the data set whose derivative this is, or its own."""
    return root.partition("/derivatives/")[0].removesuffix("/derivatives")


def unwanted(
    listing: Listing, top: str, places: list[str], data_sets: dict[str, list[str]]
) -> Iterator[tuple[set[str], str]]:
    """The files to leave out, each time with the reason. `data_sets` holds the files of each root."""
    above = {place: [place[: found.start()] for found in _COPIES.finditer(place)] for place in places}
    # What is named as the source is wanted, and so are the derivatives of a data set that has no recordings of its own.
    originals = {
        root
        for root in {root for roots in above.values() for root in roots if f"{root}/".startswith(f"{top.rstrip('/')}/")}
        if root in data_sets
        or (_is_described(listing, root) and any(p.startswith(f"{root}/") and root not in above[p] for p in places))
    }
    copies = {place for place, roots in above.items() if not originals.isdisjoint(roots)}
    remaining = {root: found for root, found in data_sets.items() if not copies.issuperset(found)}
    copies.update(_derived_beside(listing, top, remaining))
    yield copies, "in derivatives and sourcedata were left out: they repeat the same people"
    inside = tuple(f"{root.rstrip('/')}/" for root in data_sets)
    for what, pattern in _OTHER_SIGNALS.items():
        others = {place for place in places if place.startswith(inside) and pattern.search(place)}
        yield others - copies, f"of {what} were left out"


def _derived_beside(listing: Listing, top: str, data_sets: dict[str, list[str]]) -> Iterator[str]:
    """The files of derivatives that lie outside the raw data set whose people they have."""
    if len(data_sets) < 2:
        return
    derived = {root for root in data_sets if "/derivatives/" in f"{root[len(top) :]}/" or _is_derivative(listing, root)}
    people = {root: {_SUBJECT.findall(place)[-1].lower() for place in found} for root, found in data_sets.items()}
    for root in derived:
        if any(people[root] <= people[raw] for raw in data_sets.keys() - derived):
            yield from data_sets[root]


def _is_described(listing: Listing, folder: str) -> bool:
    with suppress(BadFileError):
        return listing.find(folder, DESCRIPTION) is not None
    return False


def _is_derivative(listing: Listing, root: str) -> bool:
    return _description(listing, root).get("DatasetType") == "derivative"


def is_by_mne_bids(listing: Listing, root: str) -> bool:
    return "mne-bids" in str(_description(listing, root).get("GeneratedBy")).lower()


def _description(listing: Listing, root: str) -> dict[str, Any]:
    with suppress(BadFileError):
        if path := listing.find(root, DESCRIPTION):
            return read_json(path)
    return {}
