"""`ctrecon evaluate`."""

import sys
from dataclasses import asdict
from typing import Annotated

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.terminal import answer, command_line

EXAMPLES = """
ctrecon evaluate image.tif truth.npy
ctrecon evaluate volume.h5 truth.h5 --report scores.html
"""


def evaluate(
    image: Annotated[str, o.argument("IMAGE", "A reconstructed slice or volume.")],
    truth: Annotated[str, o.argument("TRUTH", "The true image, in the same shape and unit.")],
    report: o.Report = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Score a slice or a volume against the true image."""
    from ctrecon.evaluation.report import SCORE_NAMES, check_report, write_evaluation_report
    from ctrecon.io.stored_image import open_stored_image

    found, true = open_stored_image(image, "the image"), open_stored_image(truth, "the truth")
    check_report(report, overwrite, (*found.files, *true.files))
    scores = ctrecon.evaluate(found, true)
    if report is not None:
        write_evaluation_report(report, found, true, scores, command_line(["ctrecon", *sys.argv[1:]]))
    answer(
        asdict(scores), (f"{key:6}{value:<12.5g}{SCORE_NAMES[key]}" for key, value in asdict(scores).items()), as_json
    )
