"""The stored recordings behind a cube."""

import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.steps.cube_input import names_of
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.workspace import Workspace


def catalog_of(cube: xr.Dataset) -> dict[str, Recording]:
    """Empty unless the cube's workspace is in reach, and has all of its recordings."""
    about = CubeAttributes.of(cube)
    if not (about.workspace and about.signal and "recording" in cube.variables):
        return {}
    try:
        known = read_catalog(Workspace.open(about.workspace)).recordings
    except (EegflowError, OSError):
        return {}
    names = set(names_of(cube, "recording", "training"))
    return {name: known[name] for name in names} if names <= known.keys() else {}


def native_rates(cube: xr.Dataset) -> list[float]:
    """The rates of a cube that kept each recording's own; none for any other cube."""
    signal = CubeAttributes.of(cube).signal
    own = catalog_of(cube).values() if signal and signal["sfreq"] is None else ()
    return sorted({plan_windows(recording.header, SignalSettings(**signal)).sfreq for recording in own})
