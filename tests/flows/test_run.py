import json
import os
import socket
import subprocess
import sys

import pytest

from eegflow.core.errors import UsageError
from eegflow.steps.demo import demo_corpus
from tests.small_corpus import write_small_corpus, write_summary

QUICK = "--workers 0 --bank cheap.toml --selector none --classifier naive-bayes"


def test_two_runs_at_once_without_a_home_end_each_with_its_own_status(start, tmp_path):
    (tmp_path / "chbmit/chb01/chb01_09.edf").write_text("not a recording")
    calm = write_small_corpus(tmp_path / "calm", cases=["chb03"]) / "chb03"
    write_summary(calm, {"chb03_01": [], "chb03_02": []})
    skipping, seizureless = start(f"run chbmit work --json {QUICK}"), start(f"run calm other {QUICK}")

    assert skipping.ended() == 3, skipping.messages
    result = json.loads(skipping.output)
    assert [result[key] for key in ("protocol", "n_windows", "n_features", "n_subjects")] == ["subject-wise", 40, 6, 2]
    assert 0 <= result["auroc"] <= 1 and 0 <= result["balanced_accuracy"] <= 1
    assert len(result["ingest"]["added"]) == 4 and result["extract"]["windows_added"] == 40
    assert skipping.messages.count("chb01_09.edf") == 1
    assert "a private one starts at http://127.0.0.1:" in skipping.messages

    assert seizureless.ended() == 1
    assert seizureless.output == ""
    (fault,) = (line for line in seizureless.messages.splitlines() if line.startswith("eegflow: "))
    assert "seizure" in fault
    assert not list(skipping.scratch.glob("eegflow-prefect-*"))


def test_the_demo_says_that_it_is_simulated_and_keeps_its_corpus(start, tmp_path):
    demo = start(f"demo --json {QUICK} --length 20")
    assert demo.ended() == 0, demo.messages
    result = json.loads(demo.output)
    assert result["simulated"] is True and result["n_subjects"] == 10
    stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "eegflow-demo").rglob("*.edf")}
    with demo_corpus(tmp_path / "eegflow-demo") as again:
        assert len(stamps) == 30 and stamps == {path: path.stat().st_mtime_ns for path in again.rglob("*.edf")}


def test_the_demo_keeps_out_of_a_workspace_of_real_recordings(cluster, tmp_path):
    import eegflow

    eegflow.ingest(write_small_corpus(tmp_path / "chbmit", files=1), tmp_path / "work")
    with pytest.raises(UsageError, match="holds chbmit"), demo_corpus(tmp_path / "work"):
        pass


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere work", "nowhere: no such file"),
        ("run empty work", "no recordings here"),
        ("run chbmit work --bogus 1", "--bogus"),
        ("run chbmit work --classifier oracle", "unknown classifier 'oracle'"),
        ("run chbmit s3://key:hunter2@bucket/work", "must hold no credentials"),
        ("serve chbmit work", "either --cron"),
        ("serve chbmit work --every 9 --port 0 --model lost", "lost: no such model"),
        ("serve chbmit work --cron nightly --port 0", "cron = 'nightly'"),
    ],
)
def test_wrong_usage_gets_one_line_and_makes_no_workspace(start, tmp_path, line, message):
    (tmp_path / "empty").mkdir()
    program = start(line, PREFECT_HOME=str(tmp_path / "home"))
    assert program.ended() == 2
    (said,) = program.messages.splitlines()
    assert message in said and "hunter2" not in said and not (tmp_path / "work").exists()


def test_a_named_server_that_is_away_gets_one_line_without_its_password(start):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}/api"
        program = start("run chbmit work", PREFECT_API_URL=f"http://me:hunter2@{address}")
        assert program.ended() == 1
    (said,) = program.messages.splitlines()
    assert f"http://{address} cannot be reached" in said and "hunter2" not in said


def test_each_stage_is_a_flow_and_telemetry_is_off(start, client, tmp_path):
    script = f"""
import eegflow.flows as flows, os, sys
from eegflow.flows.server import prefect_server
assert "prefect" not in sys.modules
with prefect_server() as server:
    from prefect.settings import get_current_settings
    settings, where = get_current_settings(), {{"scheduler": {client.scheduler.address!r}}}
    assert not (settings.server.analytics_enabled or settings.cloud.enable_orchestration_telemetry)
    server.wait()
    assert flows.update("empty", "work").notes == ["empty holds no recordings just now"]
    assert len(flows.ingest("chbmit", "work", where).ingest.added) == 4
    assert flows.extract("work", where | {{"bank": "cheap.toml"}}).extract.windows_added == 40
    print(flows.evaluate("work", where | {{"selector": "none"}}).evaluation.n_windows, flush=True)
os._exit(0)  # Prefect would wait for the server that has gone
"""
    (tmp_path / "empty").mkdir()
    environment = os.environ | {"PREFECT_API_URL": ""}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "40\n", done.stderr
