"""`ctrecon reconstruct`."""

import sys
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.batch import PLACE, check_patterns, expanded, named, run_batch
from ctrecon.cli.log_file import LogFile, LogPath
from ctrecon.cli.options import Text, option
from ctrecon.cli.settings import SavedSettings, Settings, SettingsFile
from ctrecon.cli.terminal import answer, command_line, printing_log, progress_bar, summarize
from ctrecon.options.table import LOAD_GROUPS, RECONSTRUCT_GROUPS

EXAMPLES = """
ctrecon reconstruct scan.h5 -o volume.tif
ctrecon reconstruct images/ --angles 0:360 -o volume.h5 --report report.html
ctrecon reconstruct sinogram.npy --angles 0:180 --method art --cycles 7 -o slice.npy
ctrecon reconstruct a.h5 b.h5 c.h5 --settings rock.toml -o "out/{name}.tif"
"""
_SCALE = "A value is {value_scale} times the stored {dtype}, plus {value_offset}."


@dataclass(frozen=True)
class _Job:
    """The settings that all inputs share. `output` and `report` may contain `{name}`."""

    settings: Settings
    output: Path
    report: Path | None
    saved_settings: Path | None
    saved_geometry: Path | None
    truth: str | None
    objective: bool
    detection: bool
    overwrite: bool
    quiet: bool
    verbose: bool
    log: LogFile

    def run(self, input: str) -> dict[str, Any]:
        """Reconstruct one input, write its outputs, and return the facts that `--json` prints."""
        with printing_log(self.verbose, self.quiet), self.log.listening():
            facts = self._run(input)
            for line in self.lines(facts):
                self.log.write("INFO", line)
            return facts

    def lines(self, facts: dict[str, Any]) -> list[str]:
        """Return what is printed of a finished run."""
        if not self.detection:
            return _lines(facts)
        from ctrecon.evaluation.detection import limits_in_words

        return _lines(facts) + limits_in_words(facts["detection"])

    def _run(self, input: str) -> dict[str, Any]:
        from ctrecon.io.outputs import make_folder
        from ctrecon.io.stored_image import open_stored_image
        from ctrecon.io.writers.table import check_image_output

        started, solving, overwrite = time.perf_counter(), self.settings.solving, self.overwrite
        output, report = named(self.output, input), self.report and named(self.report, input)
        for pattern in (self.output, self.report, self.saved_geometry):
            if pattern and PLACE in str(pattern):
                make_folder(named(pattern, input).parent)
        check_image_output(output, overwrite, inputs=[Path(input), *self.settings.files])
        scan = ctrecon.load(input, **self.settings.loading)
        images = (open_stored_image(given, "an image") for given in (self.truth, solving.get("start")) if given)
        inputs = (*scan.inputs, *(file for image in images for file in image.files))
        self.log.claim((*inputs, *self.settings.files))
        self.settings.check_fingerprint(input, scan)
        self.settings.check_saving(self.saved_settings, overwrite, inputs)
        if report is not None:
            from ctrecon.evaluation.report import check_report

            check_report(report, overwrite, inputs)
        if self.saved_geometry is not None:
            scan.save_geometry(named(self.saved_geometry, input), overwrite=overwrite or bool(solving.get("resume")))
        result = self._reconstructed(scan, output)
        scores = None if self.truth is None else ctrecon.evaluate(result.stored, self.truth)
        if self.saved_settings is not None:
            self.settings.save(self.saved_settings, input, result.settings["steps"], scan.refined)
        if report is not None:
            from ctrecon.api.report import write_report
            from ctrecon.run.resources import Resources

            command = command_line(["ctrecon", *sys.argv[1:]])
            write_report(report, result, scan, self.truth, scores, command, Resources.of_this_machine(solving))
        return _facts(output, result, time.perf_counter() - started) | (asdict(scores) if scores else {})

    def _reconstructed(self, scan: "ctrecon.Scan", output: Path) -> "ctrecon.Result":
        """Print the messages of loading before the run begins, and those of solving after it."""
        summarize(scan.messages, self.verbose, self.quiet)
        with progress_bar("Reconstructing", self.quiet) as progress:
            own: o.Given = {"truth": self.truth, "objective": self.objective, "overwrite": self.overwrite}
            own["detection"] = self.detection or self.report is not None
            result = ctrecon.reconstruct(scan, **self.settings.solving, **own, output=output, progress=progress)
        summarize(result.messages.without(scan.messages), self.verbose, self.quiet)
        return result


