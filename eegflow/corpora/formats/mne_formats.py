"""How MNE opens each format, and what it leaves unsaid: the file's own numbers, its units and its pauses.

MNE is imported only when one of these is called.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegflow.corpora.files import limits
from eegflow.corpora.files.read import decode
from eegflow.corpora.formats.companions import NAMED, setting
from eegflow.corpora.formats.names import stem_of, suffix_of

_DTYPES = {"short": "int16", "int": "int32", "single": "float32"}
_VOLT = 107  # FIF's number for the unit
_NEW_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,\r\n]*(?:,(\d{20}))?", re.MULTILINE)


class FormatError(ValueError):
    """What is wrong with a file, in our own words."""


@dataclass
class Opened:
    """MNE's value of a sample is `stored * step + shift`. Where a format's own numbers are unknown, they are µV."""

    raw: Any
    dtype: str = "float64"
    steps: Any = 1e-6
    shifts: Any = 0.0
    units: list[str] | None = None  # as the file states them; by default µV, for what MNE takes for a voltage
    scales: Any = None  # MNE's value of one of the file's units; by default that of the unit in volts
    has_types: bool = False  # whether MNE's types of channel are the file's, and not guesses from names
    resumptions: dict[int, float | None] = field(default_factory=dict)  # sample -> its time on any one clock
    start: datetime | None = None  # where MNE's is not the file's
    notes: list[str] = field(default_factory=list)


def _read(reader: str, path: Path, **options: Any) -> Any:
    import mne

    with mne.use_log_level("error"):
        return getattr(mne.io, f"read_raw_{reader}")(path, **options)


def _steps(raw: Any) -> np.ndarray:
    return np.array([float(channel["cal"]) * float(channel["range"]) for channel in raw.info["chs"]])


def _with_gathered_names(path: Path) -> str:
    """The text of a header, naming its companions as they are named beside it now."""
    text = decode(path.read_bytes()).replace("\r\n", "\n")
    for key, suffix in NAMED[suffix_of(path.name)].items():
        name = stem_of(path.name) + suffix
        there = path.with_name(name).exists()
        if not there and key != "MarkerFile":
            raise FormatError(f"its file of samples ({suffix}) is missing")
        line = f"{key}={name * there}".replace("\\", "\\\\")
        text = re.sub(rf"^{key}[ \t]*=.*$", line, text, flags=re.IGNORECASE | re.MULTILINE)
    return text


def _rewrite(path: Path, text: str) -> None:
    path.unlink()  # a link to the user's file
    path.write_text(text, "utf-8")


def _brainvision(path: Path) -> Opened:
    markers = path.with_suffix(NAMED[path.suffix]["MarkerFile"])
    if markers.exists() and markers.stat().st_size > limits.ANNOTATION_FILE_BYTES:
        raise FormatError(f"its marker file is past the limit of {limits.ANNOTATION_FILE_BYTES} bytes")
    lost = setting(decode(path.read_bytes()), "MarkerFile") and not markers.exists()
    text = _with_gathered_names(path)
    if not re.search(r"^\[Common Infos\]", text, re.IGNORECASE | re.MULTILINE):
        raise FormatError("not a BrainVision header")
    if setting(text, "UseBigEndianOrder").upper() == "YES" or "FREQUENCY" in setting(text, "DataType").upper():
        raise FormatError("it holds spectra or big-endian samples, which MNE would misread; export it again")
    if int(setting(text, "NumberOfChannels")) > text.count("\n"):
        raise FormatError("its header lists fewer channels than it counts")
    _rewrite(path, re.sub(r"^Codepage=.*$", "Codepage=UTF-8", text, flags=re.MULTILINE))
    raw = _read("brainvision", path, eog=(), ignore_marker_types=False)
    dtype = _DTYPES[raw.orig_format] if setting(text, "DataFormat") == "BINARY" else "float64"
    units = [raw._orig_units[name] for name in raw.ch_names]
    opened = Opened(raw, dtype, _steps(raw), units=units, scales=[channel["range"] for channel in raw.info["chs"]])
    if raw.n_times < int(setting(text, "DataPoints") or 0):
        if setting(text, "DataOrientation") == "VECTORIZED":
            raise FormatError("its file of samples is cut short, and holds its channels one after another")
        opened.notes.append(f"the file is cut short: it holds {raw.n_times} of the samples that its header states")
    if lost:
        opened.notes.append("its marker file is missing, so its marks and pauses are unknown")
    for sample, date in _NEW_SEGMENT.findall(decode(markers.read_bytes())) if markers.exists() else ():
        opened.resumptions[max(int(sample) - 1, 0)] = None
        with suppress(ValueError):
            moment = datetime.strptime(date, "%Y%m%d%H%M%S%f")
            opened.resumptions[max(int(sample) - 1, 0)] = (moment - datetime(2000, 1, 1)).total_seconds()
    return opened


def _eeglab(path: Path) -> Opened:
    from scipy.io import whosmat

    doubles = False  # read lazily, MNE would round these to single precision
    with suppress(NotImplementedError):  # MATLAB 7.3, which MNE reads whole
        doubles = any(name == "data" and kind == "double" for name, _, kind in whosmat(path))
    raw = _read("eeglab", path, preload=doubles)
    samples = Path(raw.filenames[0])
    if samples.suffix == ".fdt" and samples.stat().st_size != 4 * raw.n_times * len(raw.ch_names):
        raise FormatError("its file of samples (.fdt) is not of the size that it states")
    single = not raw.preload or all(_is_single(raw.get_data([row])[0] / 1e-6) for row in range(len(raw.ch_names)))
    return Opened(raw, "float32" if single else "float64", units=["uV"] * len(raw.ch_names), has_types=True)


def _is_single(values: np.ndarray) -> bool:
    return np.allclose(values.astype(np.float32), values, 1e-14, 0, equal_nan=True)


def _fif(path: Path) -> Opened:
    if re.search(r"[-_]epo\.fif", path.name):
        raise FormatError("it holds epochs, not a continuous recording")
    raw = _read("fif", path, allow_maxshield="yes")
    return Opened(raw, _DTYPES.get(raw.orig_format, "float64"), _steps(raw), has_types=True)


def _nihon(path: Path) -> Opened:
    with path.open("rb") as file:
        if not file.read(4).startswith((b"EEG-", b"QI-4", b"DAE-")):
            raise FormatError("it is not Nihon Kohden's, and no BrainVision header (.vhdr) lies beside it")
    raw = _read("nihon", path, encoding="latin-1")
    cal, offsets, gains = (raw._raw_extras[0][key][:, 0] for key in ("cal", "offsets", "gains"))
    opened = Opened(raw, "int16", cal * gains, offsets * gains, ["uV" if gain < 1e-4 else "mV" for gain in gains])
    if not path.with_suffix(".21E").exists():
        opened.notes.append("its .21E file is missing, so its channels have the system's usual names")
    return opened


def _persyst(path: Path) -> Opened:
    text = _with_gathered_names(path)
    sections = {
        name.lower(): lines for name, lines in re.findall(r"^\[(\w+)\]\s*$\n((?:(?!\[).*\n?)*)", text, re.MULTILINE)
    }
    if int(setting(text, "HeaderLength") or 0) or setting(text, "FileType").lower() not in ("", "interleaved"):
        raise FormatError("its samples are not plainly interleaved, which MNE would misread; export it as EDF")
    order = re.findall(r"=\s*(\d+)\s*$", sections.get("channelmap", ""), re.MULTILINE)
    if list(map(int, order)) != list(range(1, len(order) + 1)):
        raise FormatError("its channels are not listed in their order, which MNE would misread; export it as EDF")
    # MNE needs every one of these lines, and no name must reach a message.
    sections["patient"] = "Sex=\nHand=\nBirthDate=01/01/00\nTestDate=01/01/1900\nTestTime=00:00:00\n"
    kept = ("fileinfo", "channelmap", "patient", "comments")
    _rewrite(path, "".join(f"[{name}]\n{sections.get(name, '')}\n" for name in kept))
    raw = _read("persyst", path)
    raw.set_meas_date(None)
    opened = Opened(raw, raw._raw_extras[0]["dtype"].name, _steps(raw))
    for form in "%m/%d/%Y", "%d-%m-%Y", "%Y.%m.%d", "%m/%d/%y":
        with suppress(ValueError):
            stated = f"{setting(text, 'TestDate')} {setting(text, 'TestTime').partition('.')[0]}"
            opened.start = opened.start or datetime.strptime(stated, f"{form} %H:%M:%S")
    last = None
    for sample, seconds in re.findall(r"^(\d+)=([\d.]+)", sections.get("sampletimes", ""), re.MULTILINE):
        lead = float(seconds) - int(sample) / raw.info["sfreq"]
        if last is None or abs((lead - last + 43200) % 86400 - 43200) > 1:  # less is the drift of a clock
            opened.resumptions[int(sample)] = float(seconds)
        last = lead
    return opened


def _egi(path: Path) -> Opened:
    raw = _read("egi", path)
    if path.suffix == ".mff":
        return Opened(raw, has_types=True)
    start = raw.info["meas_date"].astimezone().replace(tzinfo=None)  # MNE takes the file's for this machine's time
    return Opened(raw, _DTYPES.get(raw.orig_format, "float64"), _steps(raw), start=start)


def _gdf(path: Path) -> Opened:
    raw, notes = _read("gdf", path, stim_channel=False), []
    counts = list(raw._raw_extras[0]["n_samps"])
    usual = max(counts, key=counts.count)
    if others := [name for name, own in zip(raw.ch_names, counts, strict=True) if own != usual]:
        notes.append(f"{', '.join(others[:5])}: left out, since MNE would resample a channel of another rate")
        raw = _read("gdf", path, stim_channel=False, exclude=others)
    scales = raw._raw_extras[0]["units"]
    units = [{1e-6: "uV", 1e-3: "mV"}.get(scale, "") for scale in scales]  # MNE takes any other for volts
    return Opened(raw, steps=scales, units=units, scales=scales, notes=notes)


def _cnt(path: Path) -> Opened:
    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    return Opened(_read("ant" if is_ant else "cnt", path))


def _dat(path: Path) -> Opened:
    with path.open("rb") as file:
        if (head := file.read(1 << 20)).startswith((b"BCI2000V=", b"HeaderLen")):
            return _bci2000(path, head.decode("latin-1"))
    if not path.with_suffix(".dap").exists():
        raise FormatError("no header (.vhdr, .lay or .dap) lies beside it")
    return Opened(_read("curry", path))


def _bci2000(path: Path, header: str) -> Opened:
    """MNE gives the converter's counts, and no names."""
    raw = _read("bci2k", path, preload=True).pick("eeg")

    def listed(parameter: str) -> list[str]:
        found = re.search(rf" {parameter}= *(\d+) (.*)", header)
        return found[2].split()[: int(found[1])] if found and int(found[1]) == len(raw.ch_names) else []

    if names := listed("ChannelNames"):
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)))
    gains = [gain.removesuffix("muV") for gain in listed("SourceChGain")]
    if not gains or not all(re.fullmatch(r"[-+.\de]+", gain) for gain in gains):
        return Opened(raw, steps=1.0, units=[""] * len(raw.ch_names))
    offsets = np.array(listed("SourceChOffset") or ["0"], float)
    raw.apply_function(lambda x: (x - offsets[:, None]) * np.array(gains, float)[:, None] * 1e-6, channel_wise=False)
    return Opened(raw)


