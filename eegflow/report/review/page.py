"""Writes the review page as one file."""

import base64
import hashlib
import io
import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from markupsafe import Markup

from eegflow.core.electrodes import electrodes_of, hemisphere
from eegflow.report.page import pieces_of
from eegflow.report.review.contents import STEPS_IN_AN_ARCSINH, Excerpt, Reviewed


def review_page(recordings: Sequence[Reviewed], source: str, threshold: float, skipped: dict[str, str]) -> bytes:
    """The EEG lies in elements of its own, which the browser decodes only when an event is shown."""
    blocks: list[Excerpt] = []
    listed = [_recording(recording, blocks) for recording in recordings]
    times = [(r.name, [(event.start, event.stop) for event in r.events]) for r in recordings]
    key = hashlib.sha256(ascii((source, times)).encode()).hexdigest()[:24]  # under which a browser keeps the verdicts
    data = {"key": key, "threshold": threshold, "steps": STEPS_IN_AN_ARCSINH, "recordings": listed}
    script = files("eegflow.report").joinpath("templates/review.js").read_text("utf-8")
    pieces = pieces_of(
        "review.html.jinja",
        source=source,
        recordings=recordings,
        n_events=sum(len(recording.events) for recording in recordings),
        skipped=skipped,
        data=Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")),
        blocks=(Markup(_text(block.samples.tobytes())) for block in blocks),
        script=Markup(script),
        script_hash=Markup(_text(hashlib.sha256(script.encode()).digest())),
    )
    page = io.BytesIO()
    page.writelines(map(str.encode, pieces))  # as one text, it would be held several times over
    return page.getvalue()


def _recording(recording: Reviewed, blocks: list[Excerpt]) -> dict[str, Any]:
    def excerpt(part: Excerpt) -> dict[str, Any]:
        blocks.append(part)
        length = part.samples.shape[1] / part.rate
        return {"start": part.start, "length": length, "rate": part.rate, "scale": part.scale, "id": len(blocks) - 1}

    ends = [electrodes_of(name) for name in recording.channels]
    bipolar = any(ends[i - 1][1] == ends[i][0] for i in range(1, len(ends)))
    return {
        "name": recording.name,
        "duration": recording.duration,
        "start": recording.start and f"{recording.start:%Y-%m-%dT%H:%M:%S}Z",
        "timeline": _text(recording.timeline.tobytes()),
        "channels": [
            {"name": name, "side": hemisphere(name), "gap": bipolar and i > 0 and ends[i - 1][1] != ends[i][0]}
            for i, name in enumerate(recording.channels if recording.events else ())
        ],
        "events": [vars(event) | {"excerpts": list(map(excerpt, event.excerpts))} for event in recording.events],
    }


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
