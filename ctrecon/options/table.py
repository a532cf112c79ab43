"""The options of `load` and `reconstruct`. Columns and rows are the file's own, counted from 0 and before binning."""

from pathlib import Path

from ctrecon.options.option import Option, Sweepable, by_keyword, group

GEOMETRY = group(
    "Geometry",
    Option(
        "angles",
        str,
        "RANGE|FILE",
        "The angles of the views: START:STOP without the end, START..STOP with it, or a file.",
        python="An array `[view]` also serves.",
        form="file",
        is_common=True,
    ),
    Option(
        "center",
        str,
        "auto|COL",
        "The detector column, from 0, on which the rotation axis projects. Default: the file's, or found.",
        words=("auto",),
        is_common=True,
        found_by=("center", "column"),
        sweep=Sweepable(("centre",), is_geometry=True),
    ),
    Option(
        "beam",
        str,
        "NAME",
        "parallel, fan, fan-arc or cone. Default: the file's, or else parallel.",
        words=("parallel", "fan", "fan-arc", "cone"),
        is_common=True,
    ),
    Option("angle_unit", str, "deg|rad", "The unit of the angles. Default: from their span.", words=("deg", "rad")),
    Option(
        "pitch",
        float,
        "L",
        "The distance between detector columns, such as 0.2 or 0.65um. Default: the file's, or else 1.",
        form="length",
    ),
    Option("source_origin", float, "L", "The distance from the source to the rotation axis.", form="length"),
    Option("source_detector", float, "L", "The distance from the source to the detector.", form="length"),
    Option("row_pitch", float, "L", "The distance between detector rows. Default: the pitch.", form="length"),
    Option(
        "unit",
        str,
        "UNIT",
        "The unit of the result, and of lengths that lack one: m, cm, mm, um, nm or angstrom. Default: the file's.",
        words=("m", "cm", "mm", "um", "nm", "angstrom"),
    ),
    Option("center_row", float, "ROW", "The row level with a cone beam's source. Default: the file's, or the middle."),
    Option(
        "tilt_deg",
        str,
        "auto|DEG",
        "The axis tilt, in the detector's plane, in degrees. Default: found in the data.",
        words=("auto",),
        found_by=("lean", "degrees"),
        sweep=Sweepable(("tilt", "axis-tilt", "lean"), is_geometry=True, shows_off_center=True),
    ),
    Option(
        "laminography_deg",
        float,
        "DEG",
        "The angle between the rays and the plane of the slices. Default: 0.",
        sweep=Sweepable(("laminography",), is_geometry=True, zero=1e-6),
    ),
    Option(
        "geometry", Path, "FILE.toml", "A TOML file of these settings or of vectors, or RTK's XML file.", form="file"
    ),
)

CALIBRATION = group(
    "Calibration of the geometry",
    Option(
        "refine",
        str,
        "all|none|NAME,...",
        "Fit the geometry to the data: center, tilt, arc, distance, out-of-plane, slant, drift. Default: only test it.",
        python="A list of names also serves.",
        words=("all", "none", "center", "tilt", "arc", "distance", "out-of-plane", "slant", "drift"),
        form="list",
    ),
    Option(
        "arc",
        float,
        "DEG",
        "The true arc, counting one step for the last view. The angles are stretched to it about their mean.",
        sweep=Sweepable(is_geometry=True),
    ),
    Option(
        "distance",
        float,
        "L",
        "The true distance from source to axis. The detector moves with it, so that the voxel keeps its size.",
        form="length",
        sweep=Sweepable(is_geometry=True),
    ),
    Option(
        "out_of_plane_deg",
        float,
        "DEG",
        "The tilt of the axis toward the source, up to 10 degrees: the central ray climbs by it. Default: 0.",
        sweep=Sweepable(("out-of-plane",), is_geometry=True, zero=1e-6),
    ),
    Option(
        "slant_deg",
        float,
        "DEG",
        "The angle by which a flat detector's last columns are turned away from the source. Default: 0.",
        sweep=Sweepable(("slant",), is_geometry=True),
    ),
    Option(
        "drift",
        str,
        "ROWS[,COLS]",
        "Undo a steady drift of the views by so many detector pixels, from the first view to the last.",
        python="A number or a pair also serves.",
        form="list",
        sweep=Sweepable(is_geometry=True),
    ),
    Option(
        "lens",
        str,
        "FILE|X,Y,F0,F1,...",
        "Undo the lens distortion with this centre and these factors, as Discorpy writes them.",
        python="A list of the numbers also serves.",
        form="list",
    ),
)

GRID = group(
    "Image size",
    Option("size", int, "N", "Pixels on each side of a slice. Default: the file's, or else the detector's columns."),
    Option("pixel_size", float, "L", "The width of a pixel. Default: the pitch over the magnification.", form="length"),
    Option("depth", int, "N", "The slices of a cone beam's volume. Default: the detector's rows."),
)

