import pytest

from tests.flows.program import CHEAP_BANK, Program
from tests.small_corpus import write_small_corpus


@pytest.fixture
def start(tmp_path):
    """Starts the program in a folder that holds a small corpus, `chbmit`, and a bank, `cheap.toml`."""
    write_small_corpus(tmp_path / "chbmit")
    (tmp_path / "cheap.toml").write_text(CHEAP_BANK)
    programs = []

    def start(line, **variables):
        programs.append(Program(tmp_path, line, **variables))
        return programs[-1]

    yield start
    for program in programs:
        program.kill()
