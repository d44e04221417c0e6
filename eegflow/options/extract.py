"""Options of `extract`. What is left unset comes from the cube if it exists, else from the bank."""

from typing import Any, Literal

from pydantic import Field, PositiveFloat

from eegflow.options.base import Names
from eegflow.options.cluster import ClusterOptions


class ExtractOptions(ClusterOptions):
    COMMON = "bank length step montage cube workers"

    cube: str | None = Field(None, description="The cube's name. Default: 'default'.")
    bank: Any = Field(None, description="A bank's name, names joined by +, or a TOML file. Default: zhang2018.")
    length: PositiveFloat | None = Field(None, description="Seconds in a window. Default: the bank's (10).")
    step: PositiveFloat | None = Field(
        None, description="Seconds between window starts. Default: windows overlap as the bank's do (not at all)."
    )
    montage: Names | None = Field(
        None,
        description="tcp, chbmit, double-banana, average, laplacian, neighbours, as-recorded, or pairs as in "
        "C3-P3,C4-P4. Default: by corpus.",
    )
    sfreq: PositiveFloat | Literal["native"] | None = Field(
        None, description="The rate in Hz, or 'native'. Default: the bank's (250)."
    )
    highpass: float | None = Field(None, ge=0, description="High-pass edge in Hz; 0 for none.")
    lowpass: float | None = Field(None, ge=0, description="Low-pass edge in Hz; 0 for none.")
    notch: float | None = Field(None, ge=0, description="Mains frequency to remove, in Hz; 0 for none.")
    sources: Names | None = Field(None, description="Only these sources.")
    subjects: Names | None = Field(None, description="Only these subjects.")
