import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
# A notebook's pictures, and what must hold once it has run.
EXPECTED = {
    "explore-a-cube": (4, "assert abs(strongest.iloc[0]) > 0.5 and len(ictal.window) > 0"),
    "own-feature": (1, "assert runs['with rhythmicity'].auroc > 0.7 and runs['labels shuffled'].auroc < 0.6"),
}


def test_every_notebook_is_tested_and_holds_no_output():
    assert {path.stem for path in NOTEBOOKS.glob("*.ipynb")} == set(EXPECTED)
    for path in NOTEBOOKS.glob("*.ipynb"):
        notebook = nbformat.read(path, 4)
        nbformat.validate(notebook)
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_notebook_runs_on_the_demo_corpus(name, demo, client, tmp_path, monkeypatch):
    shutil.copytree(demo.attrs["workspace"], tmp_path / "eegflow-demo")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    n_pictures, check = EXPECTED[name]
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    join = f"import distributed; _client = distributed.Client({client.scheduler.address!r})"  # saves starting clusters
    notebook.cells = [nbformat.v4.new_code_cell(join), *notebook.cells, nbformat.v4.new_code_cell(check)]
    NotebookClient(notebook, timeout=300, startup_timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == n_pictures
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