INPUT = group(
    "Input",
    Option(
        "flat",
        str,
        "FILE|NUMBER",
        "Flat fields: images of the open beam, or the one value that it reads.",
        python="An array `[row, col]` or `[frame, row, col]` of counts also serves.",
        form="file",
        is_common=True,
    ),
    Option(
        "dark",
        str,
        "FILE|NUMBER",
        "Dark fields: images without beam, or the one value that they read.",
        python="An array also serves, as for `flat`.",
        form="file",
        is_common=True,
    ),
    Option(
        "slices",
        str,
        "A:B",
        "Reconstruct only these slices, counted from 0 and without B.",
        python="A Python slice also serves.",
        form="range",
        is_common=True,
    ),
    Option("bin", int, "N", "Average N x N detector pixels. Default: 1.", is_common=True),
    Option(
        "columns",
        str,
        "A:B",
        "Use only these detector columns, counted from 0 and without B. Default: all but shaded margins.",
        python="A Python slice also serves.",
        form="range",
    ),
    Option("dataset", str, "NAME", "The name of the array inside an HDF5, npz or MATLAB file."),
    Option(
        "raw_shape",
        str,
        "V,R,C",
        "The views, rows and columns of a file with no header.",
        python="A tuple also serves.",
        form="list",
    ),
    Option("raw_dtype", str, "TYPE", "The type of that file's values, such as uint16, or >u2 for big-endian."),
    Option("raw_offset", int, "BYTES", "The bytes that precede that file's values. Default: 0."),
    Option("axes", str, "view,row,col", "The file's axes, in its own order.", words=("view", "row", "col")),
    Option(
        "signal",
        str,
        "KIND",
        "What the values are: intensity, integrals, or auto (default).",
        words=("auto", "intensity", "integrals"),
    ),
)

CORRECTIONS = group(
    "Automatic corrections, which act where the data show their fault",
    Option("repairs", bool, None, "Apply the automatic corrections. Switched off, only those that are named act."),
    Option("zingers", bool, None, "Remove zingers and gamma hits from views, flats and darks.", older_keyword="spots"),
    Option(
        "skip_views",
        str,
        "auto|none|LIST",
        "Leave out views without beam (auto, the default), and also these, such as 7,100:103.",
        python="A list of numbers also serves.",
        words=("auto", "none"),
        form="list",
    ),
    Option("flux", bool, None, "Normalize a beam that fades, is topped up or flickers."),
    Option("moving_flats", bool, None, "Give each view its own flat, if the beam's pattern moves from flat to flat."),
    Option("air", float, "VALUE", "The line integral that air reads, which is subtracted. Default: from the edges."),
    Option("rings", bool, None, "Remove the stripes that make rings. Switched on by name, it acts on weaker evidence."),
    Option(
        "ring_filter",
        str,
        "NAME[:P,...]",
        "Remove stripes by this standard filter, with its parameters, instead of the automatic ring removal.",
    ),
    Option(
        "starved",
        str,
        "auto|none|P",
        "Photon starvation behind metal: line integrals of P or more are only lower bounds.",
        words=("auto", "none"),
    ),
    Option(
        "truncation",
        bool,
        None,
        "Correct truncation, where the object is far wider than the detector.",
        older_keyword="surroundings",
    ),
    Option("reverse", bool, None, "Reverse the sense of rotation. Default: if opposite rays show that it is wrong."),
    Option("shifts", bool, None, "Undo the shifts that the instrument recorded. Default: if the views show them."),
)

PHYSICS = group(
    "Corrections on request",
    Option(
        "hardening",
        str,
        "auto|none|C1,C2",
        "Correct beam hardening: found in the scan, or by C1 p + C2 p² + ... Default: a header's, or none.",
        python="A sequence of coefficients also serves.",
        words=("auto", "none"),
        form="list",
        found_by=("hardening", "coefficients"),
        sweep=Sweepable(template="1,{:g}"),
    ),
    Option(
        "phase",
        float,
        "RATIO",
        "Apply Paganin's phase retrieval, with this delta over beta.",
        sweep=Sweepable(is_logarithmic=True),
    ),
    Option("energy", float, "KEV", "The photon energy in keV, for --phase. Default: the file's."),
    Option(
        "propagation",
        str,
        "L",
        "The distance from object to detector, such as 50mm, for --phase. Default: the file's.",
        python="A number is in the scan's unit, or else in mm.",
    ),
    Option("known", str, "A:B,C:D=MU", "For a truncated scan: these rows and columns of a slice have attenuation MU."),
    Option(
        "align",
        bool,
        None,
        "Find the axis and each view's shift. They are saved beside the output, as .xf.",
        has_opposite=False,
    ),
    Option("xf", Path, "FILE.xf", "Align the views by these transforms, as IMOD writes them.", form="file"),
)

