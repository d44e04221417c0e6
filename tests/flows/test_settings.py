import os
import socket

import pytest
from markdown_it import MarkdownIt
from markupsafe import escape

from eegflow.core.errors import UsageError
from eegflow.flows.server import named_server

FILES = {
    "home/profiles.toml": 'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{}"\n',
    "pyproject.toml": '[tool.prefect]\napi.url = "{}"\n',
    "prefect.toml": '[api]\nurl = "{}"\n',
    ".env": "PREFECT_API_URL={}\n",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("PREFECT_") and os.environ[name] != "false"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "home").mkdir()
    return tmp_path


def test_each_file_of_prefects_names_a_server_and_the_variable_wins(folder, monkeypatch):
    """Nothing connects to these addresses."""
    assert named_server() is None
    for number, (name, text) in enumerate(FILES.items()):  # each outranks those before it
        (folder / name).write_text(text.format(api := f"http://127.0.0.1:9/{number}/api"))
        assert named_server().api == api
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert named_server() is None


def test_a_damaged_file_is_named(folder):
    (folder / "prefect.toml").write_text("[api")
    with pytest.raises(UsageError, match=r"prefect\.toml"):
        named_server()


def test_a_command_goes_to_the_server_of_the_profile(start, folder):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        api = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        (folder / "home/profiles.toml").write_text(FILES["home/profiles.toml"].format(api))
        program = start("run chbmit work", PREFECT_HOME=str(folder / "home"))
        assert program.ended() == 1
    assert f"{api} cannot be reached" in program.messages


@pytest.mark.parametrize(
    "name",
    ["lab/chb01_03", "<img src=x>", "![a](b)", "**a**", "_a_", "a`b", "``", "# a", "1. a", "=1+1", "../a", "&lt;"],
)
def test_a_name_stays_text_in_a_table_of_prefects_page(name):
    from eegflow.flows.artifacts import _as_text

    assert MarkdownIt().render(_as_text(name)) in (f"<p>{name}</p>\n", f"<p><code>{escape(name)}</code></p>\n")
