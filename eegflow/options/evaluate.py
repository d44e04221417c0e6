"""What is classified, by what, and on which folds."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, WrapValidator, field_validator

from eegflow.options.base import Names, Options
from eegflow.options.cluster import ClusterOptions
from eegflow.options.detector import DetectorOptions


def _name_or_estimator(value: Any, as_name: Callable[[Any], str]) -> Any:
    if isinstance(value, type):
        raise ValueError(f"give an instance, such as {value.__name__}()")
    if hasattr(value, "fit") and any(hasattr(value, m) for m in ("predict", "predict_proba", "decision_function")):
        return value
    if not isinstance(value, str):
        raise ValueError("must be a name, or an estimator with fit and predict")
    return as_name(value)


def _names_or_estimators(value: Any, as_names: Callable[[Any], tuple[str, ...]]) -> Any:
    if isinstance(value, list | tuple) and not all(isinstance(item, str) for item in value):
        return tuple(value)
    return dict(value) if isinstance(value, Mapping) else as_names(value)


Classifier = Annotated[str, WrapValidator(_name_or_estimator), PlainSerializer(str)]
Classifiers = Annotated[Names, WrapValidator(_names_or_estimators)]


class LabelOptions(ClusterOptions):
    """Which windows count, and what their labels are."""

    target: str = Field("seizure", description="The label to explain: two classes, several, or a number.")
    task: Literal["detection", "prediction"] = Field("detection", description="Find seizures, or the time before them.")
    seizure_share: float = Field(0.5, gt=0, le=1, description="The share of a window that makes it a seizure window.")
    horizon: float = Field(300, ge=0, description="Prediction: least seconds from a window's end to the onset.")
    preseizure: float = Field(1800, gt=0, description="Prediction: seconds before the horizon that are positive.")
    gap: float = Field(3600, ge=0, description="Prediction: seconds after a seizure that are left out.")
    max_flat: float = Field(1, ge=0, le=1, description="Leave out windows with a larger flat share, over channels.")
    max_clipped: float = Field(1, ge=0, le=1, description="Leave out windows with a larger clipped share.")


class PipelineOptions(Options):
    """The filter, selector and classifier."""

    variance_percentile: float = Field(70, gt=0, le=100, description="Percent of features the variance filter keeps.")
    variance_rule: Literal["raw", "relative"] = Field(
        "raw", description="Filter by standard deviation, as the paper does, or by its ratio to the root mean square."
    )
    selector: str = Field("rfe", description="rfe, backfs (RFE, then BackFS), mrmr, cfs, ged, bayes-error or none.")
    keep: int | Literal["auto"] = Field(
        200, description="Features that the selector keeps, or auto: as inner folds find best."
    )
    rfe_step: float | None = Field(
        None, gt=0, description="Features that RFE removes a step, or a share. Default: 1, and 0.1 over 1000 windows."
    )
    classifier: Classifier = Field(
        "svm", description="svm, logistic, naive-bayes, random-forest, gradient-boosting, knn or detector."
    )
    c: float | None = Field(None, gt=0, description="C of the linear models. Default: 1 / the features kept.")
    tune: bool = Field(False, description="Search for C, from a hundredth to a hundred times, in inner folds.")

    @field_validator("rfe_step")
    @classmethod
    def _whole_or_a_share(cls, step: float | None) -> float | None:
        if step is not None and step > 1 and step % 1:
            raise ValueError("must be a whole number, or a share under 1")
        return step

    @field_validator("keep", mode="wrap")
    @classmethod
    def _some_or_auto(cls, keep: Any, parse: Callable[[Any], Any]) -> Any:
        with suppress(ValueError):
            if (parsed := parse(keep)) == "auto" or parsed >= 1:
                return parsed
        raise ValueError("must be a whole number greater than or equal to 1, or auto")


class EvaluateOptions(DetectorOptions, PipelineOptions, LabelOptions):
    COMMON = "target classifier protocol covariates permutations"

    protocol: Literal["subject-wise", "official", "personal", "cross-corpus", "published"] = Field(
        "subject-wise", description="How windows are split into training and test sides."
    )
    folds: int | None = Field(None, ge=2, description="Folds. Default: 5, and 10 under the published protocol.")
    test_on: str | None = Field(None, description="The one split, corpus or (if personal) subject to test on.")
    covariates: Names = Field(
        (), description="Labels, such as age,sex, whose linear effect is taken out of the features."
    )
    permutations: int = Field(0, ge=0, description="Runs with permuted labels, which give the score a p-value.")
    curve: bool | None = Field(None, description="Also score other numbers of features. Default: where that is quick.")
    sample_size: int = Field(20_000, ge=20, description="Most training windows for a step that cannot be streamed.")
    cache: bool = Field(True, description="Let workers keep a large cube's blocks, in memory and on scratch disk.")
    shuffle_labels: bool = Field(False, description="The control for leaks: shuffle the labels, and expect chance.")
    seed: int = Field(0, ge=0, lt=2**32, description="Seed of the folds, samples, shuffle and intervals.")


class CompareOptions(EvaluateOptions):
    COMMON = "classifiers target"

    classifiers: Classifiers = Field((), description="The classifiers to compare, with commas between them.")
