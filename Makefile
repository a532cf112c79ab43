PYTHON ?= python3

.PHONY: demo test test-windows test-arm lint bench
.SECONDARY:

demo: .venv/installed
	.venv/bin/ctrecon demo --overwrite

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# These two need micromamba, and Debian's wine and wine64, or qemu-user and libc6-arm64-cross.
test-windows test-arm: test-%: .venv-test/installed .venv-%/emulated
	.venv-test/bin/python -m pytest -o pythonpath=tests tests/platforms/test_$*.py

.venv-%/emulated: pyproject.toml
	PYTHON=$(PYTHON) tests/platforms/install.sh $* .venv-$*
	touch $@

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
