"""Time whole commands on a simulated beamline scan: a rock on 2048 columns, from 1800 views at 10⁴ photons."""

import re
from pathlib import Path

import h5py
import numpy as np
from measuring import command, distance, fft_seconds, table

import ctrecon
from phantoms.rock import rock

ROWS, PHOTONS, THREADS = 64, 1e4, 2
BEAM = ctrecon.ParallelBeam(angles_deg=np.arange(1800) / 10, cells=2048, pitch=2 / 2048)
ROCK = rock(1, half_height=0.05)


def save_scan(path, integrals, repeats=1, **storage):
    """Save line integrals [view, row, column] as noisy counts with flats and darks, in the Data Exchange layout.

    `repeats` makes the scan taller by mirroring its rows, with fresh noise.
    """
    generator, shape = np.random.default_rng(0), (repeats * ROWS, BEAM.cells)
    rows = np.concatenate([np.arange(ROWS)[:: (-1) ** turn] for turn in range(repeats)])
    with h5py.File(path, "w") as file:
        frames = file.create_dataset("exchange/data", (BEAM.views, *shape), "u2", **storage)
        for number, view in enumerate(integrals):
            counts = (PHOTONS * np.exp(-view))[rows]
            frames[number] = np.rint(counts + np.sqrt(counts) * generator.standard_normal(shape, np.float32))
        file["exchange/data_white"] = generator.poisson(PHOTONS, (100, *shape)).astype("u2")
        file["exchange/data_dark"], file["exchange/theta"] = np.zeros((2, *shape), "u2"), BEAM.angles_deg


def beamline():
    """Return the table of time, memory and error r for FBP and the default. r is that of two slices."""
    integrals, rows = ctrecon.simulate(ROCK, BEAM, rows=ROWS, rays_per_cell=1), []
    truth = ROCK.digitize(BEAM.cells, depth=2, samples=3)

    def measure(name, options="", slices=ROWS, tries=1):
        runs = []
        for _ in range(tries):
            Path("out.npy").unlink(missing_ok=True)
            line = f"reconstruct scan.h5 -o out.npy --pitch {BEAM.pitch} --threads {THREADS} --memory 3G {options}"
            runs.append((command(line), fft_seconds()))
        run, fft = sorted(runs, key=lambda pair: pair[0].seconds / pair[1])[tries // 2]
        number, unit = re.search(r"Estimated time: about (\d+) (s|min)", run.notes).groups()
        estimate = int(number) * (60 if unit == "min" else 1) / run.seconds
        r = distance(np.load("out.npy", mmap_mode="r")[ROWS // 2 - 1 : ROWS // 2 + 1], truth)
        cost = run.seconds * THREADS / slices / fft
        rows.append(
            [
                name,
                slices,
                f"{run.seconds:.1f}",
                f"**{cost:.1f}**",
                f"{run.megabytes:.0f}",
                f"{estimate:.2f}",
                f"{r:.4f}",
            ]
        )

    save_scan("scan.h5", integrals)
    measure("`--method fbp`", "--method fbp", tries=3)
    measure("defaults", tries=3)
    measure("`--detection`", "--detection", tries=3)
    measure("`--memory 800M`", "--memory 800M")
    save_scan("scan.h5", integrals, chunks=(1, ROWS, BEAM.cells), compression="gzip", compression_opts=1)
    measure("defaults, from gzip frames")
    save_scan("scan.h5", integrals, repeats=10)
    measure("`--method fbp`", "--method fbp", 10 * ROWS)
    measure("defaults", "", 10 * ROWS)
    return table(["", "slices", "s", "FFTs a slice", "MB", "estimate / time", "r"], rows)
