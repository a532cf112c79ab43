"""`ctrecon prepare`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import ctrecon
from ctrecon.cli import options as o
from ctrecon.cli.log_file import LogFile, LogPath
from ctrecon.cli.settings import Settings, SettingsFile
from ctrecon.cli.terminal import answer, printing_log, progress_bar, summarize
from ctrecon.options.option import Group
from ctrecon.options.table import LOAD_GROUPS, OPTIONS, RESOURCES

EXAMPLES = """
ctrecon prepare scan.nxs -o corrected.h5
ctrecon prepare images/ --angles 0:180 -o corrected.tif --save-geometry corrected.toml
"""
_RESOURCES = Group(RESOURCES.title, (OPTIONS["threads"], OPTIONS["memory"]))


@o.with_groups(loading=LOAD_GROUPS, running=[_RESOURCES])
def prepare(
    input: Annotated[o.Text, o.argument("INPUT", "A file, a scanner's folder, or a quoted pattern.")] = None,
    *,
    output: Annotated[
        Path, o.option("--output -o", "OUT", "The projections: .h5 with their geometry, or .tif, .npy or a folder.")
    ],
    loading: o.Given,
    running: o.Given,
    settings: SettingsFile = None,
    save_geometry: o.SavedGeometry = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    log: LogPath = None,
    as_json: o.Json = False,
) -> None:
    """Write the corrected projections as line integrals, for other tools or for a later run."""
    from ctrecon.api.prepared_scan import check_prepared_output, write_prepared
    from ctrecon.run.resources import Resources

    started, chosen = time.perf_counter(), Settings.of(loading, {}, settings)
    (source,), resources = chosen.inputs([input] if input else []), Resources.of_this_machine(running)
    check_prepared_output(output, overwrite, [Path(source), *chosen.files])
    log_file = LogFile(log, overwrite, [output, save_geometry])
    with printing_log(verbose, quiet), log_file.listening():
        scan = ctrecon.load(source, **chosen.loading)
        log_file.claim([*scan.inputs, *chosen.files])
        chosen.check_fingerprint(source, scan)
        summarize(scan.messages, verbose, quiet)
        with progress_bar("Preparing", quiet) as progress:
            facts, messages = write_prepared(
                scan, output, save_geometry, overwrite, replace(resources, report=progress)
            )
    summarize(messages, verbose, quiet)
    facts |= {"seconds": time.perf_counter() - started} | (scan.messages + messages).as_json()
    line = "Wrote {}: {} views of {} x {} line integrals, {:.1f} s.".format(output, *facts["shape"], facts["seconds"])
    line += f" The centre is their column {facts['geometry']['center']:g}." if "center" in facts["geometry"] else ""
    log_file.write("INFO", line)
    answer(facts, [line], as_json, quiet)
