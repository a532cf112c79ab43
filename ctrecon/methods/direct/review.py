"""How a direct inversion explains its data. It never met them again, so one slice is projected to see."""

from dataclasses import replace

import numpy as np

from ctrecon.methods.direct.filters import USUAL_FILTER, named_window
from ctrecon.methods.direct.inversion import inverted
from ctrecon.methods.fit import checked_views, compare
from ctrecon.methods.outcome import NO_SIGNAL, Outcome
from ctrecon.methods.profile import measure_profile
from ctrecon.methods.supervisor import Supervisor
from ctrecon.methods.task import Task
from geometry.beams import Beam
from geometry.reprojection import project_slices

_MOST_WORK = 1.3e8  # pixels times views; a wide slice has rays enough in fewer views


def reviewed(outcome: Outcome, task: Task, beam: Beam, sinogram: np.ndarray, picture: np.ndarray | None) -> Outcome:
    """With the residual, if it has a history, and with bands if the scan is so complete that it should be explained.

    Where the run made no whole picture of the slice, its plain inversion stands in.
    """
    task = replace(task, beam=beam, grid=replace(task.grid, depth=None, kept=range(1), region=None))
    levels, extent = measure_profile(task, sinogram.__getitem__)
    views = checked_views(beam)
    views = views[:, :: int(np.ceil(views.size * task.pixels / _MOST_WORK)) or 1]
    is_explicable = views.size and not task.missing_arc and not extent.margins[0]
    if not views.size or not (is_explicable or outcome.cycles):
        return outcome
    if picture is None or picture.shape != (task.grid.size,) * 2:
        picture = inverted(task, sinogram, named_window(USUAL_FILTER, task), Supervisor())
    measured = sinogram[views] / np.float32(levels.scale)
    sums = project_slices(picture[None], task.grid.pixel_size, beam[views.ravel()])
    sums = sums.reshape(measured.shape) / levels.scale
    weights = np.isfinite(measured) * levels.weights(sums)
    if is_explicable:
        outcome = outcome._replace(bands=compare(measured, sums, weights, levels))
    if not outcome.cycles:
        return outcome
    misfit, energy = (float(np.nansum(weights * part**2, dtype=float)) for part in (measured - sums, measured))
    cycle = outcome.cycles[0]._replace(misfit=misfit, energy=energy)
    return outcome._replace(cycles=[cycle], stop_reason=outcome.stop_reason if levels.peak else NO_SIGNAL)
