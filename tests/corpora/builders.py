"""Small corpora, written byte by byte without any of the code under test."""

import numpy as np

from eegflow.corpora import open_recording, scan

WIDTHS = {"label": 16, "transducer": 80, "unit": 8, "pmin": 8, "pmax": 8, "dmin": 8, "dmax": 8, "filter": 80}
WIDTHS |= {"samples": 8, "reserved": 32}
SIGNAL = {"label": "C3", "unit": "uV", "pmin": -800, "pmax": 800, "dmin": -2048, "dmax": 2047, "samples": 8}


def cell(value, width):
    return (value if isinstance(value, bytes) else str(value).encode("latin-1")).ljust(width)[:width]


def digital(index, count):
    """The samples of signal `index`."""
    return (37 * np.arange(count) + 101 * index) % 2001 - 1000


def edf_bytes(records=4, signals=({},), tals=None, bdf=False, values=None, **fixed):
    """`tals` holds the annotation bytes of each record; `fixed` overrides fields of the fixed header."""
    signals = [SIGNAL | signal for signal in signals]
    size = 3 if bdf else 2
    values = values or [digital(index, records * signal["samples"]) for index, signal in enumerate(signals)]
    columns = [np.asarray(v, "<i4").view("u1").reshape(-1, 4)[:, :size].reshape(records, -1) for v in values]
    if tals:
        samples = max(map(len, tals)) // size + 1
        signals.append(SIGNAL | {"label": "BDF Annotations" if bdf else "EDF Annotations", "samples": samples})
        text = b"".join(tal.ljust(samples * size, b"\0") for tal in tals)
        columns.append(np.frombuffer(text, "u1").reshape(records, -1))
    fields = {
        "version": (b"\xffBIOSEMI" if bdf else 0, 8),
        "patient": ("X X X X", 80),
        "recording": ("", 80),
        "date": ("02.03.10", 8),
        "time": ("11.42.54", 8),
        "header_bytes": (256 * (len(signals) + 1), 8),
        "reserved": ("EDF+C" if tals else "", 44),
        "stated_records": (records, 8),
        "seconds": (1, 8),
        "count": (len(signals), 4),
    }
    assert set(fixed) <= set(fields)
    header = b"".join(cell(fixed.get(name, value), width) for name, (value, width) in fields.items())
    header += b"".join(cell(signal.get(name, ""), width) for name, width in WIDTHS.items() for signal in signals)
    return header + np.hstack(columns).tobytes()


def tals(starts, *events):
    """A time stamp for each record, with the events (onset, duration or None, text) in the first."""
    records = [f"{start:+}\x14\x14\0" for start in starts]
    for onset, duration, text in events:
        records[0] += f"{onset:+}" + ("" if duration is None else f"\x15{duration}") + f"\x14{text}\x14\0"
    return [record.encode() for record in records]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def blank(path, duration=60, **fixed):
    """A recording of any length in a few bytes."""
    return write(path, edf_bytes(records=1, values=[[0] * 8], seconds=duration, **fixed))


def header_of(path):
    with open_recording(path) as recording:
        return recording.header


def labels_of(source, **options):
    """The labels of every recording, by its path from the root."""
    corpora = scan(source, **options)
    return {file.relative: corpus.label(file, header_of(file.path)) for corpus in corpora for file in corpus.files}


def only_labels(source, **options):
    (labels,) = labels_of(source, **options).values()
    return labels


def spans(labels):
    if labels.seizures is None:
        return None
    return [(seizure.onset, round(seizure.onset + seizure.duration, 6)) for seizure in labels.seizures]


def csv_bi(*rows):
    head = "# version = csv_v1.0.0\n# bname = x\n# duration = 60.00 secs\n# montage_file = $NEDC_NFC/lib/x.txt\n#\n"
    return head + "channel,start_time,stop_time,label,confidence\n" + "".join(f"{row},1.0000\n" for row in rows)


TSE = "version = tse_v1.0.0\n\n0.0000 10.2500 bckg 1.0000\n10.2500 20.5000 fnsz 1.0000\n20.5000 60.0000 bckg 1.0000\n"
LBL = """version = lbl_v1.0.0

montage = 0, FP1-F7: EEG FP1-REF -- EEG F7-REF
montage = 1, F8-T4 : EEG F8-REF -- EEG T4-REF

number_of_levels = 1

level[0] = 1

symbols[0] = {0: '(null)', 1: 'fnsz', 2: bckg};

label = {0, 0, 0.0000, 10.2500, 0, [0.0, 0.0, 1.0]}
label = {0, 0, 10.2500, 18.0000, 0, [0.0, 1.0, 0.0]};
label = {0, 0, 12.0000, 20.5000, 1, [0.0, 1.0, 0.0]}
"""
SUMMARY = """Data Sampling Rate: 256 Hz
*************************

Channel 1: FP1-F7

File Name: chb01_01.edf
File Start Time: 23:59:30
File End Time: 24:00:30
Number of Seizures in File: 2
Seizure 1 Start Time: 10 seconds
Seizure 1 End Time:  20 seconds
Seizure 2 Start Time: 30 seconds
Seizure 1 End Time: 41 seconds
"""
SIENA_LIST = """PN99

Seizure n 1 (in sleep):
File name: PN99-1.edf
Registration start time: 11.42.54
Registration end time:  11.43.54
Seizure start time: 11.43.04
Seizure end time:11:43.14
"""
EVENTS = (
    "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
    "10.25\t10.25\tsz_foc_ia\tn/a\tT3,T5\t2016-01-01 13:43:04\t60.00\n"
)
# Seizures at 100-130 s and 1000-1300 s.
MARKS = b"\0\x58\x17\xfc## time resolution: 256\0" + bytes.fromhex(
    "00ecffffffff0100 00ec000000640080 00ec0000001e0084 00ec030000660080 00ec0100002c0084 0000"
)
