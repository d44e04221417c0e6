"""Finds features by name."""

import logging
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from eegflow.core.errors import UsageError
from eegflow.features import measures
from eegflow.features.framework.declaration import Feature
from eegflow.features.framework.step import built_in_features, user_features

log = logging.getLogger(__name__)

PLUGIN_GROUP = "eegflow.features"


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


@cache
def _measures() -> dict[str, str]:
    """The source of each module under `measures`, by the module's name. Reading is far quicker than importing."""
    folder = Path(measures.__file__).parent
    return {
        ".".join([measures.__name__, *file.relative_to(folder).with_suffix("").parts]): file.read_text("utf-8")
        for file in sorted(folder.rglob("[a-z]*.py"))
    }


def _likeliest_first(name: str) -> list[str]:
    sources = _measures()
    return sorted(sources, key=lambda module: (f"def {name}(" not in sources[module], name not in sources[module]))


def built_in_feature(name: str) -> Feature:
    for module in () if name in built_in_features else _likeliest_first(name):
        if name not in built_in_features:
            import_module(module)
    if name not in built_in_features:
        raise UsageError(f"unknown feature {name!r}; `eegflow features` lists them")
    return built_in_features[name]


def find_feature(name: str) -> Feature:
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


def all_features() -> list[Feature]:
    for module in _measures():
        import_module(module)
    plugins()
    # By module, so that the order does not depend on what was imported first.
    return [*sorted(built_in_features.values(), key=lambda each: each.function.__module__), *user_features.values()]
