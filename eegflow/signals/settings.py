"""All that a window's samples depend on."""

from dataclasses import dataclass

from eegflow.core.errors import UsageError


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))  # JSON brings a list
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise UsageError(f"highpass {self.highpass:g} Hz must lie below lowpass {self.lowpass:g} Hz")
        if self.sfreq and self.highpass and self.highpass >= self.sfreq / 2:
            raise UsageError(f"highpass {self.highpass:g} Hz leaves nothing at a rate of {self.sfreq:g} Hz")
        if self.sfreq and self.step * self.sfreq < 1 - 1e-9:
            raise UsageError(f"step {self.step:g} s is less than one sample at {self.sfreq:g} Hz")
