PYTHON ?= python3
UV := .tools/bin/uv

.PHONY: install demo test check clean

install: .venv/.installed

demo: install
	.venv/bin/eegflow demo

test: install
	.venv/bin/pytest -q -n 2 --dist loadfile

check: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv .tools .programs eegflow-demo

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(UV) sync --frozen --compile-bytecode --python .tools/bin/python
	touch $@
