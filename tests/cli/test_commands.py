import json
import subprocess
import sys

import pytest

import eegflow
from eegflow.cli import app
from tests.small_corpus import write_small_corpus


@pytest.fixture
def run(cluster, capsys, monkeypatch, tmp_path):
    """Run a command in this process, and return its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app, "_log_to_stderr", lambda: None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["eegflow", *line.split()])
        with pytest.raises(SystemExit) as ending:
            app.main()
        return ending.value.code, *capsys.readouterr()

    write_small_corpus(tmp_path / "chbmit")
    return run


@pytest.mark.parametrize(
    "program", ["import eegflow", "from eegflow.cli import main; sys.argv[1:] = ['--help']; main()"]
)
def test_help_and_import_load_nothing_heavy(program):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    done = subprocess.run([sys.executable, "-c", report + program], capture_output=True, text=True, check=True)
    heavy = {"numba", "dask", "distributed", "xarray", "prefect", "pandas", "sklearn"}
    assert "eegflow" in done.stderr.split() and not heavy & set(done.stderr.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ingest nowhere work", "nowhere"),
        ("ingest chbmit work --corpus tuh", "corpus = 'tuh'"),
        ("ingest chbmit work --bogus", "--bogus"),
        ("ingest chbmit", "WORKSPACE"),
        ("extract chbmit", "is not a workspace"),
        ("extract work --length ten", "length = 'ten'"),
        ("extract work --config none.toml", "none.toml: No such file"),
        ("remove work", "name what to remove"),
        ("fly", "No such command"),
    ],
)
def test_wrong_usage_gets_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_a_skipped_file_gives_status_3_and_one_json_object(run, tmp_path):
    (tmp_path / "chbmit/chb01/chb01_03.edf").write_bytes(b"not an EDF file")
    status, out, _ = run("ingest chbmit work --json")
    result = json.loads(out)
    assert (status, result["n_recordings"]) == (3, 4) and result["skipped"][0]["file"].endswith("chb01_03.edf")


def test_flags_beat_a_commands_table_which_beats_the_top_level(run, tmp_path):
    config = tmp_path / "job.toml"
    config.write_text('name = "lab"\nlength = 4\nstep = 4\ncube = "mine"\nmontage = "FP1-F7"\n[extract]\nstep = 8\n')
    assert run("ingest chbmit work --config job.toml")[1].startswith("lab: 4 added")
    assert run("extract work --config job.toml --length 5 --subjects chb01,chb02")[0] == 0
    (cube,) = json.loads(run("info work --json")[1])["cubes"]
    assert (cube["name"], cube["settings"]["length"], cube["settings"]["step"]) == ("mine", 5, 8)
    assert run("remove work --config job.toml")[0] == 2 and "Cube mine: 8 × 1 × 127" in run("info work")[1]
    config.write_text("lenght = 4\n")
    assert "unknown key 'lenght'" in run("extract work --config job.toml")[2]


def test_verify_fails_on_damage(run, tmp_path):
    run("ingest chbmit work")
    next((tmp_path / "work/signals").glob("*/rate0/c/0/0")).unlink()
    assert [run(line)[0] for line in ("verify work", "verify work --repair", "compact work", "verify work")] == [
        1,
        0,
        0,
        0,
    ]


def test_the_version_and_no_command_at_all(run):
    assert run("--version")[:2] == (0, f"eegflow {eegflow.__version__}\n")
    assert run("")[0] == 2


def test_a_dry_run_and_a_removal_say_what_they_do(run, tmp_path):
    run("ingest chbmit work")
    assert "8 windows to compute in 4 recordings" in run("extract work --dry-run --montage FP1-F7")[1]
    assert not (tmp_path / "work/cubes").exists()
    assert "has no recording 'chb09_01'" in run("remove work --recording chb09_01")[2]
    assert run("remove work --subject chb01")[1].startswith("Removed 2 recordings")
    assert "stays stored until `eegflow compact`" in run("info work")[1]
    assert json.loads(run("compact work --json")[1])["signals_deleted"] == 2


def test_control_characters_in_names_do_not_reach_the_terminal(run, tmp_path):
    (tmp_path / "chbmit").rename(tmp_path / "a\x1b[2J[red]")
    assert run("ingest a\x1b[2J[red] work")[1].startswith(r"a\x1b[2J[red]: 4 added")


@pytest.mark.parametrize(
    "line", ["ingest {} work", "ingest chbmit {}", "ingest chbmit work --annotations {}", "info {}"]
)
@pytest.mark.parametrize("secret", ["hunter2", "hun/ter2"])
def test_a_url_with_credentials_is_refused_and_not_repeated(run, line, secret):
    status, _, err = run(line.format(f"s3://key:{secret}@bucket/place"))
    assert status == 2 and "credentials" in err and "ter2" not in err


def test_a_flag_also_beats_the_key_that_rules_it_out(run, tmp_path):
    (tmp_path / "job.toml").write_text('scheduler = "nokind://x"\ncron = "0 2 * * *"\n')
    assert run("ingest chbmit work --config job.toml --workers 0")[0] == 0
    assert "nowhere: no such file" in run("serve nowhere work --config job.toml --every 60")[2]
