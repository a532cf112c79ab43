PYTHON ?= python3

.PHONY: demo test lint bench

demo: .venv/installed
	.venv/bin/ctrecon demo --overwrite

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/run.py

.venv-test/installed: EXTRAS = [dev,cluster,formats,physics]
.venv-bench/installed: EXTRAS = [bench,cluster,physics]

%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --editable '.$(EXTRAS)'
	touch $@
