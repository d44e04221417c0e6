"""One simulated signal in many formats: by other libraries where one writes it, else byte by byte."""

import struct
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pybv
from eeglabio.raw import export_set
from scipy.io import loadmat, savemat

LABELS = ["FP1", "F3", "C3", "P3"]
RATE = 256
START = datetime(2019, 3, 2, 8, 30, 5)


def noise(seconds=8, seed=0, labels=LABELS):
    """Simulated µV."""
    return np.random.default_rng(seed).normal(0, 20, (len(labels), seconds * RATE))


def made(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def as_raw(values, marks=(), labels=LABELS, types="eeg", first_samp=0):
    """`marks` are (onset, duration, text)."""
    raw = mne.io.RawArray(values * 1e-6, mne.create_info(list(labels), RATE, types), first_samp, verbose="error")
    raw.set_meas_date(START.replace(tzinfo=UTC))
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)


def edf(stem, values, marks=(), labels=LABELS, unit="uV", start=START):
    signals = [edfio.EdfSignal(x, RATE, label=n, physical_dimension=unit) for x, n in zip(values, labels, strict=True)]
    notes = [edfio.EdfAnnotation(*mark) for mark in marks] or None
    when = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
    edfio.Edf(signals, annotations=notes, **when).write(path := made(stem.with_suffix(".edf")))
    return path


def brainvision(stem, values, marks=(), labels=LABELS, **options):
    events = [
        {"onset": round(onset * RATE), "duration": max(round(length * RATE), 1), "description": text, "type": "Comment"}
        for onset, length, text in marks
    ]
    pybv.write_brainvision(
        data=values * 1e-6,
        sfreq=RATE,
        ch_names=list(labels),
        fname_base=stem.name,
        folder_out=made(stem).parent,
        events=events or None,
        meas_date=START,
        overwrite=True,
        **options,
    )
    return stem.with_suffix(".vhdr")


def eeglab(stem, values, marks=(), labels=LABELS, **options):
    onsets, lengths, texts = zip(*marks, strict=True) if marks else ((), (), ())
    annotations = [list(texts), np.array(onsets, float), np.array(lengths, float)] if marks else None
    path = made(stem.with_suffix(".set"))
    export_set(str(path), values * 1e-6, RATE, list(labels), annotations=annotations, **options)
    return path


def eeglab_with_fdt(stem, values, marks=(), labels=LABELS):
    path = eeglab(stem, values, marks, labels)
    content = {key: item for key, item in loadmat(path).items() if key[0] != "_"}
    content["data"].astype("<f4").T.tofile(stem.with_suffix(".fdt"))
    savemat(path, content | {"data": f"{stem.name}.fdt"})
    return path


def fif(stem, values, marks=(), labels=LABELS, suffix=".fif", **options):
    path = made(stem.with_suffix(suffix))
    as_raw(values, marks, labels).save(path, overwrite=True, verbose="error", **options)
    return path


def persyst(stem, values, marks=(), labels=LABELS, times=((0, 30605),)):
    np.rint(values / 0.2).astype("<i2").T.tofile(made(stem.with_suffix(".dat")))
    lines = ["[FileInfo]", rf"File=C:\EEG\{stem.name}.dat", "FileType=Interleaved", f"SamplingRate={RATE}"]
    lines += ["HeaderLength=0", "Calibration=0.2", f"WaveformCount={len(labels)}", "DataType=0", "[ChannelMap]"]
    lines += [f"{label}-Ref={number}" for number, label in enumerate(labels, 1)]
    lines += ["[Patient]", "First=Jane", "Last=Roe", f"TestDate={START:%m/%d/%Y}", f"TestTime={START:%H:%M:%S}"]
    lines += ["[SampleTimes]", *(f"{sample}={seconds}" for sample, seconds in times), "[Comments]"]
    lines += [f"{onset},{length},0,100,{text}" for onset, length, text in marks]
    stem.with_suffix(".lay").write_text("\r\n".join(lines) + "\r\n")
    return stem.with_suffix(".lay")


