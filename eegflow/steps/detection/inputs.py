"""How each recording is read for a model: its montage and its rate."""

from dataclasses import dataclass, replace

from upath import UPath

from eegflow.core.errors import UsageError
from eegflow.core.layout import OWN_MONTAGES
from eegflow.core.recording import Header
from eegflow.signals.montage import default_montage, missing_pairs, resolve_montage
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows

SAME_RATE = 0.001  # a share


@dataclass(frozen=True)
class Input:
    path: UPath
    header: Header
    signal: SignalSettings


def signal_for(
    header: Header, trained: SignalSettings, rates: list[float], montage: tuple[str, ...] | None
) -> tuple[SignalSettings, list[str]] | str:
    """With the montage that was asked for, else the model's, else the usual one, and notes; or why the file cannot be
    used. `rates` are those of the training recordings, where each kept its own."""
    own = (trained.montage,) if trained.montage in OWN_MONTAGES else trained.channels
    choices = [montage] if montage else [own, (default_montage([], [header.channels]),)]
    for words in choices:
        try:
            name, channels = resolve_montage(words, [header.channels])
        except UsageError:
            continue
        missing = missing_pairs(header.channels, channels, name)
        if len(missing) == len(channels):
            continue
        signal = replace(trained, montage=name, channels=tuple(pair for pair in channels if pair not in missing))
        if not (plan := plan_windows(header, signal)).n_windows:
            return f"no stretch of it lasts the {signal.length:g} s of one window"
        notes = [f"{', '.join(missing)} cannot be derived"] if missing else []
        if words is not choices[0]:
            notes = [f"none of the model's pairs can be derived, so {name} is used"]
        nearest = min(rates, key=lambda rate: abs(rate / plan.sfreq - 1), default=plan.sfreq)
        if abs(nearest / plan.sfreq - 1) > SAME_RATE:
            signal = replace(signal, sfreq=nearest)
            notes.append(f"resampled from {plan.sfreq:g} Hz to the {nearest:g} Hz that the model was trained at")
        return signal, notes
    labels = ", ".join(channel.label for channel in header.channels[:4]) + ", ..." * (len(header.channels) > 4)
    return f"its channels ({labels}) give no pair of the montage; name others with --montage, or use --channels"
