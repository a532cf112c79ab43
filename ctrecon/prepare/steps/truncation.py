"""Truncation correction for local tomography: subtract the projection of the material far outside the field of view."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctrecon.prepare.context import PreprocessingContext
from ctrecon.prepare.estimate.edges import is_truncated
from ctrecon.prepare.estimate.slices import planar_beam, sample_slices
from ctrecon.prepare.estimate.truncation import Interior, Known
from ctrecon.prepare.step import Domain, Found, Saved, SinogramStep
from ctrecon.references import Statement
from geometry.beams import Beam
from geometry.checks import InputError
from geometry.masked import fill_masked
from geometry.trajectories import ConeBeam

_NEAR = 1.42  # In radii of the field of view. Up to here the methods extrapolate a truncated object themselves.
_WIDEST_TRIED = 2.0  # In the same radii. A trial's image does not hold the details of a wider object.
_ENDS = 0.03  # The fraction of the detector's width, at each end, that gives the depth of the shadow there.


def _is_truncated(context: PreprocessingContext) -> bool:
    """Return whether the projections are truncated.

    They are if the line integrals rise inward from both ends of the detector, or are already high at both ends.
    """
    sinograms = context.sample_sinograms()
    if not sinograms.size or is_truncated(sinograms):
        return bool(sinograms.size)
    profile = np.nan_to_num(sinograms).mean(axis=(0, 1))
    return context.is_counted and min(profile[:2].mean(), profile[-2:].mean()) > max(0.6 * profile.max(), 0.05)


def _known(context: PreprocessingContext, beam: Beam, text: str) -> tuple[Known, np.ndarray]:
    """Parse `--known`. Return the region, and the sinogram `[1, view, col]` of the slice that it lies in."""
    width = (context.pipeline.frames.shape[2] + context.exposures.shaded_columns) // context.binning.cols
    size, pixel = context.grid.size or width, context.grid.pixel_size or beam.ray_spacing
    match = re.fullmatch(r"(?:(\d+),)?(\d+):(\d+),(\d+):(\d+)=([-+]?\d*\.?\d+(?:e[-+]?\d+)?)", "".join(text.split()))
    top, bottom, left, right = map(int, match.groups()[1:5]) if match else (0, 0, 0, 0)
    if not match or not (top < bottom <= size and left < right <= size):
        raise InputError(
            f"--known must be TOP:BOTTOM,LEFT:RIGHT=VALUE within a slice of {size} x {size}, such as 10:20,30:45=0, "
            f"not {text!r}."
        )
    rows = context.wanted_rows
    row = rows[len(rows) // 2] if match[1] is None else context.binning.binned_row(int(match[1]))
    if isinstance(context.beam, ConeBeam):
        height = 0 if match[1] is None else int(match[1]) - ((context.grid.depth or context.beam.rows) - 1) / 2
        row = context.beam.center_row + height * pixel * beam.magnification / context.beam.row_pitch
    if round(row) not in context.pipeline.rows:
        raise InputError(f"--known names slice {match[1]}, which this scan does not have. Lower it.")
    places = (np.array([[top, bottom], [left, right]]) - size / 2) * pixel
    return Known(places, float(match[6])), context.read(np.array([round(row)]))


@dataclass(frozen=True, eq=False)
class CorrectTruncation(SinogramStep):
    """Model the object as a uniform cylinder, and subtract the projection of its part beyond `_NEAR`.

    `radius` is that of the cylinder, in radii of the field of view. `shadow[col]` is the projection to subtract if the
    ends of the detector read 1. Each row scales it by what its own ends read.
    """

    name = "surroundings"
    shows_in = "views"
    title = "truncation correction"
    uses_center = True
    domain = Domain.INTEGRALS
    options = ("truncation", "known")
    is_for_solving = True
    object_radius = 1.25  # Wide enough for the remaining shadow, but too narrow to absorb a false offset.

    radius: float
    shadow: np.ndarray

    @classmethod
    def choose(cls, context: PreprocessingContext, truncation: bool | None, known: str | None) -> Self | None:
        beam = planar_beam(context)
        if known is not None and truncation is False:
            raise InputError("--known calibrates the truncation correction. Drop it or --no-truncation.")
        if known is None and not context.wants(truncation):
            return None
        if beam is None or (known is None and not _is_truncated(context)):
            if known is not None:
                raise InputError("--known needs a circular scan. Drop it.")
            return None
        region, sinograms = (None, sample_slices(context)) if known is None else _known(context, beam, known)
        interior = Interior(beam, sinograms)
        if not interior.is_usable:
            if known is not None:
                raise InputError(
                    "--known is for a half turn or more of an object that is wider than the detector. Drop it."
                )
            return None
        radius = interior.flattest_radius() if region is None else interior.radius_for(region)
        if radius is None:
            context.messages.warn(
                "The object is wider than the detector, and the scan cannot show by how much. The image's values may "
                "be far too high. If a part of the image has a known value, give --known."
                if region is None
                else "No truncation correction gives the --known region that value, so none is applied. Check --known."
            )
            return None
        if radius <= _NEAR and region is None:
            return None
        evidence = (
            "the flatness of the image, which leaves its level uncertain" if region is None else "the known region"
        )
        context.messages.correct(
            f"The object is about {radius:.2g} times as wide as the detector, judging by {evidence}. The truncation "
            f"is corrected. {'--known' if region is None else '--no-truncation'} overrides.",
            f"truncation of an object {radius:.2g} times as wide as the detector",
        )
        offsets = np.abs(beam.cell_lines()[1])
        places = offsets / offsets.max()
        shadow = (np.sqrt(radius**2 - places**2) - np.sqrt(_NEAR**2 - places**2)) / np.sqrt(radius**2 - 1)
        return cls(round(radius, 3), shadow.astype(np.float32))

    def _ends(self, sinogram: np.ndarray) -> np.ndarray:
        """Return the columns in which the shadow is deepest: at the far end of the detector, or at both."""
        return sinogram[:, np.argsort(-np.abs(self.shadow))[: max(2, int(2 * _ENDS * len(self.shadow)))]]

    def can_be_tried(self, sinogram: np.ndarray) -> bool:
        """Return whether a trial's image can hold the object, or else some views see past it, as with a plate.

        Otherwise the misfit comes from details outside the image, and says nothing about the level inside it.
        """
        ends = fill_masked(self._ends(sinogram))
        return self.radius <= _WIDEST_TRIED or bool(np.percentile(ends, 5) < ends.mean() / 2)

    def apply(self, sinogram: np.ndarray, row: int) -> None:
        ends = self._ends(sinogram)
        if (known := np.isfinite(ends)).any():
            # Material inside the field of view adds the same sum to every view, so any change comes from outside.
            is_seen, means = np.isfinite(sinogram).any(axis=1), fill_masked(sinogram).mean(axis=1, keepdims=True)
            sinogram -= ends[known].mean() * self.shadow + (means - means[is_seen].mean()) * self.shadow.mean()

    @classmethod
    def statements(cls, saved: Saved, found: Found) -> Iterator[Statement]:
        yield Statement(
            "Truncation was corrected by subtracting the projection of the outer part of a uniform cylinder, "
            f"{saved['radius']:.3g} times as wide as the field of view"
        )
