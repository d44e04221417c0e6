"""The command line: parsing and printing only."""

from eegflow.cli.interrupt import stop_on_signals


def main() -> None:
    with stop_on_signals():
        from eegflow.cli import app  # inside, so that Ctrl-C is clean during the imports too

        app.main()
