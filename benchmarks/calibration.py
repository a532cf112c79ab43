"""Measure what faults of the geometry cost, whether a run names them, and how well `--refine all` undoes them.

    python benchmarks/calibration.py 0:114 results.jsonl     # Seeds that the file has are skipped.
    python benchmarks/calibration.py summary results.jsonl

The objects are those of `clean_objects`, and their rays are traced without ctrecon. Choose no constant of ctrecon
by them.
"""

import math
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # It is read when NumPy is imported.

import numpy as np
from clean_objects import KINDS, along_rays, mounted, true_slices
from measuring import command, distance, extend, records_of, table

import ctrecon

SEEDS = range(6 * len(KINDS))
# The least and the greatest strength of each fault: a fraction, degrees, or detector pixels. Either sign is drawn.
STRENGTHS = {
    "center": (0.3, 1.5),
    "tilt": (0.7, 2),
    "arc": (0.005, 0.03),
    "distance": (0.1, 0.3),
    "out-of-plane": (2, 5),
    "slant": (3, 8),
    "rise": (1.5, 4),
    "sway": (1, 3),
}
ROWS, END_SLICES = 24, 4  # Slices at the ends are not scored, since a tilt or a drift takes them off the detector.
HARMFUL, GOOD_ENOUGH = 1.3, {0: 1.02, 1: 1.2, 3: 1.3}  # The last is by the number of faults.


class Conditions(NamedTuple):
    """What the scan's file and options state, and the `faults` by which the true geometry differs."""

    seed: int
    kind: str
    beam: str
    turn: str
    views: int
    rows: int
    columns: int
    center: float
    source: float | None
    size: int
    photons: int
    faults: dict

    @property
    def arc(self):
        fan = 2 + 2 * math.degrees(math.atan(self.columns / 2 / self.source)) if self.source else 0
        return 180 + fan if self.turn == "half" else 360


