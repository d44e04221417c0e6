PYTHON ?= python3
UV := .tools/bin/uv
SYNC := $(UV) sync --frozen --inexact --compile-bytecode --python .tools/bin/python

.PHONY: install develop demo quick test histories coverage lowest check docs reference starter clean

install: .venv/.installed

develop: .venv/.developing

demo: install
	.venv/bin/eegflow demo

QUICK := $(addprefix tests/, test_package.py test_public_surface.py cli core scoring signals store \
	features/test_every_feature.py learn/test_pipeline.py steps/evaluate/test_protocols.py steps/ingest/test_ingest.py)

quick: check
	.venv/bin/pytest -q -x -n 2 --dist loadfile $(QUICK)

# Scores of processes import the package, and may not be allowed to cache its bytecode themselves.
test: develop
	.venv/bin/python -m compileall -q eegflow flows
	.venv/bin/pytest -q -n 2 --dist loadfile

# Random histories of a workspace, until 500 commands have been killed on disk and 500 on S3.
histories: develop
	EEGFLOW_KILLS=500 PATH="$$PATH:$(CURDIR)/.programs/bin" .venv/bin/pytest -q -n 2 -rP --show-capture=stdout tests/steps/test_histories.py

coverage: develop
	.venv/bin/pytest -q -n 2 --dist loadfile --cov

# The oldest version that pyproject.toml allows of each dependency, with the newest of what those need in turn.
lowest: | $(UV)
	$(UV) venv --quiet --clear --python .tools/bin/python .lowest
	$(UV) pip install --quiet --python .lowest --compile-bytecode --resolution lowest-direct --editable '.[slurm]'
	$(UV) pip install --quiet --python .lowest hypothesis pytest pytest-timeout
	.lowest/bin/eegflow demo .lowest/demo
	PATH="$$PATH:$(CURDIR)/.programs/bin" .lowest/bin/pytest -q -W ignore \
		tests/store/test_folder.py tests/store/test_lock.py tests/store/test_s3_quirks.py

check: develop
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# A broken link or anchor, or a page that the navigation lacks, fails the build.
docs: develop
	.venv/bin/sphinx-build --quiet --fresh-env --nitpicky --fail-on-warning -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

reference: develop
	.venv/bin/python -m tests.docs.reference

# From the public sets in EEGFLOW_TEST_DATA, in about five minutes.
starter: develop
	.venv/bin/python -m benchmarks.starter

clean:
	rm -rf build .venv .lowest .tools .programs eegflow-demo

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(SYNC) --no-dev
	touch $@

.venv/.developing: pyproject.toml uv.lock | $(UV)
	$(SYNC) --all-extras
	touch $@ .venv/.installed
