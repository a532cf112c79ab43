"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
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
Input = Annotated[str, argument("INPUT", "A file, a scanner's folder, or a quoted pattern.")]
PictureOutput = Annotated[
    Path, option("--output -o", "OUT", ".tif, .h5, .npy, .png, .mrc, .zarr, .nii.gz or .dcm; none gives a folder.")
]

Size = Annotated[Count, option("--size", "N", "Pixels on each side of the picture.", "Geometry")]
PixelSize = Annotated[Number, option("--pixel-size", "L", "Width of a pixel.", "Geometry")]
Depth = Annotated[Count, option("--depth", "N", "Slices of a 3D volume.", "Geometry")]

Group = dict[str, Any]
Given = dict[str, Any]


def group(panel: str, *options: tuple[str, Any, str | None, str]) -> Group:
    """Options as (flag, type, metavar, help), each under the Python keyword of the same name."""
    return {
        flag.removeprefix("--").split("/")[0].replace("-", "_"): Annotated[
            kind | None, option(flag, metavar, text, panel)
        ]
        for flag, kind, metavar, text in options
    }


def with_groups(**groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of each group. Its parameter of that name gets those that the user gave."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathering(**values: Any) -> None:
            given = {}
            for name, members in groups.items():
                taken = {key: values.pop(key) for key in members}
                given[name] = {key: value for key, value in taken.items() if value is not None}
            command(**values, **given)

        parameters = []
        for own in inspect.signature(command).parameters.values():
            own = own.replace(kind=own.KEYWORD_ONLY)
            if own.name in groups:
                members = groups[own.name].items()
                parameters += [own.replace(name=key, annotation=kind, default=None) for key, kind in members]
            else:
                parameters.append(own)
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gathering

    return decorate


GEOMETRY = group(
    "Geometry",
    ("--beam", str, "NAME", "parallel (default), fan, fan-arc or cone."),
    ("--angles", str, "RANGE|FILE", "START:STOP (without STOP), START..STOP, or a file."),
    ("--angle-unit", str, "deg|rad", "Default: from the span of the angles."),
    ("--pitch", float, "L", "Distance between detector cells."),
    ("--source-origin", float, "L", "Distance from source to axis."),
    ("--source-detector", float, "L", "Distance from source to detector."),
    ("--center", str, "auto|COL", "Column, from 0, on which the axis projects."),
    ("--row-pitch", float, "L", "Distance between rows. Default: the pitch."),
    ("--center-row", float, "ROW", "Cone: row in the plane of the source."),
    ("--tilt-deg", str, "auto|DEG", "Lean of the axis on the detector. Default: found."),
    ("--laminography-deg", float, "DEG", "Angle between the rays and the plane of the slices."),
    ("--geometry", Path, "FILE.toml", "These settings or vectors in a file, or RTK's XML."),
) | {"size": Size, "pixel_size": PixelSize, "depth": Depth}

INPUT = (
    group(
        "Input",
        ("--dataset", str, "NAME", "The array inside an HDF5, npz or MATLAB file."),
        ("--raw-shape", str, "V,R,C", "Of a file with no header: views, rows and columns."),
        ("--raw-dtype", str, "TYPE", "Its type, such as uint16, or >u2 for big-endian."),
        ("--raw-offset", int, "BYTES", "What precedes its values. Default: 0."),
        ("--axes", str, "view,row,col", "The file's axes, in its own order."),
        ("--flat", str, "FILE", "Images of the open beam."),
        ("--dark", str, "FILE", "Images without beam."),
        ("--signal", str, "KIND", "auto (default), intensity or integrals."),
        ("--air", float, "VALUE", "What air reads, to subtract. Default: from the edges."),
        ("--slices", str, "A:B", "Only these slices, from 0 and without B."),
        ("--bin", int, "N", "Average N x N detector cells."),
        ("--shifts/--no-shifts", bool, None, "Undo the shifts that the instrument recorded. Default: if they show."),
        ("--align", bool, None, "Find the axis and each view's shift. They are saved beside the output, as .xf."),
        ("--xf", Path, "FILE.xf", "Align the views by these transforms, as IMOD writes them."),
    )
    | group(
        "Physics",
        ("--hardening", str, "auto|none|C1,C2", "Beam hardening: found from the scan, or C1 p + C2 p² + ..."),
        ("--phase", float, "RATIO", "Paganin's phase retrieval, with this delta over beta."),
        ("--energy", float, "KEV", "For --phase. Default: the file's."),
        ("--propagation", str, "L", "For --phase: from object to detector, such as 50mm. Default: the file's."),
        ("--known", str, "A:B,C:D=MU", "Local tomography: these rows and columns of the picture have this value."),
    )
    | group(
        "Repairs, which act where the data show their fault",
        ("--repairs/--no-repairs", bool, None, "Switch off all that are not asked for by name."),
        ("--spots/--no-spots", bool, None, "Zingers and gamma hits in views, flats and darks."),
        ("--skip-views", str, "auto|none|LIST", "Views without beam, and also these, such as 7,100:103."),
        ("--flux/--no-flux", bool, None, "A beam that fades, is topped up or flickers."),
        ("--rings/--no-rings", bool, None, "Stripes, which make rings. --rings acts on weaker evidence."),
        ("--starved", str, "auto|none|P", "Rays behind metal, from the line integral P on, are only bounds."),
        ("--surroundings/--no-surroundings", bool, None, "Allow for an object far wider than the detector."),
        ("--reverse/--no-reverse", bool, None, "The sense of rotation. --reverse negates the angles."),
    )
)

METHOD = group(
    "Method",
    ("--method", str, "NAME", "auto (default), fbp-tv, art-tv, art, sart, sirt, strings, fbp."),
    ("--slice-coupling", str, "auto|on|off", "Whether the TV prior joins the slices of a stack."),
    ("--tv", float, "SCALE", "Scale the automatic TV weight: above 1 is smoother."),
    ("--tv-weight", float, "W", "The TV weight itself, as a result records it."),
    ("--shared-noise/--no-shared-noise", bool, None, "Raise that weight for noise that cells share. Default: on."),
    ("--robust/--no-robust", bool, None, "Give no weight to a few wild rays. Default: on."),
    ("--filter", str, "NAME", "Of fbp: ramp, shepp-logan (default), cosine, hamming, hann, parzen."),
    ("--bounds", str, "LO:HI", "Limits on attenuation: LO:HI, LO:, :HI or none."),
    ("--cycles", int, "N", "Run exactly N cycles. Default: until converged."),
    ("--sigma", float, "S", "The paper's trust in the data, per length."),
    ("--relaxation", float, "R", "Step size, between 0 and 2."),
    ("--order", str, "NAME", "Of the views: spread, sequential or random."),
    ("--basis", str, "blob|pixel", "Default: blob."),
    ("--blob", str, "M,A,ALPHA", "The blob's order, radius in pixels and shape."),
    ("--strings", int, "N", "Average N strings of views."),
    ("--padding", int, "N", "Solve N more pixels on each side, and crop."),
    ("--start", str, "FILE", "Start from this picture."),
)
PART = group("Input", ("--region", str, "A:B,C:D", "Only these rows and columns of each slice."))
VALUES = group(
    "Output",
    ("--dtype", str, "TYPE", "float32 (default), uint16, uint8 or int16, on one recorded scale."),
    ("--window", str, "LO:HI", "The values that integers span. Default: all of them."),
    ("--water", float, "MU", "What water reads. The output is then in Hounsfield units."),
)
RUN = group(
    "Run",
    ("--threads", int, "N", "Default: all cores."),
    ("--memory", str, "SIZE", "Such as 8G. Default: 70 % of what is free."),
    ("--scheduler", str, "ADDRESS", "A Dask scheduler, or local."),
    ("--resume", bool, None, "Go on from an interrupted run."),
)
