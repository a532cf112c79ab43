"""`ctrecon phantom`."""

from pathlib import Path
from typing import Annotated

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.terminal import answer, remark
from geometry.checks import InputError

EXAMPLES = """
ctrecon phantom --list
ctrecon phantom herman-head -o truth.tif
ctrecon phantom shapes.toml --size 512 -o truth.npy
"""


def phantom(
    name: Annotated[str | None, o.argument("NAME|FILE.toml", "A phantom from --list, or your own.")] = None,
    output: Annotated[
        Path | None, o.option("--output -o", "OUT", "The image to write. Its ending names the format.")
    ] = None,
    size: Annotated[o.Count, o.option("--size", "N", "Pixels on each side. Default: the phantom's own.")] = None,
    pixel_size: Annotated[o.Text, o.option("--pixel-size", "L", "The width of a pixel, such as 0.2 or 0.2mm.")] = None,
    unit: Annotated[
        o.Text, o.option("--unit", "UNIT", "The unit of the phantom's lengths. Default: that of L.")
    ] = None,
    depth: Annotated[o.Count, o.option("--depth", "N", "The number of slices of a 3D phantom.")] = None,
    samples: Annotated[
        o.Count, o.option("--samples", "N", "Average N samples each way in a pixel. Default: 7, or 3 in 3D.")
    ] = None,
    seed: Annotated[int, o.option("--seed", "N", "The seed of a random phantom's shapes.")] = 0,
    show_list: Annotated[bool, o.option("--list", None, "List the named phantoms.")] = False,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Write the true image of a phantom."""
    from ctrecon.io.lengths import typed_geometry
    from ctrecon.io.writers.table import check_image_output, write_image
    from geometry.units import in_unit, split_length
    from phantoms.catalogue import CATALOGUE, SEEDED

    if show_list:
        given = {
            "size": size,
            "pixel_size": pixel_size,
            "depth": depth,
            "unit": unit,
            "samples": samples,
            "seed": seed or None,
        }
        o.refuse_given("with --list", output=output, **given)
        listed = {key: description for key, (description, _) in CATALOGUE.items()}
        return answer({"phantoms": listed}, (f"{key:22}{text}" for key, text in listed.items()), as_json)
    if name is None or output is None:
        raise InputError(
            "Name a phantom and an output, as in: ctrecon phantom herman-head -o truth.tif. --list shows all."
        )
    check_image_output(output, overwrite, inputs=[Path(name)])
    subject = ctrecon.load_phantom(name, seed=seed)
    if seed and name not in SEEDED:
        remark([], [f"--seed has no effect on {name}, which is not random."], quiet)
    unit = typed_geometry({"unit": unit or split_length("--pixel-size", pixel_size or 0)[1]}).unit
    width = None if pixel_size is None else in_unit("--pixel-size", pixel_size, unit)
    image = subject.digitize(size, width, depth=depth, samples=samples)
    pixel = width or subject.width / image.shape[-1]
    check_image_output(output, overwrite, image.shape)
    settings = {"phantom": Path(name).name, "pixel_size": pixel} | ({"unit": unit} if unit else {})
    write_image(output, image.shape, image.reshape(-1, *image.shape[-2:]), settings)
    line = f"Wrote {output}: {' x '.join(map(str, image.shape))}, pixels of {pixel:.6g}."
    answer({"output": str(output), "shape": image.shape, "pixel_size": pixel}, [line], as_json, quiet)
