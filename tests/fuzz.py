"""Damaged input for any parser, and a cap on the memory and time that it may take over it."""

import re
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import strategies as st

from eegflow.core.errors import EegflowError

TOKENS = [
    b"-1",
    b"0",
    b"nan",
    b"1e308",
    b"9" * 8,
    b"9" * 400,
    b"\0",
    b"\n",
    b'"',
    b",",
    b":",
    b".",
    b"\x14",
    b"\xff",
    b"\xc2\xb2",
    b"\t",
    b"null",
    b"[" * 3000,
    b"../",
]


@st.composite
def damaged(draw, content):
    """Arbitrary bytes, or a right file with pieces overwritten, inserted, cut out or repeated."""
    if draw(st.integers(0, 9)) == 9:
        return draw(st.binary(max_size=600))
    random = draw(st.randoms(use_true_random=True))
    for _ in range(draw(st.integers(1, 4))):
        filled = [found.start() for found in re.finditer(rb"[^ \0]", content)] or [0]
        at, piece = random.choice(filled), random.choice([*TOKENS, random.randbytes(random.randint(1, 4))])
        before, overwritten = content[:at], content[:at] + piece + content[at + len(piece) :]
        others = before + piece + content[at:], before + content[at + random.randint(1, 30) :], before
        content = random.choice([overwritten] * 4 + [*others, before + content[at // 2 :]])
    return content


@contextmanager
def capped(seconds=5, megabytes=512):
    """Fail past this much more memory or processor time, which a busy machine does not lengthen. Linux only."""
    if sys.platform != "linux":
        yield
        return
    import resource

    held = int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1]) << 10
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    handler = signal.signal(signal.SIGPROF, lambda *_: pytest.fail(f"it took more than {seconds} s"))
    resource.setrlimit(resource.RLIMIT_DATA, (held + (megabytes << 20), limits[1]))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_DATA, limits)
        signal.signal(signal.SIGPROF, handler)


def outcome(parse, path, **caps):
    """What `parse()` returns under the caps, or the EegflowError that it raises, which must name `path` in one line."""
    try:
        with capped(**caps):
            return parse()
    except EegflowError as error:
        cause = error
        while cause := cause.__cause__ or cause.__context__:
            assert not isinstance(cause, MemoryError), "it ran out of memory, and only then refused"
        assert Path(path).name in str(error) and "\n" not in str(error) and len(str(error)) < 2000, str(error)
        return error


def refusal(parse, path, **caps):
    """The message with which input past a limit is refused."""
    error = outcome(parse, path, **caps)
    assert isinstance(error, EegflowError), "it was not refused"
    return str(error)
