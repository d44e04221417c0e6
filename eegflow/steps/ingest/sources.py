"""Which of a workspace's sources a folder is."""

import logging
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable

from distributed import Client
from upath import UPath

from eegflow.cluster.tasks import map_files
from eegflow.core.errors import UsageError
from eegflow.corpora import Corpus
from eegflow.steps.ingest.worker import Probe, probe_file
from eegflow.store.catalog import Catalog

log = logging.getLogger(__name__)

FILES_COMPARED = 9


def recording_ids(catalog: Catalog, source: str, corpus: Corpus) -> dict[str, str]:
    """Each file's id, by its path from the root. Of `a.edf` and `a.bdf`, the later becomes `.bdf/a`."""
    rivals = defaultdict(list)
    for file in corpus.files:
        rivals[f"{source}/{posixpath.join(file.folder, file.stem)}"].append(file.relative)
    ids = {}
    for plain, relatives in rivals.items():
        if len(relatives) == 1 and not catalog.recordings:
            ids[relatives[0]] = plain
            continue
        holder = catalog.recordings[plain].path if plain in catalog.recordings else ".edf"
        relatives.sort(key=lambda relative: not holder.endswith(posixpath.splitext(relative)[1]))
        for place, relative in enumerate(relatives):
            folder, stem = posixpath.split(plain)
            marked = f"{folder}/{posixpath.splitext(relative)[1]}/{stem}"
            ids[relative] = marked if place or marked in catalog.recordings else plain
    return ids


def source_name(catalog: Catalog, corpus: Corpus, given: str | None, client: Callable[[], Client]) -> str:
    """The stored name of this folder, if it is known here or has moved here; else a name that is free."""
    root = str(corpus.root)
    candidates = [name for name in reversed(catalog.sources) if given in (None, name)]
    for name in candidates:
        if catalog.sources[name].root == root:
            return name
    for name in candidates:
        named_so = name == given or corpus.root.name == UPath(catalog.sources[name].root).name
        if _holds_the_files_of(catalog, name, corpus, named_so, client):
            log.info("%s is the source %s, last seen at %s", root, name, catalog.sources[name].root)
            return name
    name = given or corpus.root.name or corpus.kind
    if not given and name in catalog.sources and re.fullmatch(r"v?\d+(\.\d+)+", name):
        name = f"{corpus.root.parent.name}-{name}"  # PhysioNet's corpora all unpack to a folder 1.0.0
    if any(recording.source == name for recording in catalog.recordings.values()):
        known = catalog.sources[name].root
        if not known.startswith(f"{root}/"):  # the folder above a known one takes its recordings over
            raise UsageError(
                f"{root}: the source named {name!r} came from {known} and has other content; "
                "give this one another name with --name"
            )
    return name


def _holds_the_files_of(
    catalog: Catalog, name: str, corpus: Corpus, named_so: bool, client: Callable[[], Client]
) -> bool:
    """Whether most of a sample of the paths that both have hold the same content. A few may have been replaced.

    A folder of another name does not replace a file that is still where it was: it may only share some recordings.
    """
    ids = recording_ids(catalog, name, corpus)
    shared = [file for file in corpus.files if ids[file.relative] in catalog.recordings]
    sample = shared[:: -(-len(shared) // FILES_COMPARED)] if shared else []
    stored = {file.relative: catalog.recordings[ids[file.relative]] for file in sample}
    alike = [file for file in sample if file.size == stored[file.relative].size]
    if not alike or 2 * len(alike) < len(sample):
        return False
    probes = map_files(client(), probe_file, [(f.path, f.relative) for f in alike], [f.size for f in alike])
    same = {key for (_, key), p in probes if isinstance(p, Probe) and p.fingerprint == stored[key].fingerprint}
    displaced = (UPath(recording.path).exists() for key, recording in stored.items() if key not in same)
    return 2 * len(same) >= len(sample) and (named_so or not any(displaced))
