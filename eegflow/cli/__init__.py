"""The command line: parsing and printing only."""

from eegflow.cli.interrupt import stop_on_signals
from eegflow.core.allocator import collect_garbage_rarely_at_first


def main() -> None:
    with stop_on_signals():
        collect_garbage_rarely_at_first()
        from eegflow.cli import app  # inside, so that Ctrl-C is clean during the imports too

        app.main()
