"""Errors that are too large for a fit to follow downhill: an axis across the images, and a quite different arc."""

from dataclasses import replace

import numpy as np

from ctrecon.calibrate.refine.subject import Subject
from ctrecon.calibrate.trials import Misfit, Trials
from ctrecon.methods.outcome import SampleSlice
from geometry.coverage import span_of, stretched
from geometry.naming import make_beam
from geometry.pose import Pose

_PROBED_VIEWS, _PROBED_PIXELS, _FEWEST_ROWS = 8, 64, 24
_CLEARLY_STEADIER = 3.0  # A wide cone or a drift makes the profile along a true axis vary too, but by far less.
_RADIANS_UP_TO = 13.0  # Two turns in radians. No scan in degrees is so short.
_TRIAL_COLUMNS, _BETTER = 48, 0.5  # Another geometry must halve the residual of a trial of this size.
# Each factor is within the reach of the fit's first level from the next. A turn may be taken for a half, or for two.
_FACTORS = (*1.05 ** np.r_[-7:0, 1:7], 0.5, 2.0)


def _misfit(lines: np.ndarray, pose: Pose, width: int, is_counted: bool) -> Misfit:
    """Return the misfit of a trial of `lines[view, col]` of so many binned pixels, at the centre that they show."""
    distances = dict.fromkeys(("source_origin", "source_detector"), 1 / pose.nearness / width) if pose.nearness else {}
    beam = make_beam("fan" if distances else "parallel", angles_deg=pose.angles_deg, cells=lines.shape[1], **distances)
    trials = Trials(lines, 1, is_counted)
    return trials.misfit(trials.centered(beam))


def _share_left(misfit: Misfit) -> float:
    """Return the share of the data's amplitude that is left in the band that is explained best."""
    return min((np.sqrt(band.residual / band.measured) for band in misfit.bands if band.measured > 0), default=1.0)


def lies_sideways(subject: Subject) -> bool:
    """Return whether the rotation axis runs along the rows.

    Sums across the axis are the same in every view, because nothing moves along it, and sums along the axis change. A
    screw seems to move along its axis, so a trial of the middle column must bear that out.
    """
    views, pose = subject.views, subject.pose
    if views.rows < _FEWEST_ROWS:
        return False
    down, across = (max(length // _PROBED_PIXELS, 1) for length in (views.rows, views.columns))

    def binned(count: int) -> tuple[np.ndarray, np.ndarray]:
        some = np.unique(
            np.argsort(pose.angles_deg)[np.linspace(0, len(pose.angles_deg), count, endpoint=False).astype(int)]
        )
        images = views.binned(some, range(views.rows // down * down), (down, across))
        return some[is_seen := np.isfinite(images[:, 0, 0])], images[is_seen]

    images = binned(_PROBED_VIEWS)[1]
    by_row, by_col = (
        np.diff(images.mean(axis=axis), axis=1).var(axis=0).mean() * np.sqrt(images.shape[axis]) for axis in (2, 1)
    )
    if not by_row > _CLEARLY_STEADIER * by_col:
        return False
    some, images = binned(2 * _PROBED_PIXELS)
    pose = replace(pose, angles_deg=pose.angles_deg[some])
    middle_row, middle_column = images[:, images.shape[1] // 2], images[:, :, images.shape[2] // 2]
    upright = _misfit(middle_row, pose, across, views.is_counted)
    sideways = _misfit(middle_column, pose, down, views.is_counted)
    return sideways.is_small and _share_left(sideways) < _BETTER * _share_left(upright)


def may_be_radians(angles_deg: np.ndarray) -> bool:
    return span_of(angles_deg) < _RADIANS_UP_TO


def arc_factor(sample: SampleSlice, is_counted: bool) -> float | None:
    """Return the factor on the angles under which a trial explains a slice that the stated ones do not, or None."""
    beam = sample.beam
    trials = Trials(sample.sinogram, max(round(beam.cells / _TRIAL_COLUMNS), 1), is_counted)
    if (as_stated := trials.misfit(trials.centered(beam))).is_small or trials.misfit(beam).is_small:
        return None
    borne_out = []
    for factor in (180 / np.pi,) if may_be_radians(beam.angles_deg) else _FACTORS:
        other = trials.misfit(trials.centered(replace(beam, angles_deg=stretched(beam.angles_deg, factor))))
        borne_out += [(other.share_of(as_stated), float(factor))] * other.is_small
    share, factor = min(borne_out, default=(1.0, 1.0))
    # A shorter arc measures fewer lines twice, so the shortest one may win without being right.
    return factor if share < _BETTER and factor != _FACTORS[0] else None
