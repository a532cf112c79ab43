"""`preview`: a few slices as the full run will give them, or one slice at several values of an option."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ctrecon
from ctrecon.api.record import messages_of
from ctrecon.api.sweeps import Sweep, recentred
from ctrecon.calibrate.fit import Fit, check_fit
from ctrecon.calibrate.refine.refining import refined_names
from ctrecon.calibrate.row_cache import with_row_cache
from ctrecon.calibrate.sample_slices import (
    SolvedSlice,
    affordable_halo,
    has_spare_thread,
    plain_fbp_slices,
    slices_of,
    solve_slices,
    whole_run_bytes,
    whole_run_seconds,
)
from ctrecon.evaluation.detail import busiest_part
from ctrecon.evaluation.sheets import Panel
from ctrecon.messages import Messages
from ctrecon.methods.fbp import Fbp
from ctrecon.methods.method import Plan
from ctrecon.methods.table import requested_method
from ctrecon.options.option import by_keyword
from ctrecon.options.table import LOAD_GROUPS
from ctrecon.prepare.scan import Scan
from ctrecon.run.job import task_of
from ctrecon.run.resources import Report, Resources
from geometry.checks import InputError
from geometry.kernels.compile import on_first_compile

_INSET = 0.15  # This share of the slices is skipped at each end, where they often hold air or lie outside the cone.
# A slice of more pixels than the first is also shown as a part of the second size, so that its detail can be seen.
_LARGEST_WHOLE, _PART = 640, 448


@dataclass(frozen=True)
class Preview:
    """The images of a preview, the `facts` that `--json` prints, and the scan and messages behind them."""

    panels: list[Panel]
    facts: dict[str, Any]
    scan: Scan
    messages: Messages


def _plan(scan: Scan, solving: dict[str, Any]) -> Plan:
    if solving.get("start") is not None:
        raise InputError("A preview takes no starting image. Drop --start.")
    task = task_of(scan, region=solving.get("region"))
    return requested_method(solving.get("method", "auto"), solving).plan(task)


def _sample_slices(slices: range) -> list[int]:
    """Return the middle slice and one near each end. The middle is first, since it makes the choices for all."""
    inset = int(_INSET * len(slices))
    return list(dict.fromkeys([slices[len(slices) // 2], slices[-1 - inset], slices[inset]]))


def _messages(scan: Scan, seen: list[SolvedSlice], fit: Fit) -> Messages:
    """Return the messages of the whole run, but for its counts of rays, which a few slices cannot tell."""
    solved, findings = seen[0].solved, {key: found for one in seen for key, found in one.solved.findings.items()}
    outcome = solved.outcome._replace(masked_rays=0, signed_slices=0)
    messages = messages_of(solved._replace(outcome=outcome, findings=findings), scan)
    messages.warnings += fit.warnings
    messages.log()
    return scan.messages + messages


def _facts(
    scan: Scan, asked: Plan, seen: list[SolvedSlice], halo: int, resources: Resources
) -> tuple[dict[str, Any], Messages]:
    """Return the facts of a preview, with its estimates for the whole run, and its messages."""
    (plan, outcome, sample, _), task = seen[0].solved, asked.task
    fit, slices = check_fit(plan, outcome, sample, scan), len(slices_of(scan, task))
    wanted = plan.method.halo(task) if plan.coupled else 0
    return {
        "shape": [slices, *map(len, task.grid.shown)],
        "pixel_size": task.grid.pixel_size,
        "center": scan.center,
        "method": plan.method.name,
        "fit": fit.verdict,
        "neighbours": min(halo, wanted),
        "is_exact": halo >= wanted and (slices == 1 or not plan.method.is_iterative),
        "estimated_seconds": whole_run_seconds(scan, task, seen, resources),
        "estimated_bytes": whole_run_bytes(scan, task, seen[0], resources),
    }, _messages(scan, seen, fit)


def preview_slices(path: str, loading: dict[str, Any], solving: dict[str, Any], progress: Report) -> Preview:
    """Preview up to three slices, each beside its plain FBP.

    `loading` holds keywords of `load`, and `solving` holds keywords of `reconstruct`.
    """
    scan, resources = ctrecon.load(path, **loading), Resources.of_this_machine(solving)
    plan = _plan(scan, solving)
    numbers = _sample_slices(slices_of(scan, plan.task))
    halo, panels = affordable_halo(plan, len(numbers)), []
    with on_first_compile(progress):
        scan = with_row_cache(scan, plan.task, numbers, halo, resources.memory)
        # The first slice and the check of the fit mostly use one thread, so the plain FBP runs beside them.
        with ThreadPoolExecutor(1) as aside:
            inverting = aside.submit(plain_fbp_slices, scan, plan.task, numbers, replace(resources, threads=1))
            if not has_spare_thread(resources):
                inverting.result()
            seen = solve_slices(scan, plan, numbers, halo, resources)
            progress(0.8, "")
            (facts, messages), plain = _facts(scan, plan, seen, halo, resources), inverting.result()
    for at in np.argsort(numbers)[::-1]:
        label, images = f"slice {numbers[at]}", {facts["method"]: seen[at].image}
        images |= {} if plain is None or facts["method"] == Fbp.name else {"plain FBP": plain[at]}
        panels += [Panel(label, name, image) for name, image in images.items()]
        if max(seen[at].image.shape) > _LARGEST_WHOLE:
            part = busiest_part(seen[at].image, (_PART, _PART))
            panels += [Panel(label, f"{name}, a part", image[part]) for name, image in images.items()]
    return Preview(panels, facts | {"slices": sorted(numbers)}, scan, messages)


def _with_part(scan: Scan, plan: Plan, number: int, resources: Resources) -> Plan:
    """Return the plan with a large slice cut down to its most detailed region, so that only that is restored."""
    task = plan.task
    if task.grid.region or task.grid.size <= _LARGEST_WHOLE:
        return plan
    if (plain := plain_fbp_slices(scan, task, [number], resources)) is None:
        return plan
    rows, cols = (range(task.grid.size)[side] for side in busiest_part(plain[0], (_PART, _PART)))
    return replace(plan, task=replace(task, grid=replace(task.grid, region=(rows, cols))))


def preview_sweep(
    path: str, loading: dict[str, Any], solving: dict[str, Any], sweep: Sweep, progress: Report
) -> Preview:
    """Preview one slice at each value of a sweep. The messages and the estimates are those of the middle value."""
    keyword, resources, middle = sweep.option.keyword, Resources.of_this_machine(solving), len(sweep.values) // 2

    if sweep.rules.is_geometry and refined_names(loading.get("refine")):
        raise InputError(f"--refine would undo each value that --vary gives {sweep.option.flag}. Drop one of the two.")
    is_loaded = keyword in by_keyword(*LOAD_GROUPS)

    def options(value: float | str) -> tuple[dict[str, Any], dict[str, Any]]:
        value = value or sweep.rules.zero
        return (loading | {keyword: value}, solving) if is_loaded else (loading, solving | {keyword: value})

    first = ctrecon.load(path, **options(sweep.values[middle])[0])
    whole = _plan(first, options(sweep.values[middle])[1])
    numbers = _sample_slices(slices_of(first, whole.task))
    number = numbers[-1 if sweep.rules.shows_off_center else 0]
    seen: dict[float | str, SolvedSlice] = {}
    with on_first_compile(progress):
        first = with_row_cache(first, whole.task, [number], affordable_halo(whole, len(sweep.values)), resources.memory)
        part = _with_part(first, whole, number, resources)
        halo, grid = affordable_halo(part, len(sweep.values)), part.task.grid
        for value in dict.fromkeys([sweep.values[middle], *sweep.values]):
            scan = first if not is_loaded or not seen else recentred(first, value) if keyword == "center" else None
            like = next(iter(seen.values())).solved.plan if seen and sweep.rules.is_geometry else None
            scan = scan or ctrecon.load(path, **options(value)[0])
            plan = _plan(scan, options(value)[1])
            plan = replace(plan, task=replace(plan.task, grid=grid))
            (seen[value],) = solve_slices(scan, plan, [number], halo, resources, like)
            progress(len(seen) / len(sweep.values), "")
        facts, messages = _facts(first, whole, list(seen.values()), halo, resources)
    facts["estimated_seconds"] = None  # These slices share too much work to give an estimate.
    texts = [sweep.text_of(value) for value in sweep.values]
    panels = [
        Panel(f"{sweep.option.flag} {text}", f"slice {number}", seen[value].image)
        for text, value in zip(texts, sweep.values, strict=True)
    ]
    region = grid.region and ",".join(f"{side.start}:{side.stop}" for side in grid.region)
    return Preview(
        panels, facts | {"slices": [number], "varied": keyword, "values": texts, "region": region}, first, messages
    )
