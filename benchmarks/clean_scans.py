"""Measure how often the automatic corrections and the centre search harm a scan that has no fault.

    python benchmarks/clean_scans.py 0:304 results.jsonl     # Seeds that the file has are skipped.
    python benchmarks/clean_scans.py summary results.jsonl

Each seed is one scan of an object from `clean_objects`. It is reconstructed twice: by default, with only the beam and
the angles told, and as the reference, with the true centre and no corrections. These scans are held out: choose no
constant of ctrecon by them.
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # It is read when NumPy is imported.

import numpy as np
from clean_objects import KINDS, extruded, line_integrals, mounted, true_slices
from measuring import distance, extend, records_of, table
from scipy.ndimage import gaussian_filter

import ctrecon

SEEDS = range(16 * len(KINDS))
BARS = (1.1, 1.5, 3)
# The beam, turn, columns and views of the large scans. Their seeds give eight kinds of objects, and two are blurred.
LARGE = {
    36: ("parallel", "half", 512, 450),
    73: ("parallel", "full", 512, 720),
    110: ("fan", "full", 512, 720),
    147: ("parallel", "half", 640, 600),
    184: ("parallel", "offset", 512, 1000),
    221: ("parallel", "half", 768, 600),
    258: ("parallel", "half", 512, 600),
    295: ("fan", "full", 512, 800),
}
LARGE_JOB = 1.1e10  # Pixels x views x rows: a tenth more than the default method gives to `art-tv`.
LARGE_SLICES = 3


class Conditions(NamedTuple):
    """What was scanned, and how. Lengths are in voxels, which are as wide as a detector pixel is at the axis."""

    seed: int
    kind: str
    beam: str
    turn: str
    views: int
    rows: int
    columns: int
    center: float
    source: float | None  # Its distance from the axis.
    size: int  # The diameter of the scanned circle.
    photons: int
    flats: int
    peak: float  # The largest line integral.
    blur: float  # The standard deviation of the scintillator's Gaussian.

    @property
    def degrees(self):
        """The angles of the views. A half turn of a divergent beam includes the fan angle."""
        arc = 180 if self.turn == "half" else 360
        if self.turn == "half" and self.source:
            arc += 2 + 2 * math.degrees(math.atan(self.columns / 2 / self.source))
        return np.linspace(0, arc, self.views, endpoint=False)


def _log_uniform(rng, low, high):
    return round(low * (high / low) ** rng.random())


def _small_layout(rng):
    """Draw the beam, turn, columns, views and rows of a small scan."""
    layouts = [("parallel", 1), ("parallel", 12), ("fan", 1), ("cone", 12)]
    beam, rows = layouts[rng.choice(4, p=[0.3, 0.2, 0.3, 0.2])]
    half = 0.45 if beam == "parallel" else 0.25
    turn = str(rng.choice(["half", "full", "offset"], p=[half, 0.85 - half, 0.15]))
    columns = int(rng.integers(64, 129 if rows == 1 else 68))
    return beam, turn, columns, _log_uniform(rng, 80 if beam == "cone" else 30, 400 if rows == 1 else 200), rows


def conditions_of(seed):
    """Draw the conditions of a seed's scan. The kinds take turns, and every fourth detector is blurred."""
    rng, is_large = np.random.default_rng([seed, 1]), seed in LARGE
    beam, turn, columns, views, rows = (*LARGE[seed], None) if is_large else _small_layout(rng)
    source = None if beam == "parallel" else round(columns * rng.uniform(2, 6))
    if turn == "offset":
        off = columns * rng.uniform(0.2, 0.35)
        field = columns / 2 + off
    else:
        off = rng.uniform(0, 4) * (rng.random() < 2 / 3)
        field = columns / 2 - off
    size = int(2 * (source * math.sin(math.atan(field / source)) if source else field))
    # A large scan is never starved, since many masked rays would give it to `art-tv`.
    peaks = (0.5, 3) if is_large else [(0.5, 3), (0.02, 0.1), (5, 9)][rng.choice(3, p=[0.9, 0.05, 0.05])]
    return Conditions(
        seed=seed,
        kind=KINDS[seed % len(KINDS)].__name__,
        beam=beam,
        turn=turn,
        views=views,
        rows=rows or math.ceil(LARGE_JOB / size**2 / views),
        columns=columns,
        center=round(float((columns - 1) / 2 + off * rng.choice([-1, 1])), 2),
        source=source,
        size=size,
        photons=_log_uniform(rng, 300 if is_large else 50, 1e6),
        flats=int(rng.choice([10, 200])),
        peak=round(rng.uniform(*peaks), 3),
        blur=round(rng.uniform(0.5, 1.2), 2) if seed % 4 == 3 else 0,
    )


def _frames(rng, expected, count, scan):
    """Return frames of Poisson counts. The scintillator spreads each photon after it has been counted."""
    frames = np.empty((count, scan.rows, scan.columns), np.uint32)
    for frame, mean in zip(frames, np.broadcast_to(expected, frames.shape), strict=True):
        counts = rng.poisson(mean)
        frame[:] = np.rint(gaussian_filter(counts, scan.blur, output=np.float32)) if scan.blur else counts
    return frames


