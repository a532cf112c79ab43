"""`preview`: a few slices as the full run will give them, or one slice at several values of an option."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ctrecon
from ctrecon.api.record import remarks_on
from ctrecon.api.sweeps import Sweep, recentred
from ctrecon.evaluation.detail import busiest_part
from ctrecon.evaluation.fit import check_fit
from ctrecon.evaluation.sheets import Panel
from ctrecon.methods.fbp import Fbp
from ctrecon.methods.method import Plan
from ctrecon.methods.table import requested_method
from ctrecon.prepare.scan import Scan
from ctrecon.run.assignment import Progress, Resources
from ctrecon.run.glimpses import (
    Glimpse,
    affordable_reach,
    glimpses,
    has_spare_thread,
    plain_inversions,
    remembering,
    resources_for,
    slices_of,
    whole_run_bytes,
    whole_run_seconds,
)
from ctrecon.run.planning import task_of
from geometry.checks import InputError
from geometry.kernels.compile import on_first_compile

_INSET = 0.15  # of the slices, at the top and at the bottom: the outermost often hold air, or lie beyond a cone
_LARGEST_WHOLE, _PART = 640, 448  # pixels: a larger slice is shown in part, so that its detail can be seen


@dataclass(frozen=True)
class Preview:
    """`facts` are what JSON gives."""

    panels: list[Panel]
    facts: dict[str, Any]
    scan: Scan


def _plan(scan: Scan, solving: dict[str, Any]) -> Plan:
    if solving.get("start") is not None:
        raise InputError("A preview begins from nothing. Drop --start.")
    task = task_of(scan, region=solving.get("region"))
    return requested_method(solving.get("method", "auto"), solving).plan(task)


def _levels(slices: range) -> list[int]:
    """The middle first, since it makes the choices."""
    inset = int(_INSET * len(slices))
    return list(dict.fromkeys([slices[len(slices) // 2], slices[-1 - inset], slices[inset]]))


def _facts(scan: Scan, asked: Plan, seen: list[Glimpse], reach: int, resources: Resources) -> dict[str, Any]:
    (plan, outcome, sample), task = seen[0].solved, asked.task
    findings = {key: found for one in seen for key, found in one.findings.items()}
    # Counts of rays are those of these few slices, and not of the scan.
    remarks = remarks_on(plan, scan, outcome._replace(masked_rays=0, signed_slices=0), findings)
    fit, slices = check_fit(plan, outcome, sample, scan), len(slices_of(scan, task))
    wanted = plan.method.reach(task) if plan.coupled else 0
    return {
        "shape": [slices, *map(len, task.grid.shown)],
        "pixel_size": task.grid.pixel_size,
        "center": scan.center,
        "method": plan.method.name,
        "fit": fit.verdict,
        "neighbours": min(reach, wanted),
        "is_exact": reach >= wanted and (slices == 1 or not plan.method.is_iterative),
        "estimated_seconds": whole_run_seconds(scan, task, seen, resources),
        "estimated_bytes": whole_run_bytes(scan, task, seen[0], resources),
        "guesses": [*scan.guesses, *remarks.guesses],
        "warnings": [*scan.warnings, *remarks.warnings, *fit.warnings],
    }


def preview_levels(path: str, loading: dict[str, Any], solving: dict[str, Any], progress: Progress) -> Preview:
    scan, resources = ctrecon.load(path, **loading), resources_for(solving, progress)
    plan = _plan(scan, solving)
    numbers = _levels(slices_of(scan, plan.task))
    reach, panels = affordable_reach(plan, len(numbers)), []
    with on_first_compile(progress):
        scan = remembering(scan, plan.task, numbers, reach, resources)
        # Much of the first glimpse is the work of one thread, and so is the check of the fit.
        with ThreadPoolExecutor(1) as aside:
            inverting = aside.submit(plain_inversions, scan, plan.task, Fbp(), numbers, replace(resources, threads=1))
            if not has_spare_thread(resources):
                inverting.result()
            seen = glimpses(scan, plan, numbers, reach, resources)
            progress(0.8, "")
            facts, plain = _facts(scan, plan, seen, reach, resources), inverting.result()
    for at in np.argsort(numbers)[::-1]:
        label, pictures = f"slice {numbers[at]}", {facts["method"]: seen[at].picture}
        pictures |= {} if plain is None or facts["method"] == Fbp.name else {"plain FBP": plain[at]}
        panels += [Panel(label, name, picture) for name, picture in pictures.items()]
        if max(seen[at].picture.shape) > _LARGEST_WHOLE:
            part = busiest_part(seen[at].picture, (_PART, _PART))
            panels += [Panel(label, f"{name}, a part", picture[part]) for name, picture in pictures.items()]
    return Preview(panels, facts | {"slices": sorted(numbers)}, scan)


def _with_part(scan: Scan, plan: Plan, number: int, resources: Resources) -> Plan:
    """A large slice is restored only where it is shown."""
    task = plan.task
    if task.grid.region or task.grid.size <= _LARGEST_WHOLE:
        return plan
    if (plain := plain_inversions(scan, task, Fbp(), [number], resources)) is None:
        return plan
    rows, cols = (range(task.grid.size)[side] for side in busiest_part(plain[0], (_PART, _PART)))
    return replace(plan, task=replace(task, grid=replace(task.grid, region=(rows, cols))))


def preview_sweep(
    path: str, loading: dict[str, Any], solving: dict[str, Any], sweep: Sweep, progress: Progress
) -> Preview:
    """The guesses and the estimates are those of the middle value."""
    keyword, resources, middle = sweep.keyword, resources_for(solving, progress), len(sweep.values) // 2

    def options(value: float | str) -> tuple[dict[str, Any], dict[str, Any]]:
        return (loading, solving | {keyword: value}) if keyword == "tv" else (loading | {keyword: value}, solving)

    first = ctrecon.load(path, **options(sweep.values[middle])[0])
    whole = _plan(first, options(sweep.values[middle])[1])
    numbers = _levels(slices_of(first, whole.task))
    number = numbers[-1 if keyword == "tilt_deg" else 0]  # a lean shows least in the middle
    seen: dict[float | str, Glimpse] = {}
    with on_first_compile(progress):
        first = remembering(first, whole.task, [number], affordable_reach(whole, len(sweep.values)), resources)
        part = _with_part(first, whole, number, resources)
        reach, grid = affordable_reach(part, len(sweep.values)), part.task.grid
        for value in dict.fromkeys([sweep.values[middle], *sweep.values]):
            scan = first if keyword == "tv" or not seen else recentred(first, value) if keyword == "center" else None
            like = next(iter(seen.values())).solved.plan if seen and keyword in ("center", "tilt_deg") else None
            scan = scan or ctrecon.load(path, **options(value)[0])
            plan = _plan(scan, options(value)[1])
            plan = replace(plan, task=replace(plan.task, grid=grid))
            (seen[value],) = glimpses(scan, plan, [number], reach, resources, like)
            progress(len(seen) / len(sweep.values), "")
        facts = _facts(first, whole, list(seen.values()), reach, resources)
    facts["estimated_seconds"] = None  # these glimpses share too much work to tell by
    texts = [sweep.text_of(value) for value in sweep.values]
    panels = [
        Panel(f"{sweep.flag} {text}", f"slice {number}", seen[value].picture)
        for text, value in zip(texts, sweep.values, strict=True)
    ]
    region = grid.region and ",".join(f"{side.start}:{side.stop}" for side in grid.region)
    return Preview(panels, facts | {"slices": [number], "varied": keyword, "values": texts, "region": region}, first)
