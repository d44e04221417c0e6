PYTHON ?= python3
UV := .tools/bin/uv
SYNC := $(UV) sync --frozen --inexact --compile-bytecode --python .tools/bin/python

.PHONY: install develop demo test check clean

install: .venv/.installed

develop: .venv/.developing

demo: install
	.venv/bin/eegflow demo

test: develop
	.venv/bin/pytest -q -n 2 --dist loadfile

check: develop
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv .tools .programs eegflow-demo

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(SYNC) --no-dev
	touch $@

.venv/.developing: pyproject.toml uv.lock | $(UV)
	$(SYNC) --all-extras
	touch $@ .venv/.installed
