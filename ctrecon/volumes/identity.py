"""What must be the same for a run to go on from another's finished work."""

from typing import Any

import numpy as np

from ctrecon.prepare.scan import Scan
from ctrecon.volumes.job import Job
from ctrecon.volumes.partial import checksum
from geometry.naming import beam_settings
from geometry.trajectories import VectorBeam


def identity_of(job: Job, scan: Scan) -> dict[str, Any]:
    """Under the names that a user would know, the likeliest causes of a difference first."""
    task, source, beam = job.task, job.source, job.task.beam
    held, stats = source.frames.array, [path.stat() for path in scan.files if path.is_file()]
    stamps = np.array([(stat.st_size, stat.st_mtime_ns) for stat in stats], np.int64)
    named = f"{scan.files[0].name}, " if scan.files else ""
    rows = (
        task.field.kept if task.is_volume else range(source.first_row, source.first_row + source.rows * source.bins[0])
    )
    inputs = {
        "the input": named + checksum(held if isinstance(held, np.ndarray) else stamps),
        "--bin": source.bins[1],
        "--slices": f"{rows.start}:{rows.stop}",
        "--rings": source.removes_stripes,
        "--align": source.shifts is not None,
        "--angles": checksum(beam.vectors if isinstance(beam, VectorBeam) else beam.angles_deg),
        "--truth": job.truth and job.truth.name,
        "--start": job.start and job.start.name,
        "--objective": task.wants_objective,
    }
    picture = {"size": task.field.size, "pixel_size": task.field.pixel_size, "depth": task.field.depth}
    settings = {"method": task.method.name} | task.method.given() | beam_settings(beam) | picture
    first_view = next(source.blocks(np.array([source.rows // 2])))[1][0]
    flags = {"--" + key.replace("_", "-"): str(value) for key, value in settings.items()}
    return inputs | flags | {"the corrected data (--dataset, --axes, --signal, --air)": checksum(first_view)}
