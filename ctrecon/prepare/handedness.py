"""Whether the frame that a reader declares still holds after the options and the corrections."""

from ctrecon.io.orientation import UNKNOWN, Orientation
from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.steps.reverse import Reverse
from geometry.trajectories import VectorBeam


def orientation_of(context: PreprocessingContext) -> Orientation:
    """Return how our axes lie in the instrument, and whether that is known."""
    frame, stated = context.recording.frame, context.stated
    if stated.vectors is not None:  # They place every pixel in space.
        return context.recording.orientation or Orientation()
    if frame is None:
        return UNKNOWN
    is_parallel = (
        not context.beam.divergent if isinstance(context.beam, VectorBeam) else stated.beam in (None, "parallel")
    )
    axes = [axis for axis in context.pipeline.frames.axes if axis in ("row", "col")]
    is_transposed = (axes == ["col", "row"]) != bool(context.quarters % 2)
    # The data show a horizontal axis, but not which of its ends is the upper one.
    is_turned_by_guess = context.axis_is_found_horizontal
    is_overruled = context.options["reverse"] is None and any(
        isinstance(step, Reverse) for step in context.pipeline.steps
    )
    # A parallel beam cannot show whether the user's angles are in the file's sense or in ours.
    is_sense_open = is_parallel and stated.angles is not None and frame.negates_angles
    is_known = not (is_transposed or is_turned_by_guess or is_overruled or is_sense_open)
    declared = context.recording.orientation or frame.orientation(is_parallel)
    return declared._replace(is_known=is_known and declared.is_known)
