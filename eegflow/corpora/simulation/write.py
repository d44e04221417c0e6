"""A simulated corpus, written as real EDF files in the layout of TUSZ v2."""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from string import ascii_lowercase

import numpy as np
from numpy.random import Generator

from eegflow.core.errors import UsageError
from eegflow.corpora.formats.edf_header import SIGNAL_FIELDS
from eegflow.corpora.simulation.synthesis import ELECTRODES, KINDS, Patient, Session, seizure_field
from eegflow.corpora.tusz import SIMULATED_MARKER

__all__ = ["write_corpus"]

_USUAL_KINDS = ("fnsz", "gnsz", "cpsz", "fnsz", "absz", "cpsz", "tcsz", "fnsz", "gnsz", "tnsz")
_SPLITS = ("train", "dev", "eval", "train", "train")
_CHAINS = ("FP1 F7 T3 T5 O1", "FP2 F8 T4 T6 O2", "A1 T3 C3 CZ C4 T4 A2", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2")
_MICROVOLTS_PER_STEP = 0.125
_DIGITAL_MAX = 32760

_Seizures = list[tuple[float, float, str]]


def write_corpus(
    folder: str | os.PathLike[str],
    subjects: int = 10,
    recordings: int = 3,
    duration: int = 120,
    seed: int = 0,
    *,
    seizure_share: float | None = None,
    rates: Sequence[int] = (256, 250, 256, 400),
) -> Path:
    """Write `recordings` files of `duration` seconds for each subject, and return the folder.

    The same arguments give the same bytes, and more subjects or recordings leave the earlier ones as they were.
    Another seed gives other people. `seizure_share` is the expected share of time in seizures: by default 30 % for
    short recordings, falling to 2 % from about half an hour. Unless it is 0, each subject's first recording has a
    seizure. Subjects take their sampling rate from `rates` in turn.
    """
    if min(subjects, recordings) < 1 or seed < 0:
        raise UsageError("a simulated corpus needs at least one subject and recording, and a seed of 0 or more")
    if duration != int(duration) or not 5 <= duration <= 86400:
        raise UsageError(f"duration = {duration!r}: a simulated recording lasts a whole 5 to 86400 seconds")
    if not rates or any(rate != int(rate) or not 128 <= rate <= 2048 for rate in rates):
        raise UsageError(f"rates = {rates!r}: give whole numbers from 128 to 2048 Hz")
    share = float(np.clip(40 / duration, 0.02, 0.3)) if seizure_share is None else seizure_share
    if not 0 <= share <= 0.5:
        raise UsageError(f"seizure_share = {share!r}: it must be from 0 to 0.5")

    root = Path(folder)
    root.mkdir(parents=True, exist_ok=True)
    (root / SIMULATED_MARKER).write_text("These recordings are simulated by eegflow. They come from no person.\n")
    for index in range(subjects):
        patient = Patient.draw(np.random.default_rng([seed, index]), _USUAL_KINDS[index % len(_USUAL_KINDS)])
        name = "sim" + "".join(ascii_lowercase[(seed * 26**3 + index) // 26**place % 26] for place in range(4, -1, -1))
        # As in TUSZ, some patients lack the ear electrodes.
        montage, electrodes = ("03_tcp_ar_a", ELECTRODES[:-2]) if index % 6 == 5 else ("01_tcp_ar", ELECTRODES)
        for session in range(1, recordings + 1):
            rng = np.random.default_rng([seed, index, session])
            place = root / "edf" / _SPLITS[index % len(_SPLITS)] / name / f"s{session:03}_2020" / montage
            place.mkdir(parents=True, exist_ok=True)
            path = place / f"{name}_s{session:03}_t000.edf"
            seizures = _draw_seizures(rng, patient, int(duration), share, at_least_one=session == 1)
            _write_edf(path, rng, patient, electrodes, int(duration), int(rates[index % len(rates)]), seizures)
            _write_annotations(path, patient, electrodes, int(duration), seizures)
    return root


def _draw_seizures(rng: Generator, patient: Patient, duration: int, share: float, at_least_one: bool) -> _Seizures:
    budget = share * duration
    longest = min(2 * budget, 0.6 * duration)
    drawn: list[tuple[float, str]] = []
    total = 0.0
    while total < budget:
        kind = str(rng.choice(patient.kinds))
        length = min(rng.uniform(*KINDS[kind].seconds), longest * rng.uniform(0.7, 1))
        needed = at_least_one and not drawn
        if not needed and (rng.random() > (budget - total) / length or total + length > longest):
            break
        drawn.append((length, kind))
        total += length
    # The time without seizures is cut at random points, so that an onset is as likely anywhere.
    gaps = rng.dirichlet(np.ones(len(drawn) + 1)) * (duration - total) * 0.98 + (duration - total) * 0.02 / (
        len(drawn) + 1
    )
    seizures, end = [], 0.0
    for (length, kind), gap in zip(drawn, gaps, strict=False):
        seizures.append((round(end + gap, 4), round(length, 4), kind))
        end += gap + length
    return seizures


def _write_edf(
    path: Path, rng: Generator, patient: Patient, electrodes: list[str], duration: int, sfreq: int, seizures: _Seizures
) -> None:
    # Now and then an electrode comes off for a while, and reads flat or swings between the amplifier's limits.
    faulty, is_dead = rng.integers(len(electrodes)), rng.random() < 0.5
    fault_start = int(rng.uniform(0, 0.8 * duration))
    fault_stop = fault_start + (int(min(rng.uniform(0.1, 0.5) * duration, 1800)) if rng.random() < 0.25 else 0)
    heart_hertz = rng.uniform(1.0, 1.5)
    unfinished = path.with_name(f".{path.name}")
    with unfinished.open("wb") as file:
        file.write(_header(path.name[:8], electrodes, duration, sfreq))
        for second, block in Session(rng, patient, duration, sfreq, seizures).blocks():
            t = second + np.arange(block.shape[1]) / sfreq
            values = block[: len(electrodes)]
            values -= values.mean(axis=0)
            if second < fault_stop and t[-1] >= fault_start:
                off = (fault_start <= t) & (t < fault_stop)
                values[faulty, off] = 0 if is_dead else 6000 * np.sin(0.9 * t[off]) + 40 * values[faulty, off]
            heart = 700 * np.maximum(1 - np.abs(t * heart_hertz % 1 - 0.5) * 30, 0)
            steps = np.vstack([values, heart], dtype=np.float32) / _MICROVOLTS_PER_STEP
            np.rint(steps.clip(-_DIGITAL_MAX, _DIGITAL_MAX, out=steps), out=steps)
            records = np.zeros((len(t) // sfreq, len(steps) * sfreq + 1), "<i2")  # the last is IBI, at 1 Hz
            records[:, :-1].reshape(-1, len(steps), sfreq)[:] = steps.reshape(len(steps), -1, sfreq).swapaxes(0, 1)
            file.write(records.data)
    unfinished.replace(path)


def _header(patient: str, electrodes: list[str], duration: int, sfreq: int) -> bytes:
    limit = round(_DIGITAL_MAX * _MICROVOLTS_PER_STEP)
    ranges = {"physical_min": -limit, "physical_max": limit, "digital_min": -_DIGITAL_MAX, "digital_max": _DIGITAL_MAX}
    signals = [{"label": f"EEG {name}-REF", "unit": "uV", "samples": sfreq} for name in (*electrodes, "EKG1")]
    signals.append({"label": "IBI", "unit": "sec", "samples": 1})
    text = f"{0:<8}{patient + ' X X simulated':<80}{'Startdate 01-JAN-2020 X X simulated':<80}01.01.2000.00.00"
    text += f"{256 * (len(signals) + 1):<8}{'':<44}{duration:<8}{1:<8}{len(signals):<4}"
    for name, width in SIGNAL_FIELDS.items():
        text += "".join(str({**ranges, **signal}.get(name, "")).ljust(width) for signal in signals)
    return text.encode("ascii")


def _write_annotations(path: Path, patient: Patient, electrodes: list[str], duration: int, seizures: _Seizures) -> None:
    pairs = [pair for chain in _CHAINS for pair in pairwise(chain.split()) if set(pair) <= set(electrodes)]
    whole_head, by_pair = [], []
    for onset, length, kind in seizures:
        whole_head.append(("TERM", onset, onset + length, "seiz"))
        strength = dict(zip(ELECTRODES, seizure_field(patient, kind), strict=True))
        for first, second in pairs:
            if not KINDS[kind].focal or max(strength[first], strength[second]) > 0.4:
                by_pair.append((f"{first}-{second}", onset, onset + length, kind))
    for extension, rows, channels in (
        (".csv_bi", whole_head, ["TERM"]),
        (".csv", by_pair, ["-".join(pair) for pair in pairs]),
    ):
        lines = [
            "# version = csv_v1.0.0",
            f"# bname = {path.stem}",
            f"# duration = {duration:.2f} secs",
            "# montage_file = simulated",
            "#",
            "channel,start_time,stop_time,label,confidence",
        ]
        for channel, start, stop, label in rows or [(channel, 0, duration, "bckg") for channel in channels]:
            lines.append(f"{channel},{start:.4f},{stop:.4f},{label},1.0000")
        path.with_suffix(extension).write_text("\n".join(lines) + "\n")
