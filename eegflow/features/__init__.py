"""Features of windows, the banks that list them, and the decorator that adds your own."""

from eegflow.features.arrays import compute_features
from eegflow.features.bands import Rhythm
from eegflow.features.bank import Bank
from eegflow.features.declaration import feature, shared
from eegflow.features.engine import FeatureError
from eegflow.features.named import get_bank

__all__ = ["Bank", "FeatureError", "Rhythm", "compute_features", "feature", "get_bank", "shared"]