def write_scan(scan, path):
    """Write the scan to an .npz file. Return the options that both runs get, and the true slices."""
    rng = np.random.default_rng([scan.seed, 2])
    solids, rows = mounted(KINDS[scan.seed % len(KINDS)], rng, scan.size / 2), scan.rows
    options = {"beam": scan.beam, "size": scan.size}
    if scan.source:
        options |= {"source_origin": scan.source, "source_detector": 3 * scan.source, "pitch": 3}
    if scan.seed in LARGE:  # One row is traced, and each row of the detector gets its own noise.
        solids, rows = extruded(solids), 1
        options["slices"] = slice(scan.rows // 2, scan.rows // 2 + LARGE_SLICES)
    integrals = line_integrals(solids, scan.degrees, rows, scan.columns, scan.center, scan.source, scan.beam == "cone")
    scale = scan.peak / integrals.max()
    projections = _frames(rng, scan.photons * np.exp(-scale * integrals), scan.views, scan)
    np.savez(path, projections=projections, flat=_frames(rng, scan.photons, scan.flats, scan), theta=scan.degrees)
    truth = scale * true_slices(solids, rows, scan.size)
    return options, truth.repeat(LARGE_SLICES, axis=0) if scan.seed in LARGE else truth


def _outcome(scan, path, truth, **options):
    """Reconstruct the scan, and return r within the scanned circle with what ctrecon did and said."""
    try:
        loaded = ctrecon.load(path, **options)
        result = ctrecon.reconstruct(loaded, threads=1)
    except ctrecon.InputError as error:
        return {"r": None, "fit": "refused", "warnings": [str(error)]}
    y, x = np.indices(truth.shape[1:]) - (scan.size - 1) / 2
    scanned = np.hypot(x, y) < scan.size / 2
    return {
        "r": distance(result.image.reshape(truth.shape)[:, scanned], truth[:, scanned]),
        "fit": result.fit,
        "center_error": round(loaded.center - scan.center, 3),
        **{key: result.settings.get(key) for key in ("method", "steps", "trials")},
        "warnings": list(result.warnings),
    }


def measure(seed):
    """Return the record of one seed: its conditions, and the outcomes of the default and of the reference."""
    scan, started = conditions_of(seed), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.npz"
        options, truth = write_scan(scan, path)
        default = _outcome(scan, path, truth, **options)
        reference = _outcome(scan, path, truth, **options, center=scan.center, repairs=False)
    seconds = round(time.process_time() - started, 2)
    return scan._asdict() | {"default": default, "reference": reference, "cpu_seconds": seconds}


def ratio(record):
    """Return the default's r over the reference's. It is infinite if either run was refused, so that it counts."""
    ours, reference = record["default"]["r"], record["reference"]["r"]
    return math.inf if ours is None or reference is None else ours / reference


def counts(records):
    """Return the table of how many scans are over each bar: of all, of the blurred and of the large ones."""
    groups = {
        "all": records,
        "blurred detector": [record for record in records if record["blur"]],
        "512 columns or more": [record for record in records if record["seed"] in LARGE],
    }
    rows = []
    for name, group in groups.items():
        if group:
            over = [sum(ratio(record) > bar for record in group) for bar in BARS]
            unwarned = sum(ratio(record) > 1.5 and record["default"]["fit"] == "good" for record in group)
            blamed = sum("--refine" in " ".join(record["default"]["warnings"]) for record in group)
            shares = [f"{count} ({count / len(group):.1%})" for count in (*over, unwarned, blamed)]
            rows.append([name, len(group), *shares, f"{max(map(ratio, group)):.2f}"])
    others = ["over 1.5 and called good", "geometry blamed", "worst case"]
    return table(["scans", "count", *(f"over {bar}" for bar in BARS), *others], rows)


def clean_scans():
    """Run every seed, and return the manual's table."""
    return counts([measure(seed) for seed in SEEDS])


def summary(records):
    """Return the table of counts, and a line for each scan over the lowest bar, the worst first."""
    lines = [counts(records), ""]
    for record in sorted((record for record in records if ratio(record) > BARS[0]), key=ratio, reverse=True):
        default, reference = record["default"], record["reference"]
        scan = "seed {seed}, {kind}, {beam}, {turn} turn, {views} x {rows} x {columns}, {photons} photons, blur {blur}"
        if math.isinf(ratio(record)):
            found = "refused: " + (default if default["r"] is None else reference)["warnings"][0]
        else:
            steps = ", ".join(step["step"] for step in default["steps"] or ()) or "none"
            found = f"r {default['r']:.4f} against {reference['r']:.4f}, fit {default['fit']}, "
            found += f"centre off by {default['center_error']}, steps: {steps}"
        lines.append(f"{ratio(record):.2f}  {scan.format(**record)}: {found}")
    return "\n".join(lines)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["summary", name] if Path(name).is_file():
            print(summary(records_of(Path(name))))
        case ["summary", name]:
            sys.exit(f"There is no file {name}. Run some seeds first, with 0:{len(SEEDS)} in place of summary.")
        case [span, name] if span.count(":") == 1 and all(end.isdigit() for end in span.split(":")):
            extend(Path(name), range(*map(int, span.split(":"))), measure)
        case _:
            sys.exit(__doc__)
