"""Whatever was done to a workspace, it equals one built afresh. `make histories` runs this at length."""

import itertools
import os
import signal
from collections import Counter

import pandas as pd
import pytest

import eegflow
from eegflow.cluster.connect import connect
from eegflow.core.errors import UsageError
from eegflow.options.cluster import ClusterOptions
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from tests.small_corpus import write_small_corpus
from tests.steps.crashes import MANY_COMMITS, run_command
from tests.steps.histories import History

KILLS = int(os.environ.get("EEGFLOW_KILLS", "1"))  # at least, on disk and as many on S3
FIRST_SEED = int(os.environ.get("EEGFLOW_SEED", "0"))
STEPS = {"disk": 8, "s3": 1} if KILLS == 1 else {"disk": 25, "s3": 25}


@pytest.mark.timeout(300 + 20 * KILLS)
def test_any_history_equals_a_fresh_workspace(location, tmp_path, monkeypatch):
    for setting in MANY_COMMITS:
        monkeypatch.setattr(*setting)
    kills, on_s3 = Counter(), "://" in location
    with connect(ClusterOptions(workers=0)):
        for seed in itertools.count(2 * FIRST_SEED + on_s3, 2):
            history = History(seed, tmp_path / str(seed), f"{location}/{seed}")
            try:
                history.live(STEPS["s3" if on_s3 else "disk"])
            except Exception as error:
                error.add_note("\n".join([f"EEGFLOW_SEED={seed // 2}, after {kills.total()} kills", *history.log]))
                raise
            kills += history.kills
            print(f"seed {seed // 2}: {kills.total()} kills so far, {dict(kills)}")
            if kills.total() >= KILLS:
                break


@pytest.fixture
def work(tmp_path, cluster):
    eegflow.ingest(write_small_corpus(tmp_path / "chbmit", files=1, seconds=12), tmp_path / "work")
    return tmp_path / "work"


def test_a_kill_between_the_first_labels_and_their_spare_is_no_damage(work):
    table = pd.DataFrame({"subject": ["chb01"], "age": [7]})
    assert run_command("label", str(work), {"table": table}, "kill", 2)[0] == -signal.SIGKILL
    assert len(list(work.glob("labels*"))) == 1 and verify(work).faults == []


def test_no_repair_undoes_a_removal_that_was_killed_before_its_spare(work):
    assert run_command("remove", str(work), {"subject": ["chb01"]}, "kill", 3)[0] == -signal.SIGKILL
    assert (work / "catalog.parquet").read_bytes() != (work / "catalog.parquet.spare").read_bytes()
    with pytest.raises(UsageError, match="has no subject"):
        remove(work, subject=["chb01"])
    (work / "catalog.parquet").write_bytes(b"rubbish")
    assert verify(work, repair=True).ok
    assert eegflow.recordings(work).subject.tolist() == ["chb02"]