def _facts(output: Path, result: "ctrecon.Result", seconds: float) -> dict[str, Any]:
    return {
        "output": str(output),
        "shape": result.shape,
        "pixel_size": result.pixel_size,
        "center": result.settings["center"],
        "method": result.settings["method"],
        "cycles": result.cycles,
        "stop_reason": result.stop_reason,
        "fit": result.fit,
        "tv_weight": result.settings.get("tv_weight"),
        "seconds": seconds,
        "refined": result.settings.get("refined", {}),
        "detection": result.detection,
        **result.messages.as_json(),
        "settings": result.settings,
        "history": result.history,
    }


def _lines(facts: dict[str, Any]) -> list[str]:
    has_cycles = facts["cycles"] and facts["stop_reason"] != "direct"
    effort = ", {cycles} cycles ({stop_reason})".format(**facts) if has_cycles else ""
    return [
        f"Wrote {facts['output']}: {' x '.join(map(str, facts['shape']))}, pixels of {facts['pixel_size']:.6g}, "
        f"{facts['method']}{effort}, {facts['seconds']:.1f} s. The fit is {facts['fit']}.",
        *([_SCALE.format(**facts["settings"])] if "value_scale" in facts["settings"] else []),
        *([f"r = {facts['nmad']:.4f}"] if "nmad" in facts else []),
    ]


@o.with_groups(loading=LOAD_GROUPS, solving=RECONSTRUCT_GROUPS)
def reconstruct(
    input: Annotated[
        list[str] | None,
        o.argument("INPUT", "Files, scanners' folders or quoted patterns. Several need {name} in -o."),
    ] = None,
    *,
    output: o.ImageOutput,
    loading: o.Given,
    solving: o.Given,
    truth: Annotated[Text, option("--truth", "FILE", "Score each cycle against this true image.", "Scoring")] = None,
    objective: Annotated[
        bool, option("--objective", None, "Record the objective of regularized ART after each cycle.", "Scoring")
    ] = False,
    detection: Annotated[
        bool, option("--detection", None, "State the smallest pore and the faintest inclusion that survive.", "Scoring")
    ] = False,
    report: o.Report = None,
    settings: SettingsFile = None,
    save_settings: SavedSettings = None,
    save_geometry: o.SavedGeometry = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    log: LogPath = None,
    as_json: o.Json = False,
) -> None:
    """Reconstruct a slice or a volume from projections.

    Most scans need only the options in the first panel.
    """
    chosen = Settings.of(loading, solving, settings)
    inputs = chosen.inputs(input or [])
    inputs = expanded(inputs) if PLACE in str(output) else inputs
    log_file = LogFile(log, overwrite, [output, report, save_settings, save_geometry])
    switches = (objective, detection, overwrite, quiet, verbose)
    job = _Job(chosen, output, report, save_settings, save_geometry, truth, *switches, log_file)
    if len(inputs) == 1:
        facts = job.run(inputs[0])
        answer(facts, job.lines(facts), as_json, quiet)
        return
    check_patterns(inputs, {"-o": output, "--report": report, "--save-geometry": save_geometry})
    if save_settings is not None:
        chosen.check_saving(save_settings, overwrite, [Path(one) for one in (*inputs, loading.get("geometry", ""))])
        chosen.save(save_settings, None, [], {})
    job = replace(job, saved_settings=None)
    run_batch(inputs, output, job.run, bool(solving.get("resume")) and not overwrite, as_json, quiet)
