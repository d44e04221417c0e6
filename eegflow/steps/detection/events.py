"""From a recording's scored windows to its events, with the channels and features that raised each."""

from collections.abc import Sequence

import numpy as np

from eegflow.detector.alarms import AlarmRule, Timeline
from eegflow.report.review.contents import Event
from eegflow.steps.detection.inputs import Input
from eegflow.steps.detection.worker import Scored

LOG_ODDS_BELOW_THE_BEST = 2.0  # a channel within this of the most ictal one is named too
NAMED_FEATURES = 6


def events_of(
    item: Input, onsets: np.ndarray, scored: Scored, stage: AlarmRule, channels: Sequence[str], features: Sequence[str]
) -> list[Event]:
    timeline = Timeline(np.zeros(len(onsets), int), onsets, item.signal.length, item.signal.step)
    found, peaks = stage.detect(timeline, scored.probabilities), list(scored.peaks.values())
    middles, events = onsets[list(scored.peaks)] + item.signal.length / 2, []
    for start, stop, confidence in zip(
        found.start.tolist(), found.stop.tolist(), found.confidence.tolist(), strict=True
    ):
        start, stop = round(start, 2), round(min(stop, item.header.duration), 2)
        if stop <= start:
            continue
        # Smoothing, or the wait of a causal alarm, may leave the nearest peak just outside.
        outside = np.maximum(np.maximum(start - middles, middles - stop), 0)
        own = [peaks[place] for place in np.flatnonzero(outside == outside.min(initial=np.inf))]
        odds = np.fmax.reduce([np.full(len(channels), np.nan), *(peak.channels for peak in own)])
        order = np.argsort(-odds)
        named = [channels[place] for place in order if odds[place] >= odds[order[0]] - LOG_ODDS_BELOW_THE_BEST]
        adds = np.fmax(sum((peak.features for peak in own), np.zeros(len(features))), 0)
        most = [place for place in np.argsort(-adds)[:NAMED_FEATURES] if 0 < adds[place] < np.inf]
        events.append(
            Event(start, stop, confidence, named, [(features[k], round(adds[k] / adds.sum(), 3)) for k in most])
        )
    return events
