"""Corrections propose, and the judge proves: choose a scan's steps again until all that stay have passed a trial."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np

from ctrecon.calibrate.center_search import descend, search_detector
from ctrecon.calibrate.judge import Judge, Version, trial_columns
from ctrecon.calibrate.overlap import fit_overlap
from ctrecon.calibrate.score import MARGIN
from ctrecon.calibrate.step_trials import try_negative_values, try_step
from ctrecon.calibrate.trial_data import TrialData
from ctrecon.methods.fit import POOR, UNKNOWN
from ctrecon.methods.grid import is_offset_turn
from ctrecon.options.option import flag_of
from ctrecon.prepare.context import PreprocessingContext, Rulings, Trial
from ctrecon.prepare.estimate.axis import rows_for_center
from ctrecon.prepare.estimate.center import Center, can_show_center
from geometry.checks import InputError

Choose = Callable[[Rulings], PreprocessingContext]

# Noise leaves a misfit of 0.5 for each ray, and the lattice of a trial adds up to 1.5 at sharp edges. More than this
# means that something is wrong, such as a centre from a false match or the wrong kind of signal.
_SUSPECT_MISFIT = 3.0
_DOUBTFUL = 0.3  # In columns. A centre that may be further off than this can blur an image visibly.
_FROM_TRIALS = "trial reconstructions"


class _Proof:
    """The trials of one scan so far. Later steps depend on earlier ones, so each ruling chooses all the steps again."""

    def __init__(self, choose: Choose, rulings: Rulings) -> None:
        self._choose, self.trials = choose, dict[str, Trial]()
        self._rule(rulings)
        self.misfit_before_search: float | None = None  # It is set if a search replaces the estimated centre.

    def _rule(self, rulings: Rulings) -> None:
        self.rulings, self.context = rulings, (context := self._choose(rulings))
        self.data = self._center_data = TrialData.of(context, context.pipeline.rows)
        if (rows := rows_for_center(context)) != context.pipeline.rows:
            self._center_data = TrialData.of(context, rows)
        vars(self).pop("_center_trials", None)

    @functools.cached_property
    def _center_trials(self) -> tuple[Judge, Version] | None:
        """The judge of the centre, with the sample as it stands. None if the sample shows nothing."""
        if self._center_data is None:
            return None
        version = self._center_data.for_center()
        columns = trial_columns(version.beam, len(self.context.pipeline.rows))
        judge = Judge.within_size(version, self.context.is_counted, columns)
        return (judge, version) if judge.can_judge else None

    def _set_center(self, column: float, reason: str) -> None:
        self._rule(self.rulings._replace(center=Center(round(column, 2), reason)))

    @property
    def misfit(self) -> float:
        """What a trial leaves unexplained of each ray of the sample. Noise alone leaves 0.5."""
        if self._center_trials is None:
            return 0.0
        judge, version = self._center_trials
        return judge.score(version).misfit_per_ray

    @property
    def usable_rays(self) -> int:
        """The number of rays of the sample that are neither cropped, nor masked, nor only lower bounds."""
        return 0 if self._center_trials is None else int(np.isfinite(self._center_trials[1].sinogram).sum())

    @property
    def _center_is_open(self) -> bool:
        return self.data is not None and not self.context.center_is_known and can_show_center(self.data.beam)

    def _search_center(self) -> None:
        """Search the whole detector, if the estimate of the centre is missing or does not explain the data."""
        if not self._center_is_open or self._center_trials is None:
            return
        is_estimated = self.context.center_is_estimated
        if is_estimated and self.misfit < _SUSPECT_MISFIT:
            return
        if (column := search_detector(self._center_trials[1], self.context.is_counted, is_estimated)) is not None:
            if is_estimated:
                self.misfit_before_search = self.misfit
            self._set_center(column, _FROM_TRIALS)

    def try_steps(self) -> None:
        """Reject the worst of the steps that fail their trial, until none fails."""
        while True:
            self._search_center()
            steps = self.context.pipeline.steps
            trials = [trial for step in steps if (trial := try_step(step, self.context, self.data))]
            rejected = {name: trial for name, trial in self.trials.items() if name in self.rulings.rejected}
            self.trials = rejected | {trial.step: trial for trial in trials}
            if all(trial.is_kept for trial in trials):
                return
            worst = min((trial for trial in trials if not trial.is_kept), key=lambda trial: trial.gain)
            self._rule(self.rulings._replace(rejected=self.rulings.rejected | {worst.step}, center=None))

    def refine_center(self) -> None:
        """Move the centre to the score's minimum, and warn if there is no clear one."""
        if not (self._center_is_open and self.context.center_is_estimated) or self._center_trials is None:
            return
        judge, version = self._center_trials
        column, uncertainty = fit_overlap(version) if is_offset_turn(version.beam) else (0.0, math.inf)
        if uncertainty < math.inf:
            reason, limit = "rays from opposite sides", _DOUBTFUL
            is_moved = abs(column - version.beam.center) > uncertainty / 3 or self.rulings.center is not None
        else:
            (column, score, gain, uncertainty), reason, limit = descend(judge, version), _FROM_TRIALS, judge.width
            self.trials["center"] = Trial("center", "refining the centre", "center", gain / score.total, True, False)
            is_moved = gain > 0 and uncertainty < math.inf
        if is_moved:
            self._set_center(column, reason)
        if uncertainty > limit:
            by = (
                f" by {uncertainty * self.context.binning.cols:.1f} columns" if uncertainty < version.beam.cells else ""
            )
            self.context.doubts.add(UNKNOWN)
            self.context.messages.warn(
                f"The data show no clear best centre, so the one that was found may be off{by}. "
                "Compare some with ctrecon preview --vary center=A..B, and give --center."
            )


