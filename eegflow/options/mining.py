"""Options of labelling a workspace and of ranking its features."""

from pydantic import Field

from eegflow.options.base import Names, Options, PathText
from eegflow.options.evaluate import LabelOptions


class LabelTableOptions(Options):
    add: bool = Field(False, description="Keep the values that a label has, and refuse a row that would change one.")
    remove: Names = Field((), description="Labels to delete, with commas between them.")
    source: str | None = Field(None, description="The one source that the table is about, if ids repeat in others.")


class RankOptions(LabelOptions):
    COMMON = "target covariates out"

    covariates: Names = Field((), description="Labels to adjust for, with commas between them.")
    permutations: int = Field(1000, ge=0, description="Permutations behind p_family; 0 leaves it out.")
    seed: int = Field(0, ge=0, lt=2**32, description="Seed of the permutations.")
    out: PathText | None = Field(
        None, description="Also write the table to this .csv or .parquet, or the report to .html."
    )