def conditions_of(seed):
    """Draw a scan. One in six has no fault, and one in six has three."""
    rng = np.random.default_rng([seed, 3])
    beam, rows = [("parallel", 1), ("fan", 1), ("parallel", ROWS), ("cone", ROWS)][rng.integers(4)]
    turn, columns = str(rng.choice(["half", "full", "offset"], p=[0.35, 0.5, 0.15])), 128 if rows == 1 else 64
    source = None if beam == "parallel" else round(columns * rng.uniform(1.8, 4))
    off = columns * rng.uniform(0.2, 0.3) if turn == "offset" else rng.uniform(0, 3)
    field = columns / 2 + (off if turn == "offset" else -off)
    possible = ["arc", *["center"] * (rows == 1), *["sway"] * (turn != "half")]
    possible += ["tilt", "out-of-plane", "rise"] * (rows > 1) + ["distance", "slant"] * (source is not None)
    count = {0: 0, 5: 3 if len(possible) >= 3 else 1}.get(seed // len(KINDS) % 6, 1)
    names = map(str, rng.choice(possible, count, replace=False))
    return Conditions(
        seed=seed,
        kind=KINDS[seed % len(KINDS)].__name__,
        beam=beam,
        turn=turn,
        views=int(columns * rng.uniform(0.9, 1.5) * (1 if turn == "half" else 1.6)),
        rows=rows,
        columns=columns,
        center=round(float((columns - 1) / 2 + off * rng.choice([-1, 1])), 2),
        source=source,
        size=int(2 * (source * math.sin(math.atan(field / source)) if source else field)),
        photons=round(10 ** rng.uniform(3.3, 5)),
        faults={name: round(float(rng.choice([-1, 1]) * rng.uniform(*STRENGTHS[name])), 3) for name in names},
    )


def _true_integrals(scan, solids, degrees):
    """Return `[view, row, col]` under the true geometry. Each value is the mean of four rays."""
    fault, up = dict.fromkeys(STRENGTHS, 0.0) | scan.faults, 2 if scan.rows > 1 else 1
    time, along = np.linspace(-0.5, 0.5, scan.views)[:, None, None], 4 // up
    v = ((np.arange(scan.rows * up) + 0.5) / up - scan.rows / 2)[:, None] - fault["rise"] * time
    u = (np.arange(scan.columns * along) + 0.5) / along - 0.5 - scan.center - fault["center"] - fault["sway"] * time
    tilt, climb, slant = np.radians([fault["tilt"], fault["out-of-plane"], fault["slant"]])
    u, v = np.cos(tilt) * u - np.sin(tilt) * v, np.sin(tilt) * u + np.cos(tilt) * v
    # Each vector is (across, ahead, up) of a scanner whose axis is upright.
    point, way = (u * np.cos(slant), u * np.sin(slant), v), (0 * u, 1 + 0 * u, 0 * u)
    if scan.source:
        way = (point[0], point[1] + scan.source * (1 + fault["distance"]), v * (scan.beam == "cone"))
    facing = np.exp(1j * np.radians(degrees + fault["arc"] * (degrees - degrees.mean())))[:, None, None]

    def in_object(across, ahead, upward):
        raised = (ahead + 1j * upward) * np.exp(1j * climb)
        return (across + 1j * raised.real) * facing, raised.imag

    sums = along_rays(solids, *in_object(*point), *in_object(*way))
    return sums.reshape(scan.views, scan.rows, up, scan.columns, along).mean(axis=(2, 4))


def _true_options(scan):
    """Return the options that state the true geometry."""
    fault = dict.fromkeys(STRENGTHS, 0.0) | scan.faults
    stating = {
        "arc": {"arc": scan.arc * (1 + fault["arc"])},
        "distance": {"distance": (scan.source or 0) * (1 + fault["distance"])},
        "out-of-plane": {"out_of_plane_deg": fault["out-of-plane"]},
        "slant": {"slant_deg": fault["slant"]},
    } | {name: {"drift": (fault["rise"], fault["sway"])} for name in ("rise", "sway")}
    options = {"center": scan.center + fault["center"], "tilt_deg": fault["tilt"], "refine": "none"}
    return options | {key: value for name in scan.faults for key, value in stating.get(name, {}).items()}


def measure(seed):
    """Return a seed's conditions, with its outcomes under the true geometry, as stated, and refined."""
    scan, rng = conditions_of(seed), np.random.default_rng([seed, 4])
    solids, degrees = (
        mounted(KINDS[seed % len(KINDS)], rng, scan.size / 2),
        np.arange(scan.views) * scan.arc / scan.views,
    )
    integrals = _true_integrals(scan, solids, degrees)
    scale = rng.uniform(0.7, 2.5) / integrals.max()
    truth, scored = scale * true_slices(solids, scan.rows, scan.size), slice(END_SLICES, -END_SLICES)
    y, x = np.indices(truth.shape[1:]) - (scan.size - 1) / 2
    region = (scored if scan.rows > 1 else slice(None), np.hypot(x, y) < scan.size / 2)
    options = {"beam": scan.beam, "size": scan.size, "flat": scan.photons}
    options |= {"source_origin": scan.source, "source_detector": scan.source} if scan.source else {}
    options |= {"center": scan.center} if "center" in scan.faults else {}
    record = scan._asdict()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.npz"
        np.savez(path, projections=rng.poisson(scan.photons * np.exp(-scale * integrals)), theta=degrees)
        for name, more in {"true": _true_options(scan), "stated": {}, "refined": {"refine": "all"}}.items():
            loaded = ctrecon.load(path, **options | more)
            result = ctrecon.reconstruct(loaded, threads=1, method="auto" if scan.rows == 1 else "fbp-tv")
            r = distance(result.image.reshape(truth.shape)[region], truth[region])
            changed = {name: one["value"] for name, one in loaded.refined.items() if one["changed"]}
            record[name] = {"r": r, "fit": result.fit, "warnings": list(result.warnings), "changed": changed}
    return record


def ratio(record, run):
    return record[run]["r"] / record["true"]["r"]


def is_named(record):
    """Return whether the unrefined run's warnings advise refining, or stating, one of the true faults."""
    said = " ".join(record["stated"]["warnings"])
    advised = {*",".join(re.findall(r"--refine ([a-z,-]+)", said)).split(","), *re.findall(r"--(center|tilt)", said)}
    return any({"rise": "drift", "sway": "drift"}.get(name, name) in advised for name in record["faults"])


def counts(records):
    """Return the table with a line for each fault alone, for three together, and for none."""
    groups = {name: [one for one in records if list(one["faults"]) == [name]] for name in STRENGTHS}
    groups |= {name: [one for one in records if len(one["faults"]) == n] for name, n in (("three", 3), ("none", 0))}
    rows = []
    for name, group in ((name, group) for name, group in groups.items() if group):
        stated, refined = ([ratio(one, run) for one in group] for run in ("stated", "refined"))
        if name == "none":  # Refining is charged with its own cost only.
            refined = np.divide(refined, stated)
        harmful = [one for one in group if one["faults"] and ratio(one, "stated") > HARMFUL]
        misses = sum(value > GOOD_ENOUGH[len(group[0]["faults"])] for value in refined)
        spans = [f"{np.median(values):.2f}, {max(values):.2f}" for values in (stated, refined)]
        rows.append([name, len(group), spans[0], f"{sum(map(is_named, harmful))} of {len(harmful)}", spans[1], misses])
    header = ["fault", "scans", "as stated: median, worst", f"named, of those over {HARMFUL}", "refined: median, worst"]
    return table([*header, "refined, over the bar"], rows)


def geometry_faults():
    """Run every seed, and return the manual's table."""
    return counts([measure(seed) for seed in SEEDS])


def walnut_geometry():
    """Return what `--refine all` finds in the measured walnut, as its file states it and with spoiled values."""
    from quality_cases import TEST_DATA

    path = TEST_DATA / "data/walnut-cone/walnut_cone.npz"
    own = ctrecon.load(path, refine="all").refined
    runs = {"as in the file": own}
    for far, long in ((1.2, 1), (0.8, 1), (1, 1.01), (1, 0.99), (1.2, 0.99)):
        spoiled = {"distance": far * own["distance"]["stated"], "arc": long * own["arc"]["stated"]}
        runs[f"distance x {far}, arc x {long}"] = ctrecon.load(path, refine="all", **spoiled).refined

    def cell(one):
        return f"{one['value']:g} ± {one['uncertainty']:g}" if one["determined"] else f"{one['value']:g}, undetermined"

    rows = [[name, cell(found["distance"]), cell(found["arc"])] for name, found in runs.items()]
    return table(["stated", "distance, mm", "arc, degrees"], rows)


def refine_cost():
    """Return the times of the 512³ cone scan without the check of its geometry, with it, and refined."""
    from lab_cone import THREADS, beam_for, save_scan

    scan, rows = f"{save_scan('scan.h5', beam_for(512, 720))} --memory 700M --threads {THREADS}", []
    faulty = "--arc 364 --distance 4.8 --slant-deg 1"
    for more in ("", "--refine none", "--refine all", f"--refine all {faulty}"):
        run = command(f"reconstruct {scan} -o out.npy --overwrite --json {more}")
        rows.append([f"`{more}`" if more else "defaults", run.seconds, f"{run.megabytes:.0f}", run.facts["fit"]])
    rows = [[name, f"{seconds:.0f}", f"{seconds / rows[0][1]:.2f}", *others] for name, seconds, *others in rows]
    return table(["512³ from 720 views", "s", "over the defaults", "MB", "fit"], rows)


def summary(records):
    """Return the table, and a line for each scan that misses a bar."""
    lines = [counts(records), ""]
    for one in records:
        stated, refined = ratio(one, "stated"), ratio(one, "refined")
        is_unnamed = one["faults"] and stated > HARMFUL and not is_named(one)
        if is_unnamed or refined / (1 if one["faults"] else stated) > GOOD_ENOUGH[len(one["faults"])]:
            scan = "seed {seed}, {kind}, {beam}, {turn} turn, {rows} rows, {photons} photons, {faults}".format(**one)
            found = f"{stated:.2f} as stated ({one['stated']['fit']}{', unnamed' * bool(is_unnamed)})"
            lines.append(f"{scan}: {found}, {refined:.2f} refined to {one['refined']['changed']}")
    return "\n".join(lines)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["summary", name] if Path(name).is_file():
            print(summary(records_of(Path(name))))
        case [span, name] if re.fullmatch(r"\d+:\d+", span):
            extend(Path(name), range(*map(int, span.split(":"))), measure)
        case _:
            sys.exit(__doc__)