def _other_signal(choose: Choose, proof: _Proof) -> _Proof | None:
    """Return the proof of the other kind of signal, if the kind was guessed and only the other explains the data.

    The two kinds have different units, so their scores cannot be compared. Their misfits, in units of the noise, can.
    Almost any data can be explained by masking many of them, or by a centre near the detector's end. So the other kind
    must keep the rays and show a clear centre.
    """
    if not proof.context.signal_is_guessed:
        return None
    if (misfit := max(proof.misfit, proof.misfit_before_search or 0)) < _SUSPECT_MISFIT:
        return None
    kind, words = ("integrals", "line integrals") if proof.context.is_intensity else ("intensity", "intensities")
    with contextlib.suppress(InputError):  # Data that are not positive cannot be intensities.
        other = _Proof(choose, proof.rulings._replace(rejected=frozenset(), center=None, signal=kind))
        other.try_steps()
        other.refine_center()
        is_fair = other.usable_rays >= (1 - MARGIN) * proof.usable_rays and not other.context.doubts
        # If the other kind needed a search too, the first centre was wrong. Then compare both after their searches.
        misfit = misfit if other.misfit_before_search is None else proof.misfit
        if is_fair and 0 < other.misfit < min(_SUSPECT_MISFIT, misfit / 2):
            gain = misfit / other.misfit - 1
            other.trials["signal"] = Trial("signal", words, "signal", gain, True, False)
            return other
    return None


def _report(context: PreprocessingContext, trial: Trial) -> None:
    flag, change = flag_of(trial.option), f"{abs(trial.gain):.1%} {'better' if trial.gain > 0 else 'worse'}"
    if not trial.is_kept:
        context.messages.assume(
            f"The data suggested {trial.title}, but a trial reconstruction scores {'only ' * (trial.gain > 0)}{change} "
            f"with it, so that is left undone. {flag} overrides.",
            f"no need for {trial.title}",
        )
    elif trial.is_requested and trial.gain < -MARGIN:
        context.doubts.add(POOR)
        context.messages.warn(f"A trial reconstruction scores {change} with {trial.title}. Check {flag}.")
    elif trial.step == "signal":
        sentence = f"Only as {trial.title} does a trial reconstruction explain the data. {flag} overrides."
        context.messages.assume(sentence, f"data are {trial.title}")


def proven(choose: Choose, rulings: Rulings | None = None) -> PreprocessingContext:
    """Return the context whose steps and centre the judge has approved. `choose` picks the steps under its rulings."""
    proof = _Proof(choose, rulings or Rulings())
    proof.try_steps()
    if (other := _other_signal(choose, proof)) is None:
        proof.refine_center()
    else:
        proof = other  # Its centre is refined already.
    context = proof.context
    signed = None if proof.data is None else try_negative_values(proof.data)
    context.trials = [*proof.trials.values(), *([signed] if signed else [])]
    context.is_never_negative = signed is not None and not signed.is_kept
    for trial in context.trials:
        _report(context, trial)
    return context
