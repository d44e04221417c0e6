import logging
import threading
import time

from eegflow.core import progress


def test_a_log_hears_of_work_that_is_slow_to_advance(caplog, monkeypatch):
    monkeypatch.setattr(progress, "MOST_SILENT_SECONDS", 0.01)
    caplog.set_level(logging.INFO, progress.__name__)
    threads, deadline = set(threading.enumerate()), time.monotonic() + 60
    with progress.progress("Fitting", 4):
        [watcher] = [thread for thread in set(threading.enumerate()) - threads if "show_life" in thread.name]
        while not caplog.messages and time.monotonic() < deadline:
            time.sleep(0.01)
    assert caplog.messages[0].startswith("Fitting: 0 of 4, after 0:00:") and not watcher.is_alive()


def test_work_that_outlasts_its_estimate_is_not_said_to_be_nearly_done(caplog, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LOG_LINES", 0)
    caplog.set_level(logging.INFO, progress.__name__)
    with progress.progress("Passes", 2) as advance:
        advance(2)
        advance(1)
    assert caplog.messages == ["Passes: 2 of 2, 0:00:00 remaining", "Passes: 3, more than the 2 expected"]
