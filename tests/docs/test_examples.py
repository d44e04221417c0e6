"""Runs the `sh` and `python` blocks of a page in order, in an empty folder, as a reader would.

A block that cannot run here has `<!-- not run: the reason -->` on the line above it.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "docs/tutorial.md"]
NOT_RUN = re.compile(r"<!-- not run: \S.* -->")
# eegflow is installed already, and the tests are running.
PRELUDE = """
make() { case "$*" in demo) eegflow demo ;; install | test | docs) ;; *) return 2 ;; esac; }
source() { [ "$1" = .venv/bin/activate ]; }
"""


def examples(text):
    """Each block to run: its language, its code and the number of lines before that."""
    tokens = MarkdownIt().parse(text)
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "fence" and not (before and NOT_RUN.fullmatch(before.content.strip())):
            assert token.info in ("sh", "python", "text", "toml", "csv", "json"), f"line {token.map[0] + 1}: language?"
            if token.info in ("sh", "python"):
                yield token.info, token.content, token.map[0] + 1


def follow(page):
    blocks, names = list(examples(page.read_text("utf-8"))), {"__name__": "__main__"}
    assert blocks, f"{page} has no example that runs"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code, line in blocks:
        if language == "python":
            exec(compile("\n" * line + code, page, "exec"), names)
        else:
            shell = ["bash", "-e", "-o", "pipefail", "-c", PRELUDE + code]
            status = subprocess.run(shell, env=environment, stdin=subprocess.DEVNULL).returncode
            assert status == 0, f"{page}:{line}: exit status {status}"


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, cluster, pyplot):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / page)


@pytest.mark.parametrize("block", ["sh\nfalse\ntrue", "python\nassert False", "bash\ntrue"])
def test_a_broken_example_fails_unless_it_is_marked(block, tmp_path):
    page, good = tmp_path / "page.md", "```python\nx = 1\n```\n```python\nassert x\n```\n"
    page.write_text(f"{good}\n<!-- not run: it needs a corpus -->\n```{block}\n```\n")
    follow(page)
    page.write_text(f"{good}\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        follow(page)
