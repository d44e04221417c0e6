"""Which files are recordings, and which only go with one, as far as their names tell."""

import posixpath
import re
import struct
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.corpora.annotations.sidecars import entities_of
from eegflow.corpora.files.read import ByteFile, refuse_stand_in

EDF = (".edf", ".bdf", ".rec")
FOLDERS = (".mff", ".mefd", ".ds")  # one recording each
# What a recording's own file is called, and the files of the same stem that belong to it.
COMPANIONS = {
    **dict.fromkeys([*EDF, *FOLDERS, ".gdf", ".fif", ".fif.gz", ".nedf", ".nxe", ".sqd", ".con"], ()),
    **dict.fromkeys([".ns2", ".ns3", ".ns4", ".ns5", ".ns6", ".ncs", ".raw", ".mat"], ()),
    ".vhdr": (".eeg", ".vmrk", ".dat", ".seg"),
    ".ahdr": (".eeg", ".amrk", ".dat"),
    ".set": (".fdt", ".dat"),
    ".lay": (".dat",),
    ".eeg": (".21e", ".pnt", ".log"),
    ".cnt": (".evt", ".seg"),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dat": (".dap", ".rs3", ".cef", ".ceo"),
    ".data": (".head",),
}
# Half of a recording, and the file that is missing where it stands alone.
HALVES = {".vmrk": ".vhdr", ".amrk": ".ahdr", ".fdt": ".set"}
UNREAD = {
    ".trc": "Micromed",
    ".e": "Nicolet .e",
    ".erd": "Natus",
    ".nwb": "NWB",
    ".xdf": "XDF",
    ".mef": "MEF 2",
    ".medd": "MED",
    ".ezdata": "Cadwell",
    ".eas": "Cadwell",
    ".easy": "Neuroelectrics text",
    ".poly5": "TMSi",
}
PACKED = tuple(f"{suffix}{packing}" for suffix in (".edf", ".bdf") for packing in (".gz", ".zip", ".bz2", ".xz"))
FORMATS_READ = "EDF, BDF, BrainVision, EEGLAB, FIF and the other EEG formats that MNE reads"

_SUFFIXES = tuple(sorted([*COMPANIONS, *HALVES, *UNREAD, *PACKED], key=len, reverse=True))
_COMMONPLACE = (".dat", ".data", ".raw", ".mat", ".rec", ".con", ".e")  # other programs' files end so too
_IN_A_FOLDER = re.compile(r".*?[^/]\.(mff|mefd|ds|medd)(?=/)", re.IGNORECASE)
_FOLDER_CONTENT = (".bin", ".xml", ".tdat", ".tmet", ".meg4", ".res4")
_NO_SIGNAL = re.compile(
    r"(.*[-_])?(ave|cov|trans|ica|fwd|inv|src|bem|sol|eve|annot|proj|fiducials|head|dig|montage|crosstalk)\.fif(\.gz)?"
)
_PREVIOUS_FILE_TAG = struct.pack(">5i", 115, 3, 4, 0, 1)  # FIFF_REF_ROLE, one integer: FIFFV_ROLE_PREV_FILE
_RAW_DATA_TAGS = [struct.pack(">5i", 104, 3, 4, 0, block) for block in (102, 112, 119)]  # FIFF_BLOCK_START of samples
_FIF_HEAD_BYTES = 4 << 20
_BIDS_STEM = re.compile(r"(.*/)?sub-[^/]+_i?eeg", re.IGNORECASE)
_FEWEST_SAMPLE_BYTES = 4096
_OTHER_PROGRAMS = (b"PK\3\4", b"\x93NUMPY", b"\x89HDF", b"\x80\4\x95", b"\x80\5\x95", b"SQLite", b"\x1f\x8b\x08")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_LATER_PART = re.compile(r"(?P<before>.*_split-)0*([2-9]|[1-9]\d+)(?P<after>_[a-z]+)")


def suffix_of(name: str) -> str:
    """In lower case, and whole where it has two parts, as `.fif.gz` has."""
    lower = name.lower()
    return next((suffix for suffix in _SUFFIXES if lower.endswith(suffix)), posixpath.splitext(lower)[1])


def stem_of(name: str) -> str:
    return name[: len(name) - len(suffix_of(name))]


def has_companions(name: str) -> bool:
    """Whether the recording may be much larger than the file of this name."""
    suffix = "" if name.endswith(".edf") else suffix_of(name)
    return suffix in (*FOLDERS, ".ncs") or bool(COMPANIONS.get(suffix))


def may_be_recording(name: str) -> bool:
    """Whether `recordings_among` needs to know of a file."""
    return name.lower().endswith(_SUFFIXES + _FOLDER_CONTENT + (".head", ".dap", "eeg.json"))


