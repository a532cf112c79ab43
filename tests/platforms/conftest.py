"""Run ctrecon on an emulated platform. `make test-windows` and `make test-arm` install what these tests need."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


class Platform:
    """A Python that runs this clone's `ctrecon` in the current folder."""

    def __init__(self, python, **environment):
        self.python, self.environment = python, os.environ | environment

    def start(self, *words):
        """Start Python with these arguments. Wine's needs pipes for all three of its standard streams."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen([*self.python, *words], env=self.environment, text=True, errors="replace", **pipes)

    def __call__(self, line, *more):
        process = self.start("-m", "ctrecon", *line.split(), *more)
        stdout, stderr = process.communicate()
        return subprocess.CompletedProcess(line, process.returncode, stdout, stderr)


def _in_wine(path):
    return "Z:" + str(path).replace("/", "\\")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def native():
    return Platform([sys.executable])


@pytest.fixture(scope="session")
def windows():
    home = ROOT / ".venv-windows"
    return Platform(
        ["wine", home / "python.exe"],
        WINEPREFIX=str(home / "wine"),
        WINEDEBUG="-all",
        WINEDLLOVERRIDES="mscoree,mshtml=;ucrtbase=n,b",
        WINEPATH=f"{_in_wine(home)};{_in_wine(home / 'Library/bin')}",
        PYTHONPATH=_in_wine(ROOT),
        NUMBA_CACHE_DIR=_in_wine(home / "kernels"),
    )


@pytest.fixture(scope="session")
def arm():
    home = ROOT / ".venv-arm"
    return Platform(
        ["qemu-aarch64", "-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu", home / "bin/python3.11"],
        PYTHONPATH=f"{home / 'site'}:{ROOT}",
        NUMBA_CACHE_DIR=str(home / "kernels"),
    )
