"""Helpers that score images, time calls and commands, and lay out tables."""

import contextlib
import json
import os
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import psutil


def distance(image, truth):
    """Return the error r: the sum of absolute differences from the truth, over the sum of its absolute values."""
    return float(np.abs(image - truth).sum() / np.abs(truth).sum())


def race(*calls, rounds=5):
    """Return the median seconds of each call. The calls take turns, so that a busy machine slows them alike."""
    seconds = np.empty((rounds, len(calls)))
    for turn, k in np.ndindex(seconds.shape):
        started = time.perf_counter()
        calls[k]()
        seconds[turn, k] = time.perf_counter() - started
    return np.median(seconds, axis=0)


def fft_seconds():
    """Return the unit of cost: the seconds of the fastest of nine FFTs of 2048² complex64 values, on one core."""
    from scipy import fft

    values, seconds = np.random.default_rng(0).random((2048, 2048)).astype(np.complex64), []
    for _ in range(9):
        copy, started = values.copy(), time.perf_counter()
        fft.fft2(copy, overwrite_x=True)
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def cycle_seconds(result):
    """Return the median seconds of a result's cycles. The first is left out, because it may include set-up."""
    return float(np.median([entry["seconds"] for entry in result.history[1:]]))


class Run(NamedTuple):
    """A finished command: its wall time, peak memory, JSON output (`facts`) and standard error (`notes`)."""

    seconds: float
    megabytes: float
    facts: dict
    notes: str


def command(line, **environment):
    """Run `ctrecon` with these arguments in a new process, and return its time, peak memory and output."""
    started, peak = time.perf_counter(), 0
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": os.environ | environment}
    process = psutil.Popen([sys.executable, "-m", "ctrecon", *line.split()], **pipes)
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)] if "--scheduler" in line else [process]
            peak = max(peak, sum(one.memory_info().rss for one in family))
        with contextlib.suppress(subprocess.TimeoutExpired):
            output, notes = process.communicate(timeout=0.02)
            break
    if process.returncode:
        raise RuntimeError(f"ctrecon {line} failed: {notes.decode()}")
    facts = json.loads(output) if "--json" in line else {}
    return Run(time.perf_counter() - started, peak / 1e6, facts, notes.decode())


def records_of(log):
    """Return the records in a file of JSON lines, or none if there is no such file."""
    return [json.loads(line) for line in log.read_text("utf-8").splitlines()] if log.exists() else []


def extend(log, seeds, measure):
    """Append to a file of JSON lines the record that `measure` gives for each of these seeds that it lacks."""
    for seed in sorted(set(seeds) - {record["seed"] for record in records_of(log)}):
        line = json.dumps(measure(seed), default=str)
        with log.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


def table(header, rows):
    """Return a Markdown table."""
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])
