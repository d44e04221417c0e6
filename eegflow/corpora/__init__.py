"""Source files to recordings and their seizures."""

from eegflow.corpora.annotations.channels import Correction
from eegflow.corpora.base import Corpus
from eegflow.corpora.discover import NoRecordingsError, scan
from eegflow.corpora.files.listing import SourceFile
from eegflow.corpora.formats.readers import SignalFile, open_recording

__all__ = ["Corpus", "Correction", "NoRecordingsError", "SignalFile", "SourceFile", "open_recording", "scan"]