def _neuralynx(path: Path) -> Opened:
    return Opened(_read("neuralynx", path.parent))


def _nicolet(path: Path) -> Opened:
    if not path.with_suffix(".head").exists():
        raise FormatError("no header (.head) lies beside it")
    raw = _read("nicolet", path, ch_type="eeg")
    return Opened(raw, "int16", _steps(raw))


def _fieldtrip(path: Path) -> Opened:
    raw = _read("fieldtrip", path, info=None)
    return Opened(raw, steps=1.0, units=[""] * len(raw.ch_names))  # MNE takes any values for volts


def _plain(reader: str, path: Path) -> Opened:
    return Opened(_read(reader, path))


def is_voltage(channel: dict[str, Any]) -> bool:
    return channel["unit"] == _VOLT


FORMATS: dict[str, tuple[str, Callable[[Path], Opened]]] = {
    **dict.fromkeys([".vhdr", ".ahdr"], ("BrainVision", _brainvision)),
    ".set": ("EEGLAB", _eeglab),
    **dict.fromkeys([".fif", ".fif.gz"], ("FIF", _fif)),
    ".eeg": ("Nihon Kohden", _nihon),
    ".lay": ("Persyst", _persyst),
    **dict.fromkeys([".mff", ".raw"], ("EGI", _egi)),
    ".gdf": ("GDF", _gdf),
    ".cnt": ("Neuroscan or ANT", _cnt),
    ".dat": ("Curry or BCI2000", _dat),
    ".data": ("Nicolet", _nicolet),
    ".ncs": ("Neuralynx", _neuralynx),
    ".cdt": ("Curry", partial(_plain, "curry")),
    ".mefd": ("MEF 3", partial(_plain, "mef")),
    ".nedf": ("NEDF", partial(_plain, "nedf")),
    ".nxe": ("eXimia", partial(_plain, "eximia")),
    ".mat": ("FieldTrip", _fieldtrip),
    ".ds": ("CTF", partial(_plain, "ctf")),
    **dict.fromkeys([".sqd", ".con"], ("KIT", partial(_plain, "kit"))),
    **dict.fromkeys([".ns2", ".ns3", ".ns4", ".ns5", ".ns6"], ("Blackrock", partial(_plain, "nsx"))),
}