METHOD = group(
    "Method",
    Option(
        "method",
        str,
        "NAME",
        "auto (default), fbp-tv, art-tv, art, sart, sirt, strings or fbp.",
        words=("auto", "fbp-tv", "art-tv", "art", "sart", "sirt", "strings", "fbp"),
        is_common=True,
    ),
    Option(
        "tv",
        float,
        "SCALE",
        "Scale the automatic weight of total variation (TV). Above 1 is smoother, and 0 is FBP. Default: 1.",
        is_common=True,
        sweep=Sweepable(is_logarithmic=True),
    ),
    Option("tv_weight", float, "W", "The TV weight itself, as a result records it. Default: from the noise."),
    Option("check_tv", bool, None, "Raise the TV weight if that predicts held-out views better. Default: on."),
    Option(
        "slice_coupling",
        str,
        "auto|on|off",
        "Whether TV also acts between the slices of a stack. Default: auto, but off when art-tv is named.",
        words=("auto", "on", "off"),
    ),
    Option(
        "correlated_noise",
        bool,
        None,
        "Raise the TV weight for noise that is correlated between detector pixels. Default: on.",
        older_keyword="shared_noise",
    ),
    Option("robust", bool, None, "Give no weight to outliers among the rays. Default: on."),
    Option("filter", str, "NAME", "The filter of fbp: ramp, shepp-logan (default), cosine, hamming, hann or parzen."),
    Option(
        "bounds",
        str,
        "LO:HI",
        "Limit the attenuation: LO:HI, LO:, :HI or none. Default: from 0 up with TV, unless the data are signed.",
        python="A pair also serves, with None for an open end.",
        words=("none",),
        form="range",
    ),
)

ITERATION = group(
    "Iterative methods",
    Option("cycles", int, "N", "Run exactly N passes through the rays. Default: until converged."),
    Option("sigma", float, "S", "ART's trust in the data, per length. Default: 0.376 over the pixel, or art-tv's own."),
    Option("relaxation", float, "R", "ART's step size, between 0 and 2. Default: set by the method and the views."),
    Option("order", str, "NAME", "The order of the views: spread (default), sequential or random."),
    Option("basis", str, "blob|pixel", "The basis functions. Default: blob.", words=("blob", "pixel")),
    Option(
        "blob",
        str,
        "M,A,ALPHA",
        "The blob's order, its radius in pixels, and its shape.",
        python="A `Blob` also serves. Default: `Blob()`.",
        form="list",
    ),
    Option("strings", int, "N", "Average N strings of views. Default: 4 for the method strings, and else 1."),
    Option("padding", int, "N", "Solve N more pixels on each side, and crop. Default: as far as the object reaches."),
    Option(
        "start",
        str,
        "FILE",
        "Start from this image, of the result's shape. Default: from zero.",
        python="An array also serves.",
        form="file",
    ),
)

REGION = group(
    "Image size",
    Option(
        "region",
        str,
        "A:B,C:D",
        "Give only these rows and columns of each slice.",
        python="A pair of Python slices also serves.",
        form="list",
    ),
)

VALUES = group(
    "Output",
    Option(
        "dtype",
        str,
        "TYPE",
        "Store float32 (default), or uint16, uint8 or int16 on one recorded scale.",
        words=("float32", "uint16", "uint8", "int16"),
    ),
    Option(
        "window",
        str,
        "LO:HI",
        "The values that the integers span. Default: all of them.",
        python="A pair also serves.",
        form="range",
    ),
    Option("mask", float, "R", "Set to zero all outside a circle about the axis. 1 is the slice's inscribed circle."),
    Option("water", float, "MU", "The attenuation of water. The output is then in Hounsfield units."),
)

RESOURCES = group(
    "Resources",
    Option("threads", int, "N", "The number of threads. Default: all cores."),
    Option(
        "memory",
        str,
        "SIZE",
        "The most memory to use, such as 8G. Default: 70 % of what is free.",
        python="A number is in bytes.",
    ),
    Option("scheduler", str, "ADDRESS", "The address of a Dask scheduler, or local.", words=("local",)),
    Option("resume", bool, None, "Continue an interrupted run that has the same output.", has_opposite=False),
)

LOAD_GROUPS = (GEOMETRY, CALIBRATION, GRID, INPUT, CORRECTIONS, PHYSICS)
RECONSTRUCT_GROUPS = (REGION, METHOD, ITERATION, VALUES, RESOURCES)
OPTIONS = by_keyword(*LOAD_GROUPS, *RECONSTRUCT_GROUPS)
# The resources belong to one run on one machine, so neither a settings file nor a result records them.
SAVED = {keyword: option for keyword, option in OPTIONS.items() if option not in RESOURCES.options}
