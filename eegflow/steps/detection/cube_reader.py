"""A cube as the detector reads it: a piece at a time, and each window with its surroundings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eegflow.core.progress import progress
from eegflow.detector.context import ContextRows, ContextSpan
from eegflow.detector.inputs import compress
from eegflow.detector.network import Network
from eegflow.detector.tiers import Detector
from eegflow.steps.detection.cube_windows import CubeWindows, WindowBatch
from eegflow.steps.engine import Engine

# From one recording's compressed features, some arrays with a first axis of its wanted windows.
Work = Callable[[np.ndarray, ContextRows], tuple[np.ndarray, ...]]


class CubeReader:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.windows, self.n_features = engine, CubeWindows(engine.cube), engine.cube.sizes["feature"]
        self.channels = [str(name) for name in engine.cube["channel"].to_numpy()]

    def gather(
        self, work: Work, rows: np.ndarray, reach: ContextSpan, title: str, kept: Any = slice(None)
    ) -> list[np.ndarray]:
        """The arrays of `work` for these sorted rows. `kept` are the places of the features that it gets."""
        gathered: list[np.ndarray] = []
        for places, found in self._map(partial(_on_piece, work, kept), rows, reach, title):
            gathered = gathered or [np.empty((len(rows), *part.shape[1:]), part.dtype) for part in found]
            for whole, part in zip(gathered, found, strict=True):
                whole[places] = part
        return gathered

    def probabilities(self, detector: Detector | Network, rows: np.ndarray, kept: Any = slice(None)) -> np.ndarray:
        if isinstance(detector, Detector) and not self.windows.timed:  # no window has neighbours
            detector = replace(detector, tiers=detector.tiers[:1])
        work = partial(_probabilities, detector, self.channels)
        return self.gather(work, rows, detector.reach, "Scoring windows", kept)[0] if len(rows) else np.empty(0)

    def _map(self, work: Callable[..., Any], rows: np.ndarray, reach: ContextSpan, title: str) -> Iterator[Any]:
        with progress(title, len(rows)) as advance:
            for piece, result in self.engine.on_pieces(work, self.windows.pieces(rows, reach)):
                yield rows.searchsorted(piece.rows), result
                advance(len(piece.rows))


def _on_piece(work: Work, kept: Any, piece: WindowBatch, features: np.ndarray, flat: Any) -> list[np.ndarray]:
    found = [work(compress(own, dead), around) for own, dead, around in piece.split(features[..., kept], flat)]
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def _probabilities(
    detector: Detector | Network, channels: list[str], values: np.ndarray, around: ContextRows
) -> tuple[np.ndarray]:
    return (detector.probabilities(values, around, channels),)
