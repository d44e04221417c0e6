import shlex

import pytest
import typer

from eegflow.cli.app import build_app
from eegflow.cli.command import _KEYS
from eegflow.cli.config import read_config

COMMANDS = typer.main.get_command(build_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_a_help_page_has_few_options_first_and_examples_that_parse(name):
    command = COMMANDS[name]
    assert command.examples
    for example in command.examples:
        program, named, *arguments = shlex.split(example)
        assert (program, named) == ("eegflow", name)
        command.make_context(name, arguments)
    context = typer.Context(command)
    assert len(command.sections(context)["Options"]) <= 7
    assert command.examples[0] in command.get_help(context).partition("More options:")[0].partition("Examples:")[2]


@pytest.mark.parametrize("text", ['from = "starter"', '[train]\nfrom = "starter"', 'from_ = "starter"'])
def test_the_key_of_from_is_spelt_as_its_flag(text, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    assert read_config(tmp_path / "c.toml", "train", _KEYS) == {"from_": "starter"}
