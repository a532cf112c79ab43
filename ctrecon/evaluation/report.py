"""One self-contained HTML page about a reconstruction or an evaluation."""

import html
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.evaluation.detail import busiest_part, most_changed_part
from ctrecon.evaluation.detection import limits_in_words
from ctrecon.evaluation.packing import boxes, packed
from ctrecon.evaluation.pages import section, verdict_sections, write_page
from ctrecon.evaluation.residual import can_project, middle_row_residual
from ctrecon.evaluation.resolution import THRESHOLD, RingCorrelation, ring_correlation
from ctrecon.evaluation.scores import Scores
from ctrecon.io.cards import png_address, shrunk
from ctrecon.io.outputs import check_output
from ctrecon.io.stored_image import StoredImage, open_stored_image
from ctrecon.io.writers.png import display_window
from ctrecon.methods.task import Task
from ctrecon.prepare.scan import Scan
from ctrecon.result import Result
from geometry.checks import InputError

SCORE_NAMES = {
    "nmad": "r, the normalized mean absolute distance",
    "nrmsd": "normalized root mean squared distance",
    "psnr": "peak signal-to-noise ratio, dB",
    "ssim": "structural similarity",
}
_SHOWN_ELSEWHERE = ("steps", "options", "repaired", "input", "angles", "given_angles", "warnings", "detection")
# The longest sides, in pixels, of the page's smaller figures. They trade detail against the size of the file.
_COMPARED_SIDE, _PART_SIDE, _SINOGRAM_SIDE, _CHANGE_SIDE = 700, 400, 600, 288


