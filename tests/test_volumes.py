"""Stacks, memory budgets, resuming and clusters. The runs that are killed are real processes."""

import contextlib
import gc
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from scenes import BALLS, LOPSIDED, beam_of, distance, wait_for

import ctrecon
from ctrecon.io import hdf5_arrays
from ctrecon.methods.iterative import saved_state
from ctrecon.methods.iterative.solver import Solver
from ctrecon.run import cluster, paging

CTRECON = [sys.executable, "-m", "ctrecon"]
LONG_RUN = "reconstruct stack.npy --angles 0:180 --center 27.5 --cycles 60 --threads 1 -o out.h5"


def stack_of(beam, rows):
    """Slices that all differ, some of them empty."""
    gains = np.where(np.arange(rows) % 7 == 5, 0, np.linspace(0.5, 1.5, rows))[:, None]
    data = ctrecon.simulate(LOPSIDED, beam)[:, None] * gains
    return (data + np.random.default_rng(0).normal(0, 0.01, data.shape)).astype(np.float32)


@pytest.mark.parametrize(("kind", "views"), [("parallel", 30), ("flat", 20), ("arc", 90)])
@pytest.mark.parametrize("rows", [1, 2, 17, 64])
@pytest.mark.parametrize("options", [{"tv_weight": 0.05}, {"method": "art"}])
def test_a_slice_of_a_stack_equals_that_slice_alone(kind, views, rows, options):
    beam = beam_of(kind, 32, views)
    data = stack_of(beam, rows)
    volume = ctrecon.reconstruct(data, beam, cycles=4, threads=3, **options).image.reshape(rows, 40, 40)
    for row in {0, min(5, rows - 1), rows - 1}:
        alone = ctrecon.reconstruct(data[:, row], beam, cycles=4, threads=1, **options).image
        assert np.abs(volume[row] - alone).max() < 1e-5


def test_a_volume_has_one_weight_and_one_cycle_count():
    beam = beam_of("parallel", 32, 30)
    data, truth = stack_of(beam, 20), np.ones((20, 40, 40))
    result = ctrecon.reconstruct(data, beam, method="art-tv", truth=truth)
    again = ctrecon.reconstruct(data, beam, tv_weight=result.settings["tv_weight"], cycles=result.cycles, memory="240M")
    assert np.array_equal(result.image, again.image) and result.stop_reason == "converged"
    assert result.history[-1]["nmad"] == pytest.approx(distance(result.image, truth), rel=1e-4)


@pytest.mark.parametrize("method", ["art-tv", "sart", "strings"])
def test_finished_slices_are_freed_without_the_collector(method):
    beam = beam_of("parallel", 32, 30)
    gc.collect()
    gc.disable()
    try:
        ctrecon.reconstruct(stack_of(beam, 3), beam, method=method)
        assert not [thing for thing in gc.get_objects() if type(thing) is Solver]
    finally:
        gc.enable()


@pytest.mark.parametrize(("refine", "most"), [("none", 2), (None, 4)])  # The test of the geometry reads two samples.
def test_compressed_frames_are_decoded_a_bounded_number_of_times(tmp_path, monkeypatch, refine, most):
    data = stack_of(beam_of("parallel", 32, 30), 200)
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file.create_dataset("frames", data=data, chunks=(1, 200, 40), compression="gzip")
    scan = ctrecon.load(tmp_path / "frames.h5", angles="0:180", center=19.5, air=0, refine=refine)
    read, views = hdf5_arrays.Hdf5Array.__getitem__, []
    monkeypatch.setattr(
        hdf5_arrays.Hdf5Array, "__getitem__", lambda self, index: views.extend(range(30)[index[0]]) or read(self, index)
    )
    volume = ctrecon.reconstruct(scan, method="fbp", output=tmp_path / "out.npy").image
    assert np.bincount(views).max() <= most
    assert np.array_equal(volume, ctrecon.reconstruct(data, scan.geometry, method="fbp").image)


