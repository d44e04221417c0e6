"""Features of windows, the banks that list them, and the decorator that adds your own."""

from eegflow.features.bank import Bank
from eegflow.features.bank_lookup import get_bank
from eegflow.features.compute import compute_features
from eegflow.features.engine import FeatureError
from eegflow.features.framework.bands import Rhythm
from eegflow.features.framework.declaration import feature
from eegflow.features.framework.step import shared

__all__ = ["Bank", "FeatureError", "Rhythm", "compute_features", "feature", "get_bank", "shared"]
