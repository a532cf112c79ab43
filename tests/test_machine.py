"""The limits of containers and batch jobs, laid out as Linux shows them."""

import os
import subprocess
import sys

import pytest

from geometry import machine

GIGABYTE = 10**9


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/", {"memory.max": GIGABYTE, "cpu.max": "50000 100000"}),
        ("0::/", {"memory.max": "max", "memory.high": GIGABYTE, "cpu.max": "50000 100000"}),
        (
            "0::/slurm/job/step",
            {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": GIGABYTE, "slurm/cpu.max": "100000 100000"},
        ),
        (
            "4:memory:/slurm/job\n2:cpu,cpuacct:/unseen\n1:name=systemd:/",
            {
                "memory/slurm/job/memory.limit_in_bytes": GIGABYTE,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/cpu.cfs_quota_us": 100000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
        ),
    ],
)
def test_the_tightest_limit_above_us_counts(tmp_path, monkeypatch, memberships, files):
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == 64
    for name, text in (files | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine.free_memory() < GIGABYTE and machine.usable_cores() == 1


@pytest.mark.parametrize("granted", [{"MEM_PER_NODE": "900"}, {"MEM_PER_CPU": "900", "MEM_PER_NODE": "0"}])
def test_slurms_variables_count_without_a_control_group(monkeypatch, granted):
    for name, value in (granted | {"CPUS_PER_TASK": "1", "CPUS_ON_NODE": "64"}).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.free_memory() < GIGABYTE and machine.usable_cores() == 1


def test_the_tests_fail_if_the_data_that_are_named_are_missing(tmp_path):
    command = [sys.executable, "-m", "pytest", "--collect-only", __file__]
    done = subprocess.run(
        command, env=os.environ | {"CTRECON_TEST_DATA": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode != 0 and "CTRECON_TEST_DATA" in done.stderr
