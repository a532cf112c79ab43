"""The preprocessing steps as functions on arrays, for pipelines of the user's own.

Each loads its array as a scan in which only its own step is switched on, so it is the very code that a file gets.
"""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctrecon.api.loading import load
from ctrecon.io.arrays import array_in_memory
from ctrecon.options.python import errors_in_keywords, with_main_keywords
from ctrecon.prepare.loading import load_with, unproven
from ctrecon.prepare.steps.center import FindCenter
from geometry.checks import InputError
from geometry.masked import fill_masked
from geometry.units import Length


def _as_scan(projections: ArrayLike, angles_deg: ArrayLike | None) -> dict[str, Any]:
    """Return the keywords of `load` that leave nothing about this array to be guessed."""
    array = array_in_memory(projections, "The projections")
    angles = np.linspace(0, 180, len(array), endpoint=False) if angles_deg is None else angles_deg
    if np.ndim(angles) != 1 or np.size(angles) != len(array):
        raise InputError(
            f"The projections have {len(array)} views, and angles_deg has the shape {np.shape(angles)}. "
            "Give one angle for each view, and order the axes as [view, col] or [view, row, col]."
        )
    axes = "view,row,col" if array.ndim == 3 else "view,col"
    return {"path": array, "axes": axes, "angles": angles, "angle_unit": "deg", "signal": "integrals"}


def _applied(projections: ArrayLike, angles_deg: ArrayLike | None, keep_masked: bool, **options: Any) -> np.ndarray:
    """Return the line integrals after only the steps that these options of `load` name."""
    given = _as_scan(projections, angles_deg)
    defaults = {name: one.default for name, one in inspect.signature(load).parameters.items()}
    middle = (given["path"].shape[-1] - 1) / 2
    options = defaults | given | {"repairs": False, "air": 0.0, "center": middle} | options
    values = load_with(with_main_keywords(options), unproven).read()
    if not keep_masked:
        for view in values:
            view[:] = fill_masked(view)
    return np.ascontiguousarray(values).reshape(given["path"].shape)


@errors_in_keywords
def normalize(
    counts: ArrayLike,
    flat: ArrayLike,
    dark: ArrayLike | None = None,
    *,
    logarithm: bool = True,
    keep_masked: bool = False,
) -> np.ndarray:
    """Return the line integrals -ln((counts - dark) / (flat - dark)), as float32 in the shape of `counts`.

    counts: The projections as the detector gave them, `[view, col]` or `[view, row, col]`.
    flat: The open beam: one number, one image, or `[frame, row, col]`, whose frames are averaged.
    dark: The reading without beam, in the same forms. Default: 0.
    logarithm: False returns the transmission instead. Default: True.
    keep_masked: Leave NaN where the counts or the flat do not exceed the dark. Default: False, which interpolates.
    """
    if flat is None:
        raise InputError("There is no flat. Give images of the open beam, or the one value that it reads.")
    integrals = _applied(counts, None, keep_masked, signal="intensity", flat=flat, dark=dark)
    return integrals if logarithm else np.exp(-integrals)


@errors_in_keywords
def remove_zingers(line_integrals: ArrayLike, angles_deg: ArrayLike, *, keep_masked: bool = False) -> np.ndarray:
    """Return the line integrals without the outliers that only one view shows, as float32 in the same shape.

    line_integrals: `[view, col]` or `[view, row, col]`.
    angles_deg: `[view]`, in degrees. They say how far a real detail can move from one view to the next.
    keep_masked: Put NaN in place of each zinger, which `reconstruct` skips. Default: False, which interpolates.
    """
    return _applied(line_integrals, angles_deg, keep_masked, zingers=True)


@errors_in_keywords
def remove_rings(
    line_integrals: ArrayLike,
    angles_deg: ArrayLike,
    *,
    center: float | None = None,
    ring_filter: str | None = None,
    keep_masked: bool = False,
) -> np.ndarray:
    """Return the line integrals without the stripes that make ring artefacts, as float32 in the same shape.

    It acts as `load(rings=True)` does: on request, and so without a trial of whether the image gains.

    line_integrals: `[view, col]` or `[view, row, col]`.
    angles_deg: `[view]`, in degrees.
    center: The column of the rotation axis, which helps to tell a round wall from a stripe. Default: found.
    ring_filter: A standard filter instead, such as "sorting:21" or "titarenko:0.0005". Default: ctrecon's own.
    keep_masked: Put NaN in place of faulty detector pixels. Default: False, which interpolates.
    """
    if ring_filter is None:
        return _applied(line_integrals, angles_deg, keep_masked, rings=True, center=center)
    if center is not None:
        raise InputError("A standard ring filter does not use the centre. Drop --center or --ring-filter.")
    return _applied(line_integrals, angles_deg, keep_masked, ring_filter=ring_filter)


@errors_in_keywords
def retrieve_phase(
    line_integrals: ArrayLike, *, phase: float, energy: float, propagation: Length, pitch: Length
) -> np.ndarray:
    """Return the line integrals after Paganin's phase retrieval, as float32 in the same shape. NaN stays NaN.

    line_integrals: `[view, col]` or `[view, row, col]`.
    phase: The object's delta over beta.
    energy: The photon energy, in keV.
    propagation: The distance from the object to the detector: a number in mm, or text such as "0.2m".
    pitch: The size of a detector pixel: a number in mm, or text such as "0.65um".
    """
    if phase is None:
        raise InputError("--phase must be the object's delta over beta, not None.")
    physics = {"phase": phase, "energy": energy, "propagation": propagation, "pitch": pitch, "unit": "mm"}
    return _applied(line_integrals, None, True, **physics)


@errors_in_keywords
def find_center(
    line_integrals: ArrayLike,
    angles_deg: ArrayLike,
    *,
    beam: str = "parallel",
    pitch: Length | None = None,
    source_origin: Length | None = None,
    source_detector: Length | None = None,
) -> float:
    """Return the detector column, counted from 0, on which the rotation axis projects. `load` finds the same.

    line_integrals: `[view, col]` or `[view, row, col]`.
    angles_deg: `[view]`, in degrees.
    beam: "parallel" (default), "fan", "fan-arc" or "cone".
    pitch: The distance between detector columns, for a beam with a source. Default: 1.
    source_origin: The distance from the source to the axis, in the unit of the pitch. Default: none.
    source_detector: The distance from the source to the detector, in that unit. Default: none.
    """
    distances: dict[str, Any] = {"pitch": pitch, "source_origin": source_origin, "source_detector": source_detector}
    scan = load(**_as_scan(line_integrals, angles_deg), beam=beam, **distances)
    if not scan.center_is_estimated:
        cause = next((text for text in scan.warnings if text.startswith(FindCenter.failure)), FindCenter.failure)
        raise InputError(f"{cause.split('. ')[0]}. Check the angles, and that the array holds line integrals.")
    return float(scan.center)
