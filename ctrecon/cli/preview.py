"""`ctrecon preview`."""

import time
from pathlib import Path
from typing import Annotated, Any

from ctrecon.cli import options as o
from ctrecon.cli.settings import SavedSettings, Settings, SettingsFile
from ctrecon.cli.terminal import answer, printing_log, progress_bar, summarize
from ctrecon.options.option import by_keyword
from ctrecon.options.table import LOAD_GROUPS, OPTIONS, RECONSTRUCT_GROUPS, VALUES
from geometry.checks import InputError, readable_bytes

EXAMPLES = """
ctrecon preview scan.h5 -o look.png
ctrecon preview scan.h5 --vary center=1020..1030 -o centres.png
ctrecon preview scan.h5 --vary tv=0.5,1,2 -o tv.html
"""
_SWEPT = ", ".join(option.flag[2:] for option in OPTIONS.values() if option.sweep)


def _notes(facts: dict[str, Any]) -> list[str]:
    """Return sentences on what the full run will cost, and on how it may differ from the preview."""
    from ctrecon.run.progress import readable_seconds

    seconds, shape = facts["estimated_seconds"], " x ".join(map(str, facts["shape"]))
    duration = "" if seconds is None else f"roughly {readable_seconds(seconds)} and "
    notes = [
        f"The full run gives {shape} by {facts['method']}, in {duration}{readable_bytes(facts['estimated_bytes'])}."
    ]
    if not facts["is_exact"]:
        among = f"among at most {2 * facts['neighbours'] + 1} slices" if facts["neighbours"] else "by itself"
        notes.append(f"Each slice here was solved {among}, so the full run's may differ a little in its noise.")
    if facts.get("region"):
        notes.append(f"The part that is shown is --region {facts['region']}.")
    if "varied" in facts:
        notes.append("The fit and the messages are those of the middle value.")
    return notes


@o.with_groups(loading=LOAD_GROUPS, solving=RECONSTRUCT_GROUPS)
def preview(
    input: Annotated[o.Text, o.argument("INPUT", "A file, a scanner's folder, or a quoted pattern.")] = None,
    *,
    output: Annotated[Path, o.option("--output -o", "X.png|X.html", "A labelled image, or a web page with a slider.")],
    vary: Annotated[
        o.Text,
        o.option("--vary", "NAME=A..B", f"Compare the values A..B, A..B:COUNT or A,B,C of one option: {_SWEPT}."),
    ] = None,
    loading: o.Given,
    solving: o.Given,
    settings: SettingsFile = None,
    save_settings: SavedSettings = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
    as_json: o.Json = False,
) -> None:
    """Show in seconds what `reconstruct` will give with these options."""
    from ctrecon.api.preview import preview_slices, preview_sweep
    from ctrecon.api.sweeps import parse_sweep
    from ctrecon.evaluation.sheets import write_sheet, write_slider
    from ctrecon.io.outputs import check_output

    started, chosen = time.perf_counter(), Settings.of(loading, solving, settings)
    (source,), sweep = chosen.inputs([input] if input else []), None if vary is None else parse_sweep(vary)
    if output.suffix.lower() not in (".png", ".html", ".htm"):
        raise InputError(f"A preview is an image or a web page. End -o in .png or .html, not {output.suffix!r}.")
    if sweep is not None and sweep.option.keyword in loading | solving:
        raise InputError(f"--vary sets {sweep.option.flag}. Drop one of the two.")
    check_output(output, overwrite, [Path(source), *chosen.files])
    chosen.check_saving(save_settings, overwrite, [Path(source)])
    with printing_log(verbose, quiet), progress_bar("Previewing", quiet) as progress:
        if sweep is None:
            made = preview_slices(source, chosen.loading, chosen.solving, progress)
        else:
            made = preview_sweep(source, chosen.loading, chosen.solving, sweep, progress)
    check_output(output, overwrite, made.scan.inputs)
    chosen.check_saving(save_settings, overwrite, made.scan.inputs)
    facts, title, notes = made.facts, f"Preview of {Path(source).name}", _notes(made.facts)
    if unused := [name for name in ("scheduler", "resume", *by_keyword(VALUES)) if name in solving]:
        made.messages.warn(f"--{unused[0]} does not change a preview. It is kept for the full run's command.")
    summarize(made.messages, verbose, quiet)
    facts |= made.messages.as_json()
    commands = [chosen.command(source)] * len(facts["slices"])
    if sweep is not None:
        commands = [chosen.command(source, **{sweep.option.keyword: text}) for text in facts["values"]]
    if output.suffix.lower() == ".png":
        write_sheet(output, title, made.panels, facts, notes)
    else:
        write_slider(output, title, made.panels, facts, notes, commands)
    if save_settings is not None:
        chosen.save(save_settings, source, [] if sweep else made.scan.pipeline.settings(), made.scan.refined)
    seconds = time.perf_counter() - started
    lines = [f"Wrote {output} in {seconds:.1f} s. The fit is {facts['fit']}.", *notes]
    facts |= {"output": str(output), "seconds": seconds, "commands": list(dict.fromkeys(commands))}
    answer(facts, lines, as_json, quiet)
