"""The caps of the fuzzing tests can fail."""

import re
import sys

import pytest

from eegflow.core.errors import BadFileError
from tests.fuzz import outcome

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")


def test_a_pattern_that_backtracks_is_stopped():
    with pytest.raises(pytest.fail.Exception, match="took more than"):
        outcome(lambda: re.fullmatch("(a+)+b", "a" * 60), "a.csv", seconds=0.1)


def test_running_out_of_memory_does_not_pass_for_a_refusal():
    def greedy():
        try:
            return bytearray(2 << 30)
        except MemoryError as error:
            raise BadFileError("a.csv", "unreadable") from error

    with pytest.raises(AssertionError, match="ran out of memory"):
        outcome(greedy, "a.csv")


def test_a_refusal_must_name_the_file():
    def vague():
        raise BadFileError("b.csv", "unreadable")

    with pytest.raises(AssertionError):
        outcome(vague, "a.csv")
