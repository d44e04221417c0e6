"""What a workspace holds."""

from typing import Any

from eegflow.core.paths import PathLike
from eegflow.core.text import readable_bytes
from eegflow.steps.results import result_names
from eegflow.store.catalog import CENSUS_LINE, Catalog, census, read_catalog
from eegflow.store.cube import Cube, cube_names
from eegflow.store.labels.join import describe_labels, label_line
from eegflow.store.workspace import Workspace


def describe(workspace: PathLike) -> dict[str, Any]:
    space = Workspace.open(workspace)
    catalog = read_catalog(space)
    recordings = list(catalog.recordings.values())
    sources = []
    for name, source in catalog.sources.items():
        if own := [recording for recording in recordings if recording.source == name]:
            corpora = sorted({recording.corpus for recording in own})
            sources.append({"name": name, "root": source.root, "corpus": "+".join(corpora)} | census(own))
    cubes = [Cube.at(space, name) for name in cube_names(space)]
    return {
        "workspace": space.url,
        "format": space.format_version(),
        **census(recordings),
        "signal_bytes": space.signals.size(),
        "sources": sources,
        "cubes": [_cube(cube, catalog) for cube in cubes if cube.current],
        "labels": describe_labels(catalog),
        "results": result_names(space),
        "skipped": [{"file": path, "cause": cause} for path, cause in catalog.skipped.items()],
        "removal_awaits_compact": bool(catalog.unpurged),
    }


def summary(facts: dict[str, Any]) -> str:
    lines = [facts["workspace"], f"Signals: {CENSUS_LINE.format(**facts)}, {readable_bytes(facts['signal_bytes'])}"]
    lines += [f"  {source['name']} ({source['corpus']}): {CENSUS_LINE.format(**source)}" for source in facts["sources"]]
    for cube in facts["cubes"]:
        settings = cube["settings"]
        rate = f"{settings['sfreq']:g} Hz" if settings["sfreq"] else "native rate"
        lines += [
            f"Cube {cube['name']}: {' × '.join(map(str, cube['shape']))}, {readable_bytes(cube['bytes'])}",
            f"  {cube['bank']}, {settings['montage']}, {rate}, {settings['length']:g} s every {settings['step']:g} s",
            f"  {cube['n_recordings']} recordings, {cube['hidden_rows']} hidden rows, at {cube['path']}",
        ]
    lines += map(label_line, facts["labels"])
    if facts["results"]:
        lines.append(f"Results: {len(facts['results'])}, the latest {facts['results'][-1]}")
    lines += [f"Skipped {entry['file']}: {entry['cause']}" for entry in facts["skipped"]]
    if facts["removal_awaits_compact"]:
        lines.append("Removed data is hidden, and stays stored until `eegflow compact`.")
    return "\n".join(lines)


def _cube(cube: Cube, catalog: Catalog) -> dict[str, Any]:
    generation = cube.open()
    visible = generation.visible(catalog)
    n_windows, spec = sum(entry.n_rows for entry, _ in visible), generation.spec
    return {
        "name": cube.name,
        "path": generation.folder.url,
        "shape": [n_windows, len(spec.channels), len(spec.columns["feature"])],
        "n_recordings": len(visible),
        "hidden_rows": generation.n_rows - n_windows,
        "bank": spec.bank["name"],
        "settings": spec.settings,
        "bytes": cube.folder.size(),
    }
