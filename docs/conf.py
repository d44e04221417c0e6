"""The site that `make docs` builds from README.md and the pages of this folder."""

import shutil
from pathlib import Path
from typing import Any

# The sidebar: each heading with its pages under docs/, in order.
NAVIGATION = {
    "Start": "tutorial glossary",
    "How to": "how-to/own-files how-to/compare-groups how-to/find-seizures how-to/add-a-feature how-to/slurm "
    "how-to/nightly how-to/remove-a-person how-to/coming-from",
    "Recordings": "corpora recordings workspaces",
    "Features": "extraction features custom-features queries",
    "Findings": "mining evaluation leaks detector starter studies",
    "Running": "commands clusters scheduling",
    "Reference": "reference/commands reference/python reference/features",
    "Project": "benchmarks format developing",
}

project = html_title = "eegflow"
extensions = ["myst_parser", "sphinx_copybutton"]
root_doc = "README"  # the sources begin at the repository's root, so that a link means the same there and here
include_patterns = ["README.md", "docs/*.md", "docs/**/*.md"]
exclude_patterns = [".*", "build", "eegflow-demo"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # they would make a dash of the hyphens of a flag

html_theme = "furo"  # it uses the reader's own fonts, and its search needs no server
html_copy_source = html_show_copyright = html_use_index = False


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Sphinx wants it in the first page, where a reader of the plain Markdown would see it."""
    if page == root_doc:
        for heading, pages in NAVIGATION.items():
            entries = "".join(f"docs/{name}\n" for name in pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}```\n"


def add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
