"""The header of an EDF, EDF+ or BDF file, checked against the file's size."""

import math
import re
from dataclasses import dataclass
from datetime import date, time

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Channel
from eegflow.core.text import some
from eegflow.corpora.files import limits
from eegflow.corpora.files.read import ByteFile, decode, refuse_stand_in
from eegflow.corpora.units import microvolts_in, unit_notes

SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefilter": 80,
    "samples": 8,
    "reserved": 32,
}
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]

ONLY_ANNOTATIONS = "the file holds only annotations, no signals"
_LOWEST_EEG_RATE = 100
_PLACEHOLDER = re.compile(r"[-.]+(-\d+)?")  # converters number the repeats: --0, --1
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_THREE_NUMBERS = re.compile(r"(\d\d?) ?[-.:/ ] ?(\d\d?) ?[-.:/ ] ?(\d\d?|yy)", re.ASCII)


@dataclass(frozen=True)
class Slot:
    """Where one signal lies in each record, in samples."""

    offset: int
    samples: int


@dataclass(frozen=True)
class Layout:
    sample_bytes: int
    header_bytes: int
    record_bytes: int
    records: int
    record_seconds: float
    channels: tuple[Channel, ...]
    slots: tuple[Slot, ...]  # one for each channel
    annotation_slots: tuple[Slot, ...]
    discontinuous: bool
    day: date | None
    clock: time | None
    notes: tuple[str, ...]


def read_layout(file: ByteFile, *, needs_signals: bool = True) -> Layout:
    def refusal(cause: str) -> BadFileError:
        return BadFileError(file.path, cause)

    fixed = file.read(0, min(256, file.size))
    refuse_stand_in(file.path, fixed)
    if len(fixed) < 256:
        raise refusal(f"{len(fixed)} bytes is too short for an EDF header" if fixed else "the file is empty")
    count = _whole(fixed[252:256])
    adds_up = count is not None and _whole(fixed[184:192]) == 256 * (count + 1)
    if fixed[:8] != b"\xffBIOSEMI" and _text(fixed[:8]) != "0" and not adds_up:
        raise refusal("not an EDF or BDF file: it does not begin as they do")
    if count is None or not 0 < count <= limits.SIGNALS:
        raise refusal(f"the number of signals is {_shown(fixed[252:256])}; it must be 1 to {limits.SIGNALS}")
    header_bytes = 256 * (count + 1)
    if header_bytes > file.size:
        raise refusal(f"the file ends inside its header: {count} signals need {header_bytes} bytes, not {file.size}")
    if _whole(fixed[184:192]) != header_bytes:
        raise refusal(
            f"the header's size is given as {_shown(fixed[184:192])}, but {count} signals need {header_bytes}"
        )

    signals = _signal_fields(file.read(256, header_bytes - 256), count)
    slots, record_samples = [], 0
    for number, signal in enumerate(signals, 1):
        samples = _whole(signal["samples"])
        if samples is None or samples < 0:
            raise refusal(f"signal {number} has {_shown(signal['samples'])} samples in each record")
        slots.append(Slot(record_samples, samples))
        record_samples += samples
    sample_bytes = _sample_bytes(file, fixed, header_bytes, record_samples)
    record_bytes = record_samples * sample_bytes
    if record_bytes > limits.RECORD_BYTES:
        raise refusal(f"a record of {record_bytes} bytes is past the limit of {limits.RECORD_BYTES}")

    is_text = [_text(signal["label"]).lower() in ("edf annotations", "bdf annotations") for signal in signals]
    if all(is_text) and (needs_signals or not record_samples):
        raise refusal(ONLY_ANNOTATIONS)
    notes: list[str] = []
    seconds = 1.0 if all(is_text) else _number(fixed[244:252])
    if seconds == 0 and max(s.samples for s, text in zip(slots, is_text, strict=True) if not text) >= _LOWEST_EEG_RATE:
        seconds = 1.0
        notes.append("its header says that a record lasts 0 s; 1 s is assumed, so check its sampling rate")
    if seconds is None or not 0 < seconds <= limits.RECORD_SECONDS:
        raise refusal(
            f"a record lasts {_shown(fixed[244:252])} s; it must be above 0 and at most {limits.RECORD_SECONDS}"
        )

    recorded = [(signal, slot) for signal, slot, text in zip(signals, slots, is_text, strict=True) if not text]
    usable = _usable_channels(recorded, seconds, sample_bytes, notes)
    if not usable and not all(is_text):
        raise refusal("no signal is usable" + (f": {notes[0]}" if notes else ""))
    records = _count_records(file, _whole(fixed[236:244]), header_bytes, record_bytes, notes)
    if records * seconds > limits.RECORDING_SECONDS:
        raise refusal(f"a recording of {records * seconds:.0f} s is past the limit of {limits.RECORDING_SECONDS}")
    return Layout(
        sample_bytes=sample_bytes,
        header_bytes=header_bytes,
        record_bytes=record_bytes,
        records=records,
        record_seconds=seconds,
        channels=tuple(channel for channel, _ in usable),
        slots=tuple(slot for _, slot in usable),
        annotation_slots=tuple(slot for slot, text in zip(slots, is_text, strict=True) if text and slot.samples),
        discontinuous=fixed[192:197].upper() in (b"EDF+D", b"BDF+D"),
        day=_start_date(_text(fixed[168:176]), _text(fixed[88:168]), notes),
        clock=_start_time(_text(fixed[176:184]), notes),
        notes=tuple(notes),
    )


