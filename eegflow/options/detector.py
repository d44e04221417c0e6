"""How the seizure detector is built, and how it is run."""

from pydantic import Field, field_validator

from eegflow.options.base import Names, Options, PathText
from eegflow.options.cluster import ClusterOptions

LONGEST_CONTEXT, LONGEST_BACKGROUND = 600, 7200  # seconds


class DetectorOptions(Options):
    """`train` takes these, and so does `evaluate` with the classifier `detector`."""

    context: float = Field(
        20,
        ge=0,
        le=LONGEST_CONTEXT,
        description="Detector: seconds of neighbours on each side; 0 for none; 8 with the bank ictal.",
    )
    background: float = Field(
        600,
        ge=0,
        le=LONGEST_BACKGROUND,
        description="Detector: seconds on each side whose median is the background; 0 for none.",
    )
    causal: bool = Field(False, description="Detector: never look ahead, and report the latency.")
    trees: int = Field(200, ge=0, le=10_000, description="Detector: boosted trees, after the linear model.")
    max_features: int | None = Field(None, ge=1, description="Detector: keep this many features a channel, for speed.")
    augment: int | None = Field(
        None,
        ge=0,
        le=200_000,
        description="Detector: examples to make from the signals, with the bank ictal. Default: 20000.",
    )
    false_alarms: float | None = Field(
        None, ge=0, description="Detector: the budget of false alarms a day. Default: tune to the best F1."
    )

    @field_validator("background")
    @classmethod
    def _outlasts_a_seizure(cls, seconds: float) -> float:
        if 0 < seconds < 300:
            raise ValueError("a seizure could fill it; give at least 300 seconds, or 0")
        return seconds


class DetectOptions(ClusterOptions):
    COMMON = "threshold montage edf workers"

    montage: Names | None = Field(
        None, description="As in extract: a name, or pairs as in C3-P3,C4-P4. Default: the model's."
    )
    threshold: float | None = Field(None, gt=0, lt=1, description="The probability to exceed. Default: the model's.")
    channels: PathText | None = Field(
        None, description="A table that corrects channels' names, units, types or status."
    )
    edf: bool = Field(False, description="Also write each recording's events as EDF+ annotations.")
    review: bool = Field(True, description="Write review.html, which holds the EEG around each event.")
