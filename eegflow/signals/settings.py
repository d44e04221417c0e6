"""All that a window's samples depend on."""

from dataclasses import dataclass

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.signals.resample import OFFSET_FREE, PLAIN

# Past these, filters and resamplers would not fit into memory.
RANGES = {"sfreq": (1e-2, 1e6), "length": (0, 1e7), "step": (0, 1e7), "highpass": (1e-3, 1e6)}


@dataclass(frozen=True)
class SignalSettings:
    montage: str
    channels: tuple[str, ...]
    sfreq: float | None  # None keeps each recording's own rate
    length: float
    step: float
    highpass: float | None = None
    lowpass: float | None = None
    notch: float | None = None
    resampling: str = PLAIN  # of stored settings that name none; whatever is made anew asks for OFFSET_FREE

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))  # JSON brings a list
        if self.resampling not in (PLAIN, OFFSET_FREE):
            raise unknown_choice("resampling", self.resampling, [PLAIN, OFFSET_FREE])
        for name, (least, most) in RANGES.items():
            if (value := getattr(self, name)) and not least <= value <= most:
                raise UsageError(f"{name} {value:g} must lie between {least:g} and {most:g}")
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise UsageError(f"highpass {self.highpass:g} Hz must lie below lowpass {self.lowpass:g} Hz")
        if self.sfreq and self.highpass and self.highpass >= self.sfreq / 2:
            raise UsageError(f"highpass {self.highpass:g} Hz leaves nothing at a rate of {self.sfreq:g} Hz")
        if self.sfreq and self.step * self.sfreq < 1 - 1e-9:
            raise UsageError(f"step {self.step:g} s is less than one sample at {self.sfreq:g} Hz")