def _sample_bytes(file: ByteFile, fixed: bytes, header_bytes: int, record_samples: int) -> int:
    """Some writers begin a BDF file as an EDF file begins. Its size tells, or else its name."""
    if fixed[0] == 0xFF:
        return 3
    stated = (_whole(fixed[236:244]) or 0) * record_samples
    says_24_bits = file.path.name.lower().endswith(".bdf") or fixed[192:195] in (b"24B", b"BDF")
    return 3 if says_24_bits and file.size - header_bytes != 2 * stated else 2


def _text(field: bytes) -> str:
    text = decode(field.strip(b"\0 ").partition(b"\0")[0])
    return text.strip() if text.isprintable() else "".join(c if c.isprintable() else " " for c in text).strip()


def _shown(field: bytes) -> str:
    """A field that should be a number. Any other text stays out of messages: a shifted header puts names anywhere."""
    return _text(field) if _number(field) is not None else "(not a number)"


def _number(field: bytes) -> float | None:
    text = _text(field).replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def _whole(field: bytes) -> int | None:
    number = _number(field)
    return int(number) if number is not None and number.is_integer() else None


def _signal_fields(block: bytes, count: int) -> list[dict[str, bytes]]:
    signals: list[dict[str, bytes]] = [{} for _ in range(count)]
    offset = 0
    for name, width in SIGNAL_FIELDS.items():
        for signal in signals:
            signal[name] = block[offset : offset + width]
            offset += width
    return signals


def _usable_channels(
    signals: list[tuple[dict[str, bytes], Slot]], seconds: float, sample_bytes: int, notes: list[str]
) -> list[tuple[Channel, Slot]]:
    usable = []
    odd: dict[str, list[str]] = {}
    for signal, slot in signals:
        label = _text(signal["label"])
        if _PLACEHOLDER.fullmatch(label):
            continue
        sfreq = float(f"{slot.samples / seconds:.12g}")  # 70 samples in 0.35 s is 200 Hz, not a hair more
        if not limits.LOWEST_RATE <= sfreq <= limits.HIGHEST_RATE:
            odd.setdefault(f"left out, since a rate of {sfreq:g} Hz is outside the limits", []).append(label)
        elif (channel := _channel(signal, label, sfreq, sample_bytes)) is None:
            odd.setdefault("left out, since the physical or digital range is empty or unreadable", []).append(label)
        else:
            usable.append((channel, slot))
    notes += [f"{some(labels, 5)}: {cause}" for cause, labels in list(odd.items())[:10]]
    notes += unit_notes(channel for channel, _ in usable)
    return usable


def _channel(signal: dict[str, bytes], label: str, sfreq: float, sample_bytes: int) -> Channel | None:
    low, high = _number(signal["physical_min"]), _number(signal["physical_max"])
    first, last = _number(signal["digital_min"]), _number(signal["digital_max"])
    if low is None or high is None or first is None or last is None or low == high or first == last:
        return None
    unit = _text(signal["unit"])
    factor = microvolts_in(unit)
    gain = (high - low) / (last - first) * (factor or 1)
    offset = low * (factor or 1) - first * gain
    if not (1e-30 < abs(gain) < 1e30 and abs(offset) < 1e30):
        return None
    largest = 2 ** (8 * sample_bytes - 1) - 1
    lowest, highest = (int(min(max(limit, -largest - 1), largest)) for limit in sorted((first, last)))
    return Channel(label, sfreq, gain, offset, "uV" if factor else unit, lowest, highest, unit_factor=factor or 1.0)


def _count_records(file: ByteFile, stated: int | None, header_bytes: int, record_bytes: int, notes: list[str]) -> int:
    records, spare = divmod(file.size - header_bytes, record_bytes)
    if not records:
        raise BadFileError(file.path, f"the file ends before its first record: {spare} of {record_bytes} bytes")
    if stated is not None and 0 < stated < records:
        after = file.read(header_bytes + stated * record_bytes, record_bytes)
        if after.count(0) == record_bytes:  # padding, not a record that the count missed
            records, spare = stated, spare + (records - stated) * record_bytes
    if stated is not None and stated > records:
        notes.append(f"the file is cut short: it holds {records} of the {stated} records that its header states")
    elif stated is not None and 0 <= stated < records:
        notes.append(f"the header states {stated} records, but the file holds {records}; all were read")
    elif spare:
        notes.append(f"{spare} bytes after the last whole record were ignored")
    return records


def _start_date(short: str, recording: str, notes: list[str]) -> date | None:
    """The date field, with the century of EDF+'s own date where the two agree."""
    long = None
    if found := re.match(r"STARTDATE (\d\d?)-([A-Z]{3})-(\d{4})", recording.upper(), re.ASCII):
        long = _date(int(found[3]), MONTHS.index(found[2]) + 1, int(found[1])) if found[2] in MONTHS else None
    day = None
    if (found := _THREE_NUMBERS.fullmatch(short)) and found[3] != "yy":
        year = int(found[3])
        day = _date(year + (1900 if year >= 85 else 2000), int(found[2]), int(found[1]))
    if day is None:
        if long is None:
            notes.append("the start date is unreadable")
        return long
    if long is None:
        return None if day == date(1985, 1, 1) else day  # how EDF+ writes a date that is withheld
    if (long.year % 100, long.month, long.day) == (day.year % 100, day.month, day.day):
        return long
    notes.append("the header's two start dates disagree, so neither is used")
    return None


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if 1800 <= year <= 2200 else None  # well inside datetime64[ns]
    except ValueError:
        return None


def _start_time(text: str, notes: list[str]) -> time | None:
    if (found := _THREE_NUMBERS.fullmatch(text)) and found[3] != "yy":
        hour, minute, second = map(int, found.groups())
        if hour < 24 and minute < 60 and second < 60:
            return time(hour, minute, second)
    notes.append("the start time is unreadable")
    return None
