"""The settings of the filter, selector and classifier that a fold fits."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Recipe:
    variance_percentile: float = 70
    variance_rule: str = "raw"
    selector: str = "rfe"
    keep: int = 200
    rfe_step: float = 1
    classifier: Any = "svm"  # a name, or a scikit-learn estimator
    c: float = 1 / 200
    tune: bool = False  # search around `c` in inner folds
    balanced: bool = True  # both classes weigh the same, however rare seizures are
    sample_size: int = 20_000
    tol: float = 1e-6
    seed: int = 0
    n_classes: int = 2  # 0 for a number
    sizes: tuple[int, ...] = ()  # other numbers of features to score as well
    candidates: tuple[int, ...] = ()  # for `keep`, if inner folds are to choose it

    @classmethod
    def of_paper(cls, **changes: object) -> "Recipe":
        """Zhang et al. (2018) leave every classifier at its defaults."""
        return cls(**{"c": 1.0, "balanced": False, **changes})  # type: ignore[arg-type]