def test_an_input_larger_than_the_budget_stays_within_it(cli):
    row = ctrecon.simulate(LOPSIDED, beam_of("parallel", 248, 360))
    with open("big.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (360, 1000, 256)})
        for view in row:
            file.write(np.tile(view, 1000))
    line = "reconstruct big.npy --angles 0:180 --size 32 --pixel-size 8 --cycles 2 --memory 330M --overwrite -o out.npy"
    cli.json(line, "--slices", "0:2")  # the compiler's own memory is outside the budget
    peak, process = 0, psutil.Popen([*CTRECON, *line.split()])
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0 and peak < 330e6 and np.load("out.npy").shape == (1000, 32, 32)
    cli.refuses(line.replace("330M", "50M"), "--memory")


def finished_slabs():
    return {path: path.stat().st_mtime_ns for path in Path("out.h5.partial").glob("slab-*")}


def image_of(path):
    with h5py.File(path) as file:
        return file["image"][:]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_without_redoing_slabs(cli, monkeypatch, stop):
    np.save("stack.npy", stack_of(beam_of("parallel"), 32))
    process = subprocess.Popen([*CTRECON, *LONG_RUN.split()], stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(finished_slabs()) >= 2)
    process.send_signal(stop)
    said = process.communicate()[1]
    assert stop == signal.SIGKILL or ("--resume" in said and "Traceback" not in said)
    before = finished_slabs()
    assert not Path("out.h5").exists() and len(before) < 16
    cli.refuses(LONG_RUN, "--resume")
    cli.refuses(LONG_RUN.replace("60", "61") + " --resume", "--cycles was 60 and is now 61")
    cli.refuses(LONG_RUN.replace("27.5", "27") + " --resume", "--center")
    with monkeypatch.context() as patch:  # the disk fills up while the output is put together
        patch.setattr(h5py.Group, "create_dataset", lambda *_, **__: (_ for _ in ()).throw(OSError(28, "full")))
        failed = cli(LONG_RUN, "--resume")
    assert failed.returncode == 2 and "No space" in failed.stderr and not Path("out.h5").exists()
    assert before.items() < finished_slabs().items()
    cli.json(LONG_RUN, "--resume")
    cli.json(LONG_RUN.replace("out.h5", "straight.h5"))
    assert np.array_equal(image_of("out.h5"), image_of("straight.h5")) and not Path("out.h5.partial").exists()


def interrupted(after):
    def progress(fraction, note):
        if fraction >= after:
            raise KeyboardInterrupt

    return progress


def test_resuming_with_another_input_is_refused(tmp_path):
    beam, path = beam_of("parallel"), tmp_path / "stack.npy"
    np.save(path, data := stack_of(beam, 8))
    with pytest.raises(KeyboardInterrupt):
        ctrecon.reconstruct(ctrecon.load(path, angles="0:180"), output=tmp_path / "out.h5", progress=interrupted(0.3))
    data[7, 7, 7] += 1
    np.save(path, data)
    with pytest.raises(ctrecon.InputError, match="the input was"):
        ctrecon.reconstruct(ctrecon.load(path, angles="0:180"), output=tmp_path / "out.h5", resume=True)


def test_a_cone_scan_streams_its_views_and_resumes_from_its_last_cycle(tmp_path, monkeypatch):
    beam = beam_of("cone", 16, 20)
    data, notes = ctrecon.simulate(BALLS, beam, photons=1e4), []
    straight = ctrecon.reconstruct(data, beam, cycles=6)
    monkeypatch.setattr(paging, "_BYTES_AT_ONCE", 10_000)
    monkeypatch.setattr(saved_state, "_RAYS_AT_ONCE", 2_500)
    run = {"cycles": 6, "output": tmp_path / "out.npy", "memory": "340M"}
    with pytest.raises(KeyboardInterrupt):
        ctrecon.reconstruct(data, beam, progress=interrupted(0.5), **run)
    assert (tmp_path / "out.npy.partial/duals").exists()
    resumed = ctrecon.reconstruct(data, beam, resume=True, progress=lambda _, note: notes.append(note), **run)
    assert "Resuming after cycle 3." in notes and np.array_equal(resumed.image, straight.image)


def test_a_cluster_gives_the_local_result_also_when_a_worker_is_killed(cli, dask_cluster):
    address, workers = dask_cluster
    beam = beam_of("cone", 16, 20)
    data = ctrecon.simulate(BALLS, beam)
    shared = ctrecon.reconstruct(data, beam, cycles=3, scheduler=address, output="cone.npy")
    assert distance(shared.image, ctrecon.reconstruct(data, beam, cycles=3, strings=4).image) < 1e-6

    flat = beam_of("parallel", 32, 60)
    tall = np.repeat(stack_of(flat, 5), 16, axis=1)
    for name, scan in (("wave", (tall, flat)), ("slabs", (data, beam))):
        options = {"method": "fbp-tv", **({"slice_coupling": "on"} if name == "wave" else {})}
        shared = ctrecon.reconstruct(*scan, scheduler=address, output=f"{name}.npy", **options)
        assert distance(shared.image, ctrecon.reconstruct(*scan, **options).image) < 1e-5

    np.save("stack.npy", stack_of(beam_of("parallel"), 32))
    process = subprocess.Popen([*CTRECON, *LONG_RUN.split(), "--scheduler", address])
    wait_for(lambda: len(finished_slabs()) >= 2)
    os.kill(workers[0].pid, signal.SIGKILL)
    assert process.wait(120) == 0
    cli.json(LONG_RUN.replace("out.h5", "local.h5"))
    assert np.array_equal(image_of("out.h5"), image_of("local.h5"))


def test_a_run_whose_last_worker_dies_says_so_and_ends(cli, dask_cluster, monkeypatch):
    (address, workers), beam, notes = dask_cluster, beam_of("parallel"), []
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 1)

    def progress(fraction, note):
        notes.append(note)
        for worker in workers if fraction > 0.2 else ():
            worker.kill()

    with pytest.raises(ctrecon.InputError, match="no workers"):
        ctrecon.reconstruct(stack_of(beam, 32), beam, cycles=60, scheduler=address, output="out.h5", progress=progress)
    assert "Waiting up to 1 s for a worker to join." in notes and finished_slabs()


def test_an_unreachable_scheduler_is_named(cli):
    np.save("stack.npy", stack_of(beam_of("parallel"), 2))
    with socket.socket() as deaf:  # bound and not listening, so nobody else can answer there
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        cli.refuses(f"{LONG_RUN} --scheduler {address}", "Cannot reach", address)
