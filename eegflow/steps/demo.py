"""The demo's simulated corpus."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from eegflow.core.errors import UsageError
from eegflow.core.paths import PathLike
from eegflow.corpora.simulation.write import write_corpus
from eegflow.corpora.tusz import SIMULATED_MARKER
from eegflow.store.catalog import read_catalog
from eegflow.store.folder import LocalFolder
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)

SOURCE = "simulated"


@contextmanager
def demo_corpus(workspace: PathLike) -> Iterator[Path]:
    """Yield the corpus's folder. It is kept in the workspace, to look at and for the next run, if that is on disk."""
    space = Workspace.open_or_create(workspace)
    with ExitStack() as stack:
        with space.lock("eegflow demo"):
            if others := sorted(set(read_catalog(space).sources) - {SOURCE}):
                raise UsageError(f"{space.url} holds {others[0]}; simulated recordings need a workspace of their own")
            on_disk = isinstance(space.root, LocalFolder)
            folder = Path(space.url if on_disk else stack.enter_context(tempfile.TemporaryDirectory())) / SOURCE
            if not folder.exists():
                log.info("Writing a simulated corpus to %s", folder)
                staged = folder.with_name(f".{SOURCE}.partial")
                shutil.rmtree(staged, ignore_errors=True)
                write_corpus(staged).rename(folder)
            elif not (folder / SIMULATED_MARKER).exists():
                raise UsageError(f"{folder} is not the demo's corpus; name another workspace")
        yield folder