def nihon(stem, values, marks=(), labels=LABELS, blocks=1):
    """Its marks have no duration, so each becomes an onset and an end."""
    version, head = b"EEG-1100A V01.00", bytearray(0x17FE)
    head[:16] = head[0x81:0x91] = version
    head[0x91], head[0x92:0x96], head[0x400 + 17] = 1, struct.pack("<I", 0x400), blocks
    body = b""
    for number, part in enumerate(np.split(values, blocks, axis=1)):
        struct.pack_into("<I", head, 0x400 + 18 + 20 * number, len(head) + len(body))
        about = b"\1".ljust(26, b"\0") + struct.pack("<HI6xB", RATE, part.shape[1] * 10 // RATE, len(labels))
        samples = np.vstack([np.rint(part * 65535 / 6399.902) + 32768, np.zeros(part.shape[1])])
        body += about + b"".join(struct.pack("B9x", i) for i in range(len(labels))) + samples.T.astype("<u2").tobytes()
    made(stem.with_suffix(".EEG")).write_bytes(head + body)
    stem.with_suffix(".21e").write_text("[ELECTRODE]\n" + "".join(f"{i:04}={n}\n" for i, n in enumerate(labels)))
    stem.with_suffix(".PNT").write_bytes(version.ljust(64, b"\0") + f"{START:%Y%m%d%H%M%S}".encode())
    entries = [(at, f"{text} {end}") for on, length, text in marks for at, end in ((on, "onset"), (on + length, "end"))]
    log = bytearray(version.ljust(0x400, b"\0") + b"\0" + version + bytes([0, len(entries), 0]))
    log[0x91], log[0x92:0x96] = 1, struct.pack("<I", 0x400)
    log += b"".join((text.encode()[:20].ljust(20, b"\0") + b"0000%02d" % at).ljust(45, b"0") for at, text in entries)
    stem.with_suffix(".LOG").write_bytes(log)
    return stem.with_suffix(".EEG")


def egi_raw(stem, values):
    head = struct.pack(">i6hi5hih", 4, *START.timetuple()[:6], 0, RATE, len(values), 1, 0, 0, values.shape[1], 0)
    made(stem.with_suffix(".raw")).write_bytes(head + values.T.astype(">f4").tobytes())
    return stem.with_suffix(".raw")


def mff(stem, values):
    """`values` has the 33 channels of its net."""
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    samples = BinWriter(RATE)
    samples.add_block(values.astype(np.float32))
    writer = Writer(str(made(stem.with_suffix(".mff"))))
    writer.addxml("fileInfo", recordTime=START.replace(microsecond=1000, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()
    return stem.with_suffix(".mff")


def gdf(stem, values, labels=LABELS, unit=b"uV"):
    """Version 1, with records of one second."""
    n, records = len(labels), values.shape[1] // RATE
    head = b"GDF 1.25" + b"X X".ljust(160) + f"{START:%Y%m%d%H%M%S}00".encode()
    head += struct.pack("<q44xqIII", 256 * (n + 1), records, 1, 1, n)
    head += b"".join(label.encode().ljust(16) for label in labels) + b" " * 80 * n + unit.ljust(8) * n
    head += b"".join(struct.pack(*pair) * n for pair in (("<d", -3000), ("<d", 3000), ("<q", -30000), ("<q", 30000)))
    head += b" " * 80 * n + struct.pack("<i", RATE) * n + struct.pack("<i", 3) * n + bytes(32 * n)
    samples = np.rint(values * 10).astype("<i2").reshape(n, records, RATE).transpose(1, 0, 2)
    made(stem.with_suffix(".gdf")).write_bytes(head + samples.tobytes() + bytes(8))
    return stem.with_suffix(".gdf")


def nicolet(stem, values, labels=LABELS):
    np.rint(values / 0.2).astype("<i2").T.tofile(made(stem.with_suffix(".data")))
    lines = [f"start_ts={START:%Y-%m-%d %H:%M:%S}.000", f"num_samples={values.shape[1]}", f"sample_freq={RATE}"]
    lines += ["conversion_factor=0.2", f"num_channels={len(labels)}", f"elec_names=[{','.join(labels)}]"]
    stem.with_suffix(".head").write_text("\n".join(lines) + "\n")
    return stem.with_suffix(".data")


def bci2000(stem, values, labels=LABELS):
    n = len(labels)
    rest = f"SourceCh= {n} StatevectorLen= 1 DataFormat= int16\r\n[ State Vector Definition ]\r\nRunning 1 0 0 0\r\n"
    rest += f"[ Parameter Definition ]\r\nSource float SamplingRate= {RATE} % % %\r\n"
    rest += f"Source floatlist SourceChGain= {n} {'0.1 ' * n}% % %\r\n"
    rest += f"Source floatlist SourceChOffset= {n} {'7 ' * n}%\r\n"
    rest += f"Source list ChannelNames= {n} {' '.join(labels)} % % %\r\n\r\n"
    samples = (np.rint(values.T * 10) + 7).astype("<i2", order="C").view("u1")
    head = f"BCI2000V= 1.1 HeaderLen= {len(rest) + 30:4} {rest}"
    made(stem.with_suffix(".dat")).write_bytes(head.encode() + np.pad(samples, [(0, 0), (0, 1)]).tobytes())
    return stem.with_suffix(".dat")


def fieldtrip(stem, values, labels=LABELS):
    def cell(item):
        (boxed := np.empty(1, object))[0] = item
        return boxed

    time = np.arange(values.shape[1]) / RATE
    data = {"label": np.array(labels, object), "fsample": float(RATE), "trial": cell(values), "time": cell(time)}
    savemat(made(stem.with_suffix(".mat")), {"data": data})
    return stem.with_suffix(".mat")
