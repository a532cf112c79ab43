"""`--report`: make the trial reconstructions that a report compares its result with, and hand them to the page."""

from pathlib import Path

from ctrecon.api.methods_text import methods_text
from ctrecon.calibrate.comparisons import Comparisons
from ctrecon.calibrate.row_cache import with_row_cache
from ctrecon.calibrate.sample_slices import plain_fbp_slices, slices_of
from ctrecon.evaluation.report import ReconstructionReport
from ctrecon.evaluation.scores import Scores
from ctrecon.methods.fbp import Fbp
from ctrecon.prepare.scan import Scan
from ctrecon.result import Result
from ctrecon.run.job import task_of
from ctrecon.run.resources import Resources
from geometry.beams import Beam


def write_report(
    path: Path, result: Result, scan: Scan, truth: str | None, scores: Scores | None, command: str, resources: Resources
) -> None:
    task = task_of(scan, region=result.settings["options"].get("region"))
    report = ReconstructionReport(result, task, truth)
    number = slices_of(scan, task)[report.shown_slice]
    scan = with_row_cache(scan, task, [number], 0, resources.memory)
    if result.settings["method"] != Fbp.name and (plain := plain_fbp_slices(scan, task, [number], resources)):
        report.add_plain_fbp(number, plain[0])
    if isinstance(task.in_plane.beam, Beam):
        comparisons = Comparisons(scan, task, number)
        report.add_corrections(comparisons.changes(result.findings))
        report.add_resolution(comparisons.half_set_images())
    text = methods_text(result.settings)
    report.write(path, scan, scores, command, [text.paragraph, *text.reference_list()])
