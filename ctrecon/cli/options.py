"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geometry.checks import InputError


def option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    # Given no metavar, newer typers print <bool> beside a switch, as if it took a value.
    return typer.Option(*flag.split(), metavar=metavar or "", help=text, rich_help_panel=panel, show_default=False)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def refuse_given(reason: str, **options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"--{given[0].replace('_', '-')} has no effect {reason}. Drop it.")


Text = str | None
Number = float | None
Count = int | None

Json = Annotated[bool, option("--json", None, "Print one JSON object.")]
Overwrite = Annotated[bool, option("--overwrite", None, "Replace outputs that exist.")]
Quiet = Annotated[bool, option("--quiet", None, "Print only warnings and errors.")]
Report = Annotated[Path | None, option("--report", "FILE.html", "Also write a report to look at in a browser.")]
Input = Annotated[str, argument("INPUT", "A file, a folder of images, or a quoted pattern.")]
PictureOutput = Annotated[
    Path, option("--output -o", "OUT", ".tif, .h5, .npy, .png, .mrc or .zarr; no ending gives a folder of TIFFs.")
]

Beam = Annotated[Text, option("--beam", "NAME", "parallel (default), fan, fan-arc or cone.", "Geometry")]
Angles = Annotated[
    Text, option("--angles", "RANGE|FILE", "START:STOP (without STOP), START..STOP, or a file.", "Geometry")
]
AngleUnit = Annotated[Text, option("--angle-unit", "deg|rad", "Default: from the span of the angles.", "Geometry")]
Pitch = Annotated[Number, option("--pitch", "L", "Distance between detector cells.", "Geometry")]
SourceOrigin = Annotated[Number, option("--source-origin", "L", "Distance from source to axis.", "Geometry")]
SourceDetector = Annotated[Number, option("--source-detector", "L", "Distance from source to detector.", "Geometry")]
Center = Annotated[Text, option("--center", "auto|COL", "Column, from 0, on which the axis projects.", "Geometry")]
RowPitch = Annotated[Number, option("--row-pitch", "L", "Cone: distance between rows. Default: the pitch.", "Geometry")]
CenterRow = Annotated[Number, option("--center-row", "ROW", "Cone: row in the plane of the source.", "Geometry")]
Tilt = Annotated[Number, option("--tilt-deg", "DEG", "Cone: turn of the detector in its own plane.", "Geometry")]
Size = Annotated[Count, option("--size", "N", "Pixels on each side of the picture.", "Geometry")]
PixelSize = Annotated[Number, option("--pixel-size", "L", "Width of a pixel.", "Geometry")]
Depth = Annotated[Count, option("--depth", "N", "Slices of a 3D volume.", "Geometry")]
GeometryFile = Annotated[
    Path | None, option("--geometry", "FILE.toml", "These settings, or vectors, in a file.", "Geometry")
]

Dataset = Annotated[Text, option("--dataset", "NAME", "The array inside an HDF5, npz or MATLAB file.", "Input")]
Axes = Annotated[Text, option("--axes", "view,row,col", "The file's axes, in its own order.", "Input")]
Flat = Annotated[Text, option("--flat", "FILE", "Images of the open beam.", "Input")]
Dark = Annotated[Text, option("--dark", "FILE", "Images without beam.", "Input")]
Signal = Annotated[str, option("--signal", "KIND", "auto (default), intensity or integrals.", "Input")]
Air = Annotated[Number, option("--air", "VALUE", "What air reads, to subtract. Default: from the edges.", "Input")]
Slices = Annotated[Text, option("--slices", "A:B", "Only these slices, from 0 and without B.", "Input")]
Bin = Annotated[int, option("--bin", "N", "Average N x N detector cells.", "Input")]
Rings = Annotated[bool, option("--rings", None, "Remove the stripes that make rings.", "Input")]
Align = Annotated[bool, option("--align", None, "Undo the shifts between the views of a tilt series.", "Input")]
