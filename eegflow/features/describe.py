"""What the declarations say about each feature, for `eegflow features` and the manual."""

from typing import Any

from eegflow.features import registry
from eegflow.features.bank import Bank
from eegflow.features.bank_lookup import bank_names, get_bank
from eegflow.features.framework.declaration import Feature


def describe(bank: Bank | None = None) -> dict[str, list[dict[str, Any]]]:
    """A bank and its features, or else every known bank and feature."""
    banks = {bank.name: bank} if bank else {name: get_bank(name) for name in bank_names()}
    used = {name: dict.fromkeys(entry.feature for entry in each.entries) for name, each in banks.items()}
    features = [feature for each in used.values() for feature in each] + ([] if bank else registry.all_features())
    return {
        "banks": [
            {"name": name, "n_values": len(each), "of_pairs": each.of_pairs, **vars(each.defaults)}
            for name, each in banks.items()
        ],
        "features": [
            _describe(feature, [name for name in banks if feature in used[name]]) for feature in dict.fromkeys(features)
        ],
    }


def _describe(feature: Feature, banks: list[str]) -> dict[str, Any]:
    parameters = feature.settle({})
    return {
        "name": feature.name,
        "family": feature.family,
        "unit": feature.unit,
        "formula": feature.formula,
        "undefined": feature.undefined
        or ("always defined" if feature.built_in else "NaN where it returns NaN or ±inf"),
        "parameters": parameters,
        "outputs": list(feature.outputs),
        "min_samples": feature.shortest(parameters),
        "version": feature.version,
        "banks": banks,
    }
