"""Faults of a whole job that show before any work, so that a slip in the last stage's options costs no ingest."""

import os

from eegflow.corpora import NoRecordingsError, scan
from eegflow.options.job import DemoOptions, JobOptions


def check_source(source: str | os.PathLike[str], settings: JobOptions) -> None:
    scan(source, settings.corpus, settings.annotations, channels=settings.channels)


def has_recordings(source: str | os.PathLike[str], settings: JobOptions) -> bool:
    """As `check_source`, for a folder that may stay empty until the first recording is dropped into it."""
    try:
        check_source(source, settings)
    except NoRecordingsError:
        return False
    return True


def check_names(settings: DemoOptions) -> None:
    """Refuse an unknown bank, selector or classifier."""
    from eegflow.features import get_bank  # slow to import, and a wrong path need not wait for it
    from eegflow.steps.evaluate.plan import check_choices

    check_choices(settings)
    if settings.bank is not None:
        get_bank(settings.bank)