def recordings_among(places: Iterable[str], path_of: Callable[[str], UPath], passed_over: list[str]) -> list[str]:
    """One place for each recording, whether or not it can be read: `open_recording` gives the cause if it cannot.

    A recording that is a folder is given as that folder. Only a file with a commonplace suffix is looked into.
    Those that may be recordings as well as anything else are added to `passed_over`.
    """
    found: set[str] = set()
    neuralynx: dict[str, str] = {}  # a file a channel, of which the first stands for its folder
    by_stem: dict[str, dict[str, str]] = defaultdict(dict)
    for place in places:
        if place.lower().endswith((".edf", ".bdf")):
            found.add(place)
        elif folder := _IN_A_FOLDER.match(place):
            found.add(folder[0])
        elif place.endswith(".ncs"):
            neuralynx[posixpath.dirname(place)] = min(place, neuralynx.get(posixpath.dirname(place), place))
        else:
            by_stem[stem_of(place).lower()][suffix_of(place)] = place
    found.update(neuralynx.values())
    doubtful: set[str] = set()
    for stem, files in by_stem.items():
        taken = {companion for suffix in files for companion in COMPANIONS.get(suffix, ())}
        for suffix, place in files.items():
            if suffix in taken or suffix not in _SUFFIXES or (suffix in HALVES and ".eeg" in files):
                continue
            if suffix.startswith(".fif") and _is_no_recording(path_of(place), stem, suffix, by_stem):
                continue
            sure = suffix not in _COMMONPLACE or any(companion in files for companion in COMPANIONS.get(suffix, ()))
            (found if sure or _begins_as_a_recording(path_of(place), suffix) else doubtful).add(place)
    if not found:
        return sorted(doubtful)
    stems = {stem_of(place).lower() for place in found} if doubtful else set()
    for place in sorted(doubtful):
        if stem_of(place).lower() not in stems:  # else it only goes with that recording
            is_likely = bool(_BIDS_STEM.fullmatch(stem_of(place))) or _is_likely(path_of(place), suffix_of(place))
            if is_likely:
                found.add(place)
            elif is_likely is None:
                passed_over.append(place)
    sidecars = [files[".json"] for stem, files in by_stem.items() if ".json" in files and _BIDS_STEM.fullmatch(stem)]
    return sorted(found.union(_without_recordings(sidecars, found)))


def _is_likely(path: UPath, suffix: str) -> bool | None:
    """Whether a file that no reader knows is what is left of a recording. None if there is no telling."""
    is_telling = suffix in (".raw", ".rec")
    try:
        with ByteFile(path) as file:
            head = file.read(0, min(_FEWEST_SAMPLE_BYTES, file.size))
        refuse_stand_in(path, head)
    except BadFileError:
        return is_telling or None
    if not head:
        return is_telling
    if suffix == ".mat":  # version 7.3 is HDF5, which begins with the names of its variables
        return head.startswith(b"MATLAB 7.3") and (bool(re.search(rb"(?s)\0(data|EEG)\0.*struct", head)) or None)
    if not _CONTROL.search(head) or head.startswith(_OTHER_PROGRAMS):
        return False
    return (suffix in (".dat", ".data") and len(head) == _FEWEST_SAMPLE_BYTES) or None  # samples without their header


def _without_recordings(sidecars: list[str], recordings: set[str]) -> list[str]:
    """Those among a subject's EEG files that describe none of them. One higher up is there to be inherited."""
    stems = {stem_of(place).lower() for place in recordings} if sidecars else set()
    lone = [place for place in sidecars if place[:-5].lower() not in stems and posixpath.dirname(place).endswith("eeg")]
    beside = defaultdict(list)
    for folder, name in map(posixpath.split, stems if lone else ()):
        beside[folder].append(entities_of(name).items())
    parts = {place: posixpath.split(place.lower()) for place in lone}
    return [
        place
        for place, (folder, name) in parts.items()
        if not any(entities_of(name).items() <= entities for entities in beside[folder])
    ]


def _is_no_recording(path: UPath, stem: str, suffix: str, by_stem: dict[str, dict[str, str]]) -> bool:
    """FIF also holds what was computed from a recording, and the later parts of a long one."""
    if _NO_SIGNAL.fullmatch(posixpath.basename(stem) + suffix):
        return not _has_tag(path, _RAW_DATA_TAGS)  # people also name a recording after what was done to it
    if part := _LATER_PART.fullmatch(stem):
        return suffix in by_stem.get(f"{part['before']}01{part['after']}", {})
    first, _, number = stem.rpartition("-")
    return number.isdigit() and suffix in by_stem.get(first, {}) and continues_another(path)


def continues_another(path: UPath) -> bool:
    """Whether a FIF file refers to the part before it. `a-1.fif` may as well be a recording of its own."""
    return _has_tag(path, [_PREVIOUS_FILE_TAG])


def _has_tag(path: UPath, tags: list[bytes]) -> bool:
    with suppress(BadFileError, zlib.error), ByteFile(path) as file:
        head = file.read(0, min(_FIF_HEAD_BYTES, file.size))
        if path.name.lower().endswith(".gz"):
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, _FIF_HEAD_BYTES)
        return any(tag in head for tag in tags)
    return False


def _begins_as_a_recording(path: UPath, suffix: str) -> bool:
    with suppress(BadFileError), ByteFile(path) as file:
        head = file.read(0, min(256, file.size))
        if suffix == ".mat":
            return head.startswith(b"MATLAB 5") and _holds_fieldtrip_data(path)
        if suffix == ".raw":  # EGI's version, and a year
            return head[:3] == bytes(3) and head[3:4] in b"\2\3\4\5\6\7" and head[4:5] in b"\7\x08"
        if suffix == ".rec":
            return head.startswith(b"0       ")
        if suffix == ".dat":
            return head.startswith((b"BCI2000V", b"HeaderLen"))
        return suffix in (".e", ".con") and b"\0" in head
    return False


def _holds_fieldtrip_data(path: UPath) -> bool:
    from scipy.io import whosmat

    with suppress(Exception), path.open("rb") as stream:  # scipy raises many classes for a damaged file
        return any(kind == "struct" and name in ("data", "EEG") for name, _, kind in whosmat(stream))
    return False
