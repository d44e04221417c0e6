"""Source files to recordings and their seizures."""

from eegflow.corpora.corpus import Corpus
from eegflow.corpora.discover import NoRecordingsError, scan
from eegflow.corpora.files import absolute
from eegflow.corpora.listing import SourceFile
from eegflow.corpora.recordings import Recording, open_recording

__all__ = ["Corpus", "NoRecordingsError", "Recording", "SourceFile", "absolute", "open_recording", "scan"]
