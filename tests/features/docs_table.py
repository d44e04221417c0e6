"""Rewrites the table of features in the manual from their declarations: `python -m tests.features.docs_table`."""

from pathlib import Path

from eegflow.features import get_bank, registry
from eegflow.features.listing import describe

PAGE = Path(__file__).parents[2] / "docs" / "features.md"
HEADING = "## Every feature\n"


def current_page():
    lines = [
        "<!-- From here on the page is written by `python -m tests.features.docs_table`. -->",
        "",
        "x is one band of one channel, N its length, Δx its first difference. The last column is the fewest samples of",
        "the band. Each feature stands under the first bank that has it.",
    ]
    listed = set()
    for name in registry.BUILT_IN_BANKS:
        lines += ["", f"### {name}", "", "| Feature | Family | Formula | Unit | Undefined | N ≥ |", "|---" * 6 + "|"]
        for feature in describe(get_bank(name))["features"]:
            if feature["name"] not in listed:
                listed.add(feature["name"])
                lines.append(row(feature))
    return PAGE.read_text("utf-8").partition(HEADING)[0] + HEADING + "\n" + "\n".join(lines) + "\n"


def row(feature):
    parameters = ", ".join(f"{key}={value}" for key, value in feature["parameters"].items())
    name = f"`{feature['name']}`" + (f" ({parameters})" if parameters else "")
    cells = [name, *(str(feature[key]) for key in ("family", "formula", "unit", "undefined", "min_samples"))]
    return "| " + " | ".join(cell.replace("|", "\\|").replace("*", "\\*") for cell in cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
