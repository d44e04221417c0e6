import json
import re
import shutil
import signal
from itertools import pairwise
from pathlib import Path

import httpx
import numpy as np

import eegflow
from eegflow.corpora.simulation.write import write_corpus
from eegflow.store.workspace import Workspace
from tests.small_corpus import write_small_corpus


def test_a_schedule_takes_in_what_is_new_and_outlasts_faults(start, tmp_path):
    drop, work = tmp_path / "drop", tmp_path / "work"
    write_small_corpus(drop / "chbmit")
    line = "serve drop work --every 2 --port 0 --workers 0 --bank cheap.toml --selector none --classifier naive-bayes"
    shutil.copy(Path(__file__).parents[1] / "detector/model-format-1.zip", tmp_path / "model")
    with Workspace.open_or_create(work).lock("another writer"):  # a fault that passes
        serve = start(f"{line} --model model", PREFECT_HOME=str(tmp_path / "home"))
        page = serve.until(lambda: re.search(r"page: (http://127\.0\.0\.1:\d+)", serve.messages))[1]

        def ask(what, **query):
            return httpx.post(f"{page}/api/{what}/filter", json=query, timeout=60, trust_env=False).json()

        def tables(key):
            found = ask("artifacts", artifacts={"key": {"any_": [f"eegflow-{key}"]}}, sort="CREATED_DESC")
            return [json.loads(artifact["data"]) for artifact in reversed(found)]

        serve.until(lambda: any("locked by" in entry["message"] for entry in ask("logs")))
    assert "<html" in httpx.get(page, headers={"accept": "text/html"}, follow_redirects=True, trust_env=False).text
    listening = [c.laddr.ip for p in serve.processes() for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}

    scores = serve.until(lambda: tables("scores"))
    assert {"auroc", "balanced_accuracy"} <= {row["score"] for row in scores[0]}
    assert [len(rows) for rows in tables("added")] == [4]
    assert max(run["run_count"] for run in ask("task_runs")) > 1
    reader = eegflow.open_cube(work)
    before = reader["features"].to_numpy()

    def read_until_added(n_runs):
        np.testing.assert_array_equal(reader["features"].compute(scheduler="synchronous"), before)
        return tables("added")[n_runs - 1 :]

    write_small_corpus(tmp_path / "later", files=3)
    for name in "chb01-summary.txt", "chb01_03.edf":
        (tmp_path / "later/chb01" / name).rename(drop / "chbmit/chb01" / name)
    assert serve.until(lambda: read_until_added(2)) == [[{"recording": "chbmit/chb01/chb01_03", "change": "added"}]]

    (drop / "chbmit/chb02/chb02_09.edf").write_text("not a recording")
    write_corpus(tmp_path / "tusz", subjects=1, recordings=1, duration=20).rename(drop / "tusz")
    ((second_corpus,),) = serve.until(lambda: read_until_added(3))
    assert second_corpus["recording"].startswith("tusz/")
    ((skipped,), *_) = serve.until(lambda: tables("skipped"))
    assert "chb02_09.edf" in skipped["file"] and skipped["cause"]
    serve.until(lambda: tables("detected")[2:])
    assert [len(rows) for rows in tables("detected")] == [4, 1, 1]  # each run is a new process, and repeats nothing
    assert len(list(work.glob("detections/*/*_events.tsv"))) == 6
    assert eegflow.open_cube(work).sizes["window"] == 60

    due = ask("flow_runs", sort="START_TIME_ASC", flow_runs={"start_time": {"is_null_": False}})
    runs = [run for run in due if run["run_count"]]
    assert any("concurrency" in run["state"]["message"] for run in due if not run["run_count"])  # dropped
    assert {run["state_type"] for run in runs[:-1]} == {"COMPLETED"} and any(run["auto_scheduled"] for run in runs)
    assert all(first["end_time"] <= second["start_time"] for first, second in pairwise(runs))
    assert not list((tmp_path / "home").rglob("storage/*"))  # where Prefect would put pickled results

    serve.process.send_signal(signal.SIGINT)
    assert serve.ended(30) == 130
