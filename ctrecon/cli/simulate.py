"""`ctrecon simulate`."""

from pathlib import Path
from typing import Annotated

from ctrecon.cli import options as o
from ctrecon.cli.options import Count, Number, Text, option
from ctrecon.cli.terminal import answer, remark
from ctrecon.options.option import Option, group
from ctrecon.options.table import GEOMETRY, GRID

EXAMPLES = """
ctrecon simulate herman-head --preset standard -o scan.h5
ctrecon simulate shepp-logan --views 60 --photons 1e5 -o sparse.h5
ctrecon simulate random --photons 1e4 --faults zingers,rings=0.02,fade -o dirty.h5
ctrecon simulate defrise --beam cone --source-origin 6 --source-detector 12 -o cone.h5
ctrecon simulate rock --rows 8 --spectrum 100kV,Al:1 --material quartz -o hardened.h5
"""
_PHYSICS = group(
    "Physics",
    Option(
        "spectrum",
        str,
        "TUBE|LINES",
        "A tube such as 120kV,Al:1, or lines in keV such as 40:0.3,60:0.7. Default: one energy.",
    ),
    Option("material", str, "NAME", "The material of shapes that name none, for --spectrum. Default: water."),
    Option("phase", float, "RATIO", "Add Fresnel fringes, for an object of this delta over beta."),
    Option("energy", float, "KEV", "The photon energy in keV, for --phase."),
    Option("propagation", str, "L", "The distance from object to detector, such as 50mm, for --phase."),
)


@o.with_groups(placing=(GEOMETRY, GRID), physics=[_PHYSICS])
def simulate(
    subject: Annotated[str, o.argument("NAME|FILE.toml|IMAGE", "A phantom, or an image to project.")],
    output: Annotated[Path, option("--output -o", "SCAN.h5", "The scan to write, with its geometry.")],
    preset: Annotated[Text, option("--preset", "standard", "Model Herman's standard fan-beam scan.")] = None,
    views: Annotated[Count, option("--views", "N", "The views. Default: 360, or 120 for a cone beam.")] = None,
    cells: Annotated[Count, option("--cells", "N", "Detector columns. Default: enough for the object.")] = None,
    rows: Annotated[Count, option("--rows", "N", "Detector rows. Default: 1, or enough for a 3D object.")] = None,
    photons: Annotated[Number, option("--photons", "N", "Counts of a ray through air; 0 gives no noise.")] = None,
    seed: Annotated[int, option("--seed", "N", "The seed of the noise, the faults and a random phantom.")] = 0,
    rays_per_cell: Annotated[
        Count, option("--rays-per-cell", "N", "Rays averaged in a detector pixel. Default: 5, or 2 each way in 3D.")
    ] = None,
    faults: Annotated[
        Text,
        option("--faults", "NAME[=X],...", "Add faults, such as zingers,axis-tilt,rings=0.02. The manual lists all."),
    ] = None,
    *,
    placing: o.Given,
    physics: o.Given,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Simulate a scan, which `reconstruct` then reads with no options."""
    from ctrecon.api.simulated_scan import ScanSize, simulate_to_file
    from ctrecon.io.lengths import typed_geometry

    facts = simulate_to_file(
        subject,
        output,
        typed_geometry(placing),
        ScanSize(views, rows, cells),
        preset=preset,
        geometry=placing.get("geometry"),
        photons=photons,
        seed=seed,
        faults=faults,
        rays_per_cell=rays_per_cell,
        physics=physics,
        overwrite=overwrite,
    )
    remark(facts["guesses"], facts["warnings"], quiet)
    line = "Wrote {output}: {beam} beam, {views} views of {rows} x {cells} pixels".format(**facts)
    line += f", pitch {facts['pitch']:.6g}." if "pitch" in facts else "."
    answer(facts, [line], as_json, quiet)
