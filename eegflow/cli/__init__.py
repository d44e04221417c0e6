"""The command line: parsing and printing only."""

from eegflow.cli.app import main

__all__ = ["main"]
