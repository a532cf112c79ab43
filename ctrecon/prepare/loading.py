"""Load a scan. Options override what the file states, and the file overrides what is estimated from the data."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.io.arrays import check_numeric
from ctrecon.io.frames import Frames
from ctrecon.io.inputs import noting_inputs
from ctrecon.messages import Messages
from ctrecon.prepare.beam_and_grid import stated_grid, with_climbing_rays
from ctrecon.prepare.context import AxisIsHorizontal, PreprocessingContext, Rulings
from ctrecon.prepare.estimate.samples import spread_views
from ctrecon.prepare.estimate.signal import is_plainly_counts
from ctrecon.prepare.first_context import first_context, parse_slices
from ctrecon.prepare.handedness import orientation_of
from ctrecon.prepare.opening import Opened, open_inputs
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.scan import Scan
from ctrecon.prepare.steps.table import choose_steps
from ctrecon.prepare.steps.unusable import MaskUnusable
from geometry.beams import ParallelBeam
from geometry.checks import InputError
from geometry.sampling import sample_rows
from geometry.trajectories import Geometry, VolumeBeam

Prove = Callable[[Callable[[Rulings], PreprocessingContext]], PreprocessingContext]


def unproven(choose: Callable[[Rulings], PreprocessingContext]) -> PreprocessingContext:
    """Return the context with every proposed step, for a caller that has no use for the judge."""
    return choose(Rulings())


class _Chooser:
    """Chooses the steps of one scan, as often as the judge asks, without reading the same rows again."""

    def __init__(self, opened: Opened, options: dict[str, Any]) -> None:
        self._opened, self._options = opened, options
        self._found_deg: float | None = None
        self._earlier: PreprocessingContext | None = None

    def __call__(self, rulings: Rulings) -> PreprocessingContext:
        """Return the context with all steps chosen. Start again, once, if the axis turns out to be horizontal."""
        ruled = {name: getattr(rulings, name) or self._options[name] for name in ("signal", "axes")}
        opened, found_deg = self._opened, self._found_deg
        if rulings.geometry is not None:
            opened = opened._replace(asked=opened.asked.overridden_by(rulings.geometry))
            found_deg = found_deg if rulings.geometry.tilt_deg is None else None
        context = first_context(opened, self._options | ruled, found_deg)
        context.grid = stated_grid(self._opened.recording.geometry, self._opened.asked, context.binning.cols)
        context.options, context.rulings = self._options, rulings
        if self._earlier is not None:
            context.reuse_reading(self._earlier)
        try:
            choose_steps(context, self._options)
        except AxisIsHorizontal as axis:
            if self._found_deg is not None or isinstance(context.beam, VolumeBeam):
                raise InputError(
                    "The alignment would make the rotation axis horizontal. Check --xf and --axes."
                ) from None
            self._found_deg = axis.degrees + 90 * context.quarters
            return self(rulings)
        self._earlier = context
        return context


def load_with(options: dict[str, Any], prove: Prove, opened: Opened | None = None) -> Scan:
    """Load a scan from a dictionary that holds every keyword of `load`. `prove` is the judge of its corrections."""
    started = time.perf_counter()
    opened = opened or open_inputs(options)
    recording = opened.recording
    if recording.is_reconstruction:
        raise InputError(
            f"{options['path']} holds a reconstruction, not projections. Give the scan that it was made from."
        )
    with noting_inputs() as side_files:
        context = prove(_Chooser(opened, options))
    files = (*recording.linked_files, *opened.geometry_files)
    beam, image = context.beam, context.grid
    planar, kept_slices = None, slice(None)
    if context.stated.out_of_plane_deg and isinstance(beam, ParallelBeam):  # The steps took it for a stack.
        rows, tilt_deg = len(context.pipeline.rows), context.pipeline.tilt_deg
        planar, beam = (
            beam,
            with_climbing_rays(beam, rows, context.binned_aspect, tilt_deg, context.stated.out_of_plane_deg),
        )
    if isinstance(beam, VolumeBeam) and options["slices"] is not None:
        kept_slices = parse_slices(options["slices"], image.depth or beam.rows)
    context.messages.log()
    return Scan(
        geometry=beam,
        planar=planar,
        refined=context.refined,
        stated=context.stated,
        center_is_estimated=context.center_is_estimated,
        quarters=context.quarters,
        **image._asdict(),
        messages=context.messages,
        has_fringes=context.has_fringes and not context.retrieves_phase,
        has_unusable_rays=bool(np.isnan(context.sample_sinograms()).any()),
        trials=tuple(trial.as_json() for trial in context.trials),
        doubts=frozenset(context.doubts),
        is_never_negative=context.is_never_negative,
        pipeline=context.pipeline,
        wanted_rows=context.wanted_rows,
        first_file_row=context.rows.start,
        kept_slices=kept_slices,
        is_intensity=context.is_intensity,
        orientation=orientation_of(context),
        counted=context.is_counted,
        row_aspect=context.binned_aspect,
        files=files,
        side_files=tuple(file for file in (*opened.side_files, *side_files) if file not in files),
        folder=os.getcwd(),
        options=options,
        seconds_to_load=time.perf_counter() - started,
    )


def scan_of_array(projections: ArrayLike, beam: Geometry | None) -> Scan:
    """Return a scan of line integrals that are already in memory. Nothing is estimated or corrected."""
    if not isinstance(beam, Geometry):
        raise InputError("An array of projections needs its geometry, such as ctrecon.ParallelBeam(...).")
    array = (
        np.ma.filled(projections.astype(float), np.nan) if np.ma.isMaskedArray(projections) else np.asarray(projections)
    )  # type: ignore[union-attr]
    check_numeric(array.dtype, "The array of projections")
    rows = beam.rows if isinstance(beam, VolumeBeam) else array.shape[1] if array.ndim == 3 else 1
    shapes = [(beam.views, rows, beam.cells), *([(beam.views, beam.cells)] if rows == 1 else [])]
    if array.shape not in shapes or not rows:
        raise InputError(
            f"The projections have the shape {array.shape}, and the geometry has {beam.views} views of "
            f"{beam.cells} columns{f' in {rows} rows' if rows > 1 else ''}. "
            "Order the axes as [view, col] or [view, row, col]."
        )
    if not any(np.isfinite(view).any() for view in array):
        raise InputError("The projections hold no finite value: all are NaN or infinite.")
    frames = Frames(array, ("view", "row", "col") if array.ndim == 3 else ("view", "col"))
    messages = Messages()
    if is_plainly_counts(spread_views(frames).read(sample_rows(rows, 4 * beam.cells))):
        messages.warn(
            "The array looks like counts or transmission, since it is brightest at both ends of the detector. "
            "reconstruct takes line integrals. Pass the array through ctrecon.normalize or ctrecon.load first."
        )
        messages.log()
    return Scan(geometry=beam, pipeline=Pipeline(frames, (MaskUnusable(),)), wanted_rows=range(rows), messages=messages)
