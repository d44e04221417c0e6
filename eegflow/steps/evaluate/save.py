"""An evaluation or a comparison as files in a workspace."""

import json
import logging
from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr

from eegflow.core.cube_attributes import SELECTION_SUFFIX, CubeAttributes
from eegflow.core.errors import EegflowError
from eegflow.features import Bank
from eegflow.report.evaluation import comparison_report, evaluation_report
from eegflow.scoring.comparison import Comparison
from eegflow.scoring.evaluation import Evaluation
from eegflow.signals.montage import CUSTOM
from eegflow.steps.cube_input import names_of, subjects_of
from eegflow.steps.results import save_result
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)


def save_evaluation(workspace: Any, cube: xr.Dataset, result: Evaluation) -> None:
    """Write the result's files to a new folder, and list them in `result.saved`."""
    rows = result.windows["row"].to_numpy()
    windows = result.windows.assign(**{name: cube[name].to_numpy()[rows] for name in ("recording", "onset")})
    files = {"windows.parquet": windows.to_parquet(index=False)}
    if selection := result.selection:
        if result.channels != (channels := cube["channel"].to_numpy().tolist()):  # a summary needs every contact
            selection = dict.fromkeys(selection, channels)
        try:
            bank = _bank_for_selection(CubeAttributes.of(cube))
            files["selection.toml"] = bank.select_cells(selection).to_toml().encode()
        except EegflowError as error:  # as when a user's feature is not installed here; the scores still stand
            result.notes.append(f"The selection was not saved as a bank: {error}")
    _save(workspace, "evaluate", result, files, lambda: evaluation_report(result, cube), [cube])


def save_comparison(workspace: Any, cubes: Iterable[xr.Dataset], result: Comparison) -> None:
    _save(workspace, "compare", result, {}, lambda: comparison_report(result), list(cubes))


def _save(
    workspace: Any, step: str, result: Evaluation | Comparison, files: dict[str, bytes], report: Callable[[], str],
    cubes: list[xr.Dataset],
) -> None:  # fmt: skip
    try:
        files["report.html"] = report().encode()
    except Exception as error:  # the scores may have taken hours, and no fault in drawing them may lose them
        log.debug("the report failed", exc_info=True)
        result.notes.append(f"The report was not written: {type(error).__name__}: {error}")
    files["result.json"] = json.dumps(result.to_json(), indent=2, allow_nan=False).encode()
    people = {person for cube in cubes for person in set(subjects_of(cube))}
    used = {name for cube in cubes if "recording" in cube.variables for name in set(names_of(cube, "recording", ""))}
    try:
        folder = save_result(Workspace.open(workspace), step, files, people, used)
    except (OSError, EegflowError):
        for line in ["the result cannot be saved, so here it is:", *result.summary().splitlines()]:
            log.warning("%s", line)
        raise
    result.saved = {name: f"{folder}/{name}" for name in files}


def _bank_for_selection(about: CubeAttributes) -> Bank:
    """The cube's bank, with the cube's signal settings as its defaults: the selection holds only for those."""
    saved, settings = about.bank, about.signal
    defaults = {key: settings[key] for key in saved["defaults"]}
    if settings["montage"] == CUSTOM:
        defaults["montage"] = ",".join(settings["channels"])
    name = saved["name"].removesuffix(SELECTION_SUFFIX) + SELECTION_SUFFIX
    return Bank.from_dict(saved | {"name": name, "defaults": defaults})
