"""Options of `study`."""

from pydantic import Field, PositiveFloat

from eegflow.options.base import Names
from eegflow.options.ingest import IngestOptions

STUDIES = ("zhang2018", "boonyakitanont2020", "molla2020", "logesparan2012", "miao2019")


class StudyOptions(IngestOptions):
    COMMON = "subjects step workers"

    montage: Names | None = Field(None, description="A montage or pairs, as for extract. Default: by corpus.")
    subjects: Names | None = Field(None, description="Only these subjects.")
    step: PositiveFloat | None = Field(
        None, description="Seconds between window starts. Default: the paper's; 1 for zhang2018, which samples them."
    )
    seed: int = Field(0, ge=0, lt=2**31, description="The first seed of samples, folds and classifiers.")
    seeds: int = Field(5, ge=1, description="molla2020 and miao2019 average over this many seeds.")
    folds: int | None = Field(
        None, ge=2, description="Folds of both protocols. Default: the paper's, and 5 by subject."
    )
    max_windows: int = Field(2000, ge=10, description="The papers with classifiers sample at most this many windows.")
    keep: int = Field(200, ge=5, description="zhang2018 keeps this many features, and tries 80 to 120 % of it.")