def check_report(path: Path | None, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a path for `--report` that is no HTML file, or that must not be replaced."""
    if path is not None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"A report is a web page. End --report in .html, not {path.suffix!r}.")
        check_output(path, overwrite, inputs)


def _units(pixel_size: float | None, slice_spacing: float | None, unit: str | None) -> dict[str, Any]:
    """Return the voxel's size and the names of the units, for the page's axes and scale bar."""
    one = unit or ("length unit" if pixel_size not in (None, 1) else "pixel")
    spacing = [slice_spacing or pixel_size or 1, pixel_size or 1, pixel_size or 1]
    return {
        "spacing": spacing,
        "unit": unit or f"{one}s",
        "perUnit": f"per {one}",
        "valueUnit": f"attenuation per {one}",
    }


def _step_in_words(settings: dict[str, Any]) -> str:
    parameters = [f"{key} = {value}" for key, value in settings.items() if key != "step" and value is not None]
    return f"{settings['step']}: {'; '.join(parameters)}" if parameters else settings["step"]


def _change(name: str, before: np.ndarray, after: np.ndarray) -> dict[str, str]:
    """Return a correction's two images as PNGs: whole if the change is broad, and else where it is largest."""
    small = [shrunk(one, _CHANGE_SIDE) for one in (before, after)]
    if np.var(small[0] - small[1]) < 0.5 * np.var(before - after):
        small = [one[most_changed_part(before, after, _CHANGE_SIDE)] for one in (before, after)]
    window = display_window(small[1])
    return {"name": name, "before": png_address(small[0], window), "after": png_address(small[1], window)}


def _resolution(rings: RingCorrelation, task: Task, unit: str) -> dict[str, Any]:
    """Return the curve of the Fourier ring correlation, and sentences on the resolution that it shows."""
    pixel = task.grid.pixel_size
    found = f"The pixels limit the resolution, to a period of {2 * pixel:.3g} {unit}."
    if rings.period is not None:
        found = f"The data resolve a period of {rings.period * pixel:.3g} {unit}"
        found += "." if unit == "pixels" else f", which is {rings.period:.1f} pixels."
    arc = " Across the missing directions it is worse." if task.in_plane.missing_arc > 0.03 else ""
    return {
        "frequencies": (rings.frequencies / pixel).tolist(),
        "correlations": rings.correlations.round(4).tolist(),
        "threshold": THRESHOLD,
        "words": f"{found} This is the Fourier ring correlation of one slice, by plain FBP of the odd and of the even "
        f"views. It is too pessimistic for a scan of few views, and too optimistic where there are rings.{arc}",
    }


def _write(
    path: Path, title: str, data: dict[str, Any], scores: Scores | None, above: str, below: str, command: str
) -> None:
    if scores is not None:
        above += section("Scores", {SCORE_NAMES[key]: value for key, value in asdict(scores).items()})
    scripts = ("charts.js", "images.js", "report.js")
    write_page(path, "report.html", scripts, title, data, above=above, below=below, command=html.escape(command))


def write_evaluation_report(path: Path, image: StoredImage, truth: StoredImage, scores: Scores, command: str) -> None:
    """Write the page that compares an image with the truth."""
    data = boxes(image, truth)[0] | _units(image.pixel_size or truth.pixel_size, None, None) | {"first": (0, 0, 0)}
    _write(path, f"{image.name} against {truth.name}", data, scores, "", "", command)


class ReconstructionReport:
    """The report on one result. The caller adds what it has computed for the slice `shown_slice`, and writes it."""

    def __init__(self, result: Result, task: Task, truth: str | None) -> None:
        self._result, self._task, settings = result, task, result.settings
        data, self.shown_slice = boxes(result.stored, None if truth is None else open_stored_image(truth, "the truth"))
        data |= _units(result.pixel_size, settings["slice_spacing"], settings["unit"]) | {"history": result.history}
        data["first"] = [settings["first_slice"], *(side.start for side in task.grid.shown)]
        self._data: dict[str, Any] = data | {"plain": None}

    def add_plain_fbp(self, number: int, plain: np.ndarray) -> None:
        """Show the slice beside its plain filtered backprojection. `number` counts in the whole volume."""
        ours = self._result.stored.read(range(self.shown_slice, self.shown_slice + 1))[0]
        pair, caption = {"ours": ours, "plain": plain}, f"Slice {number} by {self._result.settings['method']}"
        whole = {name: packed(shrunk(one, _COMPARED_SIDE)) for name, one in pair.items()}
        self._data["plain"] = shown = {"whole": whole | {"caption": caption}}
        if max(plain.shape) > _COMPARED_SIDE:
            part = busiest_part(ours, (_PART_SIDE, _PART_SIDE))
            shown["part"] = {name: packed(one[part]) for name, one in pair.items()} | {"caption": f"{caption}, a part"}

    def add_corrections(self, changes: Iterable[tuple[str, np.ndarray, np.ndarray]]) -> None:
        """Show each correction, given as its name and the images before and after it."""
        self._data["repairs"] = [_change(*change) for change in changes]

    def add_resolution(self, halves: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Show the Fourier ring correlation of two images, each from half of the views."""
        self._data["rings"] = halves and _resolution(ring_correlation(*halves), self._task, self._data["unit"])

    def write(self, path: Path, scan: Scan, scores: Scores | None, command: str, methods: list[str]) -> None:
        """Add the residual, the messages, the settings and the `methods` paragraph, and write the page."""
        result, settings, data = self._result, self._result.settings, self._data
        if can_project(result):
            data["row"], *pair = middle_row_residual(result, scan)
            data["sinogram"], data["residual"] = (packed(shrunk(one, _SINOGRAM_SIDE)) for one in pair)
        detection = result.detection
        data["detection"] = detection and detection | {"words": limits_in_words(detection)}
        chosen = {key: value for key, value in settings.items() if key not in _SHOWN_ELSEWHERE}
        below = (
            section("Methods", methods)
            + section("Corrections", result.corrections)
            + section("Assumptions", result.assumptions)
        )
        below += section("Preprocessing", map(_step_in_words, settings["steps"]))
        below += section("Settings", chosen | {"seconds": round(result.seconds, 1)})
        title = f"Reconstruction of {scan.files[0].name if scan.files else 'an array'}"
        _write(path, title, data, scores, verdict_sections(result.fit, result.warnings), below, command)
