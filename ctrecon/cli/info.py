"""`ctrecon info`."""

from pathlib import Path
from typing import Annotated

from ctrecon.cli import options as o
from ctrecon.cli.terminal import answer

EXAMPLES = """
ctrecon info scan.h5
ctrecon info images/ --angles 0:360 --preview look.png
"""


def info(
    input: o.Input,
    preview: Annotated[Path | None, o.option("--preview", "FILE.png", "Draw a projection and a sinogram.")] = None,
    beam: o.Beam = None,
    angles: o.Angles = None,
    angle_unit: o.AngleUnit = None,
    pitch: o.Pitch = None,
    source_origin: o.SourceOrigin = None,
    source_detector: o.SourceDetector = None,
    center: o.Center = None,
    row_pitch: o.RowPitch = None,
    center_row: o.CenterRow = None,
    tilt_deg: o.Tilt = None,
    size: o.Size = None,
    pixel_size: o.PixelSize = None,
    depth: o.Depth = None,
    geometry: o.GeometryFile = None,
    dataset: o.Dataset = None,
    axes: o.Axes = None,
    flat: o.Flat = None,
    dark: o.Dark = None,
    signal: o.Signal = "auto",
    air: o.Air = None,
    slices: o.Slices = None,
    bin: o.Bin = 1,
    rings: o.Rings = False,
    align: o.Align = False,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Show a file's layout and geometry, and what `reconstruct` would guess."""
    from ctrecon.description import describe

    facts = describe(
        input,
        preview,
        overwrite,
        dataset=dataset,
        axes=axes,
        flat=flat,
        dark=dark,
        signal=signal,
        air=air,
        slices=slices,
        bin=bin,
        rings=rings,
        align=align,
        geometry=geometry,
        beam=beam,
        angles=angles,
        angle_unit=angle_unit,
        pitch=pitch,
        source_origin=source_origin,
        source_detector=source_detector,
        center=center,
        row_pitch=row_pitch,
        center_row=center_row,
        tilt_deg=tilt_deg,
        size=size,
        pixel_size=pixel_size,
        depth=depth,
    )
    shown = {key: value for key, value in facts.items() if key not in ("guesses", "warnings") and value is not None}
    lines = [f"{key:17}{value:{'.6g' if isinstance(value, float) else ''}}" for key, value in shown.items()]
    lines += [f"Guess: {text}" for text in facts["guesses"]] + [f"Warning: {text}" for text in facts["warnings"]]
    answer(facts, lines, as_json)
