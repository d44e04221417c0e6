"""An evaluation as files in a workspace."""

import json
import logging
from typing import Any

import xarray as xr

from eegflow.core.errors import EegflowError
from eegflow.features import Bank
from eegflow.learn.evaluation import SELECTION_SUFFIX, Evaluation
from eegflow.report.evaluation import evaluation_report
from eegflow.signals.montage import CUSTOM
from eegflow.steps.protocols import subjects_of
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)


def save_evaluation(workspace: Any, cube: xr.Dataset, result: Evaluation) -> None:
    """Write the result's files to a new folder, and list them in `result.saved`."""
    rows = result.windows["row"].to_numpy()
    windows = result.windows.assign(**{name: cube[name].to_numpy()[rows] for name in ("recording", "onset")})
    files = {"windows.parquet": windows.to_parquet(index=False)}
    if selection := result.selection:
        try:
            files["selection.toml"] = _bank_for_selection(cube).select_cells(selection).to_toml().encode()
        except EegflowError as error:  # as when a user's feature is not installed here; the scores still stand
            result.notes.append(f"The selection was not saved as a bank: {error}")
    try:
        files["report.html"] = evaluation_report(result, cube).encode()
    except Exception as error:  # the scores may have taken hours, and no fault in drawing them may lose them
        log.debug("the report failed", exc_info=True)
        result.notes.append(f"The report was not written: {type(error).__name__}: {error}")
    files["result.json"] = json.dumps(result.to_json(), indent=2, allow_nan=False).encode()
    try:
        folder = Workspace.open(workspace).save_result("evaluate", files, set(subjects_of(cube)))
    except (OSError, EegflowError):
        for line in ["the result cannot be saved, so here it is:", *result.summary().splitlines()]:
            log.warning("%s", line)
        raise
    result.saved = {name: f"{folder}/{name}" for name in files}


def _bank_for_selection(cube: xr.Dataset) -> Bank:
    """The cube's bank, with the cube's signal settings as its defaults: the selection holds only for those."""
    saved, settings = json.loads(cube.attrs["bank"]), json.loads(cube.attrs["settings"])
    defaults = {key: settings[key] for key in saved["defaults"]}
    if settings["montage"] == CUSTOM:
        defaults["montage"] = ",".join(settings["channels"])
    name = saved["name"].removesuffix(SELECTION_SUFFIX) + SELECTION_SUFFIX
    return Bank.from_dict(saved | {"name": name, "defaults": defaults})
