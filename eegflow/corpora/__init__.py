"""Source files to recordings and their seizures."""

from eegflow.corpora.corpus import Corpus
from eegflow.corpora.discover import scan
from eegflow.corpora.listing import SourceFile
from eegflow.corpora.recordings import Recording, open_recording

__all__ = ["Corpus", "Recording", "SourceFile", "open_recording", "scan"]
