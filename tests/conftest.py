import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=20, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder with `data/` and `reference/`."""
    folder = os.environ.get("CTRECON_TEST_DATA")
    if not folder or not Path(folder, "reference").is_dir():
        pytest.skip("CTRECON_TEST_DATA does not name the test data")
    return Path(folder).resolve()


class Command:
    """Runs `ctrecon` in this process, in a folder of its own."""

    def __init__(self, monkeypatch, capsys):
        self.monkeypatch, self.capsys = monkeypatch, capsys

    def __call__(self, line, *more):
        from ctrecon.cli.main import run

        self.monkeypatch.setattr(sys, "argv", ["ctrecon", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ending:
            run()
        return subprocess.CompletedProcess(line, ending.value.code, *self.capsys.readouterr())

    def json(self, line, *more):
        done = self(line, *more, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def refuses(self, line, *words):
        before = sorted(Path().rglob("*"))
        done = self(line)
        assert done.returncode == 2
        assert all(word in done.stderr for word in words), done.stderr
        assert not done.stdout and sorted(Path().rglob("*")) == before


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Command(monkeypatch, capsys)
