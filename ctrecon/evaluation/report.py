"""One self-contained HTML page about a reconstruction or an evaluation."""

import base64
import html
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ctrecon.evaluation.scores import Scores
from ctrecon.io.outputs import check_output, whole_or_nothing
from ctrecon.io.pictures import Picture, open_picture
from ctrecon.io.writers.png import display_window
from ctrecon.methods.fit import GOOD, POOR, UNKNOWN
from ctrecon.prepare.scan import Scan
from ctrecon.run.result import Result
from geometry.checks import InputError

SCORE_NAMES = {
    "nmad": "r, the normalized mean absolute distance",
    "nrmsd": "normalized root mean squared distance",
    "psnr": "peak signal-to-noise ratio, dB",
    "ssim": "structural similarity",
}
_FIT_IN_WORDS = {
    GOOD: "good: the picture explains the data, as far as their noise lets one see.",
    POOR: "poor: the picture does not explain the data. Do not trust it; the warnings name the likeliest causes.",
    UNKNOWN: "unknown: these data cannot show whether the picture explains them.",
}
_LONGEST_SIDE, _MOST_PIXELS, _LEVELS = 1024, 6e6, 65534


def check_report(path: Path | None, overwrite: bool, inputs: Iterable[Path]) -> None:
    if path is not None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"A report is a web page. End --report in .html, not {path.suffix!r}.")
        check_output(path, overwrite, inputs)


def _shrunk(image: np.ndarray) -> np.ndarray:
    down, across = (math.ceil(side / _LONGEST_SIDE) for side in image.shape)
    rows, cols = len(image) // down, image.shape[1] // across
    return image[: rows * down, : cols * across].reshape(rows, down, cols, across).mean(axis=(1, 3))


def _packed(images: Iterable[np.ndarray]) -> dict[str, Any]:
    """16-bit levels in base64. The highest level marks a masked value."""
    stack = np.array([_shrunk(image) for image in images])
    known = np.isfinite(stack)
    low, high = (float(stack[known].min()), float(stack[known].max())) if known.any() else (0.0, 0.0)
    step = (high - low) / _LEVELS or 1.0
    levels = np.where(known, np.rint((stack.astype(float) - low) / step), _LEVELS + 1).astype("<u2")
    encoded = base64.b64encode(levels.tobytes()).decode()
    return {"shape": stack.shape, "low": low, "step": step, "window": display_window(stack), "levels": encoded}


def _pictures(picture: Picture, truth: Picture | None, pixel_size: float | None, unit: str | None) -> dict[str, Any]:
    depth, rows, cols = picture.shape
    count = int(min(depth, _MOST_PIXELS / (min(rows, _LONGEST_SIDE) * min(cols, _LONGEST_SIDE)) / (2 if truth else 1)))
    slices = np.unique(np.linspace(0, depth - 1, max(count, 3)).round().astype(int))
    image, true = (one and _packed(one.read(np.array([k]))[0] for k in slices) for one in (picture, truth))
    shown_pixel = (pixel_size or 1) * math.ceil(cols / _LONGEST_SIDE)
    unit = unit or ("length units" if pixel_size not in (None, 1) else "pixels")
    return {"image": image, "truth": true, "slices": slices.tolist(), "pixel": shown_pixel, "unit": unit}


def _section(title: str, rows: Mapping[str, Any] | Iterable[str], style: str = "") -> str:
    if isinstance(rows, Mapping):
        shown = {
            key: f"{value:.6g}" if isinstance(value, float) else str(value)
            for key, value in rows.items()
            if value is not None
        }
        body = "".join(
            f"<div><dt>{html.escape(key)}</dt><dd>{html.escape(text)}</dd></div>" for key, text in shown.items()
        )
    else:
        body = "".join(f"<li>{html.escape(text)}</li>" for text in rows)
    tag = "dl" if isinstance(rows, Mapping) else "ul"
    return f'<section class="{style}"><h2>{title}</h2><{tag}>{body}</{tag}></section>' if body else ""


def _step_in_words(settings: dict[str, Any]) -> str:
    parameters = [f"{key} = {value}" for key, value in settings.items() if key != "step" and value is not None]
    return f"{settings['step']}: {'; '.join(parameters)}" if parameters else settings["step"]


def _write(
    path: Path, title: str, data: dict[str, Any], scores: Scores | None, above: str, below: str, command: str
) -> None:
    if scores is not None:
        above += _section("Scores", {SCORE_NAMES[key]: value for key, value in asdict(scores).items()})
    page, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8") for name in ("report.html", "report.js")
    )
    text = Template(page).substitute(
        title=html.escape(title),
        above=above,
        below=below,
        command=html.escape(command),
        script=script,
        data=json.dumps(data).replace("<", "\\u003c"),
    )
    with whole_or_nothing(path) as draft:
        draft.write_text(text, "utf-8", errors="backslashreplace")


def write_evaluation_report(path: Path, picture: Picture, truth: Picture, scores: Scores, command: str) -> None:
    data = _pictures(picture, truth, picture.pixel_size or truth.pixel_size, None)
    _write(path, f"{picture.name} against {truth.name}", data, scores, "", "", command)


def write_reconstruction_report(
    path: Path, result: Result, scan: Scan, truth: str | None, scores: Scores | None, command: str
) -> None:
    from ctrecon.evaluation.residual import can_project, middle_row_residual

    true = None if truth is None else open_picture(truth, "the truth")
    data = _pictures(result.stored, true, result.pixel_size, scan.unit)
    data["history"] = result.history
    if can_project(result):
        row, sinogram, residual = middle_row_residual(result, scan)
        data |= {"row": row, "sinogram": _packed([sinogram]), "residual": _packed([residual])}
    above = _section("Fit", [_FIT_IN_WORDS[result.fit]], "warnings" if result.fit == POOR else "")
    above += _section("Warnings", result.warnings, "warnings") + _section("Guesses", result.guesses)
    chosen = {key: value for key, value in result.settings.items() if key != "steps"}
    settings = _section("Preparation", map(_step_in_words, result.settings["steps"]))
    settings += _section("Settings", chosen | {"seconds": round(result.seconds, 1)})
    _write(
        path,
        f"Reconstruction of {scan.files[0].name if scan.files else 'an array'}",
        data,
        scores,
        above,
        settings,
        command,
    )
