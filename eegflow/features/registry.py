"""Finds features by name. A user's own are kept apart from the built-in ones, so neither can replace the other."""

import logging
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

from eegflow.core.errors import UsageError

if TYPE_CHECKING:
    from eegflow.features.bank import Bank
    from eegflow.features.declaration import Feature

log = logging.getLogger(__name__)

# Each is a module of this package that has a BANK.
BUILT_IN_BANKS = ("zhang2018", "boonyakitanont2020", "logesparan2012", "miao2019", "molla2020")
PLUGIN_GROUP = "eegflow.features"

built_in_features: dict[str, "Feature"] = {}
user_features: dict[str, "Feature"] = {}


def built_in_bank(name: str) -> "Bank":
    return import_module(f"eegflow.features.{name}").BANK


@cache
def plugins() -> dict[str, Any]:
    """What each installed plug-in's entry point names. Loading one declares its features."""
    loaded = {}
    for entry in entry_points(group=PLUGIN_GROUP):
        try:
            loaded[entry.name] = entry.load()
        except Exception as error:  # one broken plug-in must not stop the work that does not need it
            log.warning("the plug-in %s cannot be loaded: %s: %s", entry.name, type(error).__name__, error)
    return loaded


def built_in_feature(name: str) -> "Feature":
    for bank in BUILT_IN_BANKS:
        if name not in built_in_features:
            built_in_bank(bank)
    if name not in built_in_features:
        raise UsageError(f"unknown feature {name!r}; `eegflow features` lists them")
    return built_in_features[name]


def find_feature(name: str) -> "Feature":
    """The feature of this name: one that the user declared, else a built-in one, else a plug-in's."""
    if name in user_features and not user_features[name].installed:
        return user_features[name]
    try:
        return built_in_feature(name)
    except UsageError:
        plugins()
        if name not in user_features:
            raise
        return user_features[name]


def all_features() -> list["Feature"]:
    for bank in BUILT_IN_BANKS:
        built_in_bank(bank)
    plugins()
    return [*built_in_features.values(), *user_features.values()]
