"""The other files of a recording, and the local folder in which MNE finds these and no others."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PureWindowsPath

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.paths import cause_of, is_local
from eegflow.corpora.files import limits
from eegflow.corpora.files.listing import is_litter
from eegflow.corpora.files.read import ByteFile, decode, read_small, refuse_stand_in
from eegflow.corpora.formats.names import COMPANIONS, EDF, FOLDERS, continues_another, stem_of, suffix_of

# The setting of a header that names each of its companions, and the suffix that the companion usually has.
NAMED = {
    ".vhdr": {"DataFile": ".eeg", "MarkerFile": ".vmrk"},
    ".ahdr": {"DataFile": ".eeg", "MarkerFile": ".amrk"},
    ".lay": {"File": ".dat"},
}
_FETCH_BYTES = 16 << 20
_IN_CAPITALS = (".21e", ".log")  # MNE finds Nihon Kohden's names and marks under no other spelling


def companions_of(path: UPath) -> dict[str, str]:
    """For each name that MNE looks for, the file's path from the recording's folder. It may be one that is absent."""
    suffix, stem = suffix_of(path.name), stem_of(path.name)
    if suffix in EDF:
        return {}
    path.fs.invalidate_cache(path.parent.path)
    if suffix in FOLDERS:
        return {stem + suffix + name: path.name + name for name in _below(path)}
    if suffix == ".ncs":
        return {name: name for name in sorted(file.name for file in path.parent.glob("*.ncs")) if name != path.name}
    if suffix == ".fif":
        return {name: name for name in _later_parts(path)}
    if suffix in NAMED:
        text = decode(read_small(path))
        return {stem + usual: _named(path, setting(text, key), usual) for key, usual in NAMED[suffix].items()}
    if suffix == ".set":
        data = _beside(path, ".fdt")
        return {stem + ".fdt": data if (path.parent / data).exists() else _named(path, _named_in_set(path), ".fdt")}
    return {
        stem + (other.upper() if other in _IN_CAPITALS else other): _beside(path, other)
        for other in COMPANIONS.get(suffix, ())
    }


def setting(text: str, key: str) -> str:
    found = re.search(rf"^{key}[ \t]*=(.*)$", text, re.IGNORECASE | re.MULTILINE)
    return found[1].strip() if found else ""


@contextmanager
def gathered(path: UPath) -> Iterator[tuple[Path, list[UPath]]]:
    """The recording's own file in a temporary folder, and all its files. Local ones are linked, remote ones fetched."""
    own = stem_of(path.name) + suffix_of(path.name)
    wanted = {name: path.parent / place for name, place in companions_of(path).items()}
    present = {name: file for name, file in wanted.items() if file.exists() or file.is_symlink()}
    with tempfile.TemporaryDirectory(prefix="eegflow-") as folder:
        files = present if suffix_of(own) in FOLDERS else {own: path} | present
        links, local = Path(folder, "links"), []
        for number, (name, file) in enumerate(files.items()):
            local.append(_local(file, Path(folder, str(number))))
            (links / name).parent.mkdir(parents=True, exist_ok=True)
            (links / name).symlink_to(os.path.abspath(local[-1].path))
        yield links / own, local


def _local(file: UPath, spare: Path) -> UPath:
    with ByteFile(file) as content:
        refuse_stand_in(file, content.read(0, min(256, content.size)))
        if content.is_local:
            return file
        try:
            with spare.open("wb") as copy:
                for offset in range(0, content.size, _FETCH_BYTES):
                    copy.write(content.read(offset, min(_FETCH_BYTES, content.size - offset)))
        except OSError as error:
            raise BadFileError(file, f"it cannot be fetched to the temporary folder: {cause_of(error)}") from error
    return UPath(spare)


def _beside(path: UPath, suffix: str) -> str:
    """The file of the same stem, with its suffix in either case."""
    spellings = [stem_of(path.name) + spelling for spelling in (suffix, suffix.upper())]
    absent = spellings[path.suffix.isupper()]
    return next((name for name in spellings if (path.parent / name).exists()), absent)


def _named(path: UPath, stated: str, usual: str) -> str:
    """Renaming a recording's files leaves their old names in its header, where they may now be another's.

    Only a name counts, so a header cannot lead out of its folder.
    """
    name = PureWindowsPath(stated.replace("$b", stem_of(path.name))).name
    own = _beside(path, suffix_of(name) or usual)
    if (path.parent / own).exists() or not name.strip(".") or not name.isprintable():
        return own
    return name if (path.parent / name).exists() else own


def _named_in_set(path: UPath) -> str:
    from pymatreader import read_mat

    # A larger one holds its samples itself.
    if is_local(path) and path.stat().st_size < limits.ANNOTATION_FILE_BYTES:
        with suppress(Exception):  # MNE will say what is wrong with it
            content = read_mat(path.path, variable_names=["EEG", "data"])
            return name if isinstance(name := content.get("EEG", content)["data"], str) else ""
    return ""


def _later_parts(path: UPath) -> Iterator[str]:
    """Up to the first that is not there, so that its coming is noticed."""
    for number in count(1):
        name = path.name.replace("_split-01_", f"_split-{number + 1:02}_")
        part = path.parent / (f"{stem_of(name)}-{number}.fif" if name == path.name else name)
        if not part.exists():
            yield part.name
            return
        if not continues_another(part):
            return
        yield part.name


def _below(folder: UPath) -> list[str]:
    folder.fs.invalidate_cache()
    if is_local(folder):
        places = [f"{above}/{name}" for above, _, names in os.walk(folder.path) for name in names]
    else:
        places = folder.fs.find(folder.path)
    names = sorted(place.removeprefix(folder.path.rstrip("/")) for place in places)
    return [name for name in names if not any(not part or is_litter(part) for part in name.split("/")[1:])]
