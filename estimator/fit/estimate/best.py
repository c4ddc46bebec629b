"""Tries each method with and without calibration, and keeps the cheapest that really wins."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

from estimator.fit.budget import budget_of, check_budget, fits
from estimator.fit.estimate import del_favero, gp, koutny, linear, steil_rebrin
from estimator.fit.estimate.calibration import LEAST_REFERENCES as CALIBRATION_REFERENCES
from estimator.fit.estimate.calibration import calibrated
from estimator.fit.estimate.pipeline import TrialProgress, with_references
from estimator.fit.estimate.references import TooFewReferences, windows
from estimator.fit.estimate.trials import Errors, Round, rounds
from estimator.fit.methods import METHODS, Fit
from estimator.fit.options import FitOptions
from estimator.model import Model
from estimator.model.cost import Cost, estimated_cost
from estimator.progress import Progress
from estimator.recording import Recording

_LEAST_REFERENCES = METHODS["best-estimate"].least_references
BUDGET = Cost(instructions=10_000, flash_bytes=12 * 1024, state_bytes=768)

_LEAST_ANSWERED = 0.95
_AS_GOOD = 1.03  # times the least MARD
_TRIAL_EFFORT = 0.4
_GP_EFFORT = 0.25
_CALIBRATED = " with calibration"


def _raw(_recordings: Sequence[Recording], _options: FitOptions) -> Model:
    return Model.load("raw")


def _brief_gp(recordings: Sequence[Recording], options: FitOptions) -> Model:
    return gp.fit(recordings, replace(options, effort=options.effort * _GP_EFFORT))


_METHODS: dict[str, Fit] = {
    "raw": _raw,
    "linear": linear.fit,
    "steil-rebrin": steil_rebrin.fit,
    "koutny": koutny.fit,
    "del-favero": del_favero.fit,
    "gp": _brief_gp,
}


@dataclass(frozen=True)
class _Candidate:
    method: str
    calibrate: bool
    errors: Errors
    cost: Cost

    @property
    def name(self) -> str:
        return self.method + _CALIBRATED * self.calibrate


def fit(recordings: Sequence[Recording], options: FitOptions) -> Model:
    options = replace(options, delay_min=options.delay_min or 0)
    people = with_references(recordings)
    windows(people, 0, 0, _LEAST_REFERENCES)
    budget = budget_of(options.flash_bytes, options.ram_bytes, BUDGET)
    plain = _raw(people, options)
    if not options.calibrate:  # or else the least is more, and the finished model says it
        check_budget(plain, budget, "even raw CGM")

    raw, *others = _candidates(people, options)
    winners = [
        each
        for each in others
        if each.errors.really_beats(raw.errors)
        and each.errors.answered.mean() >= _LEAST_ANSWERED
        and each.calibrate >= options.calibrate
    ]
    affordable = [each for each in winners if each.cost.is_within(budget)]
    chosen, model = raw, plain
    while affordable:
        pick = _cheapest_of_the_best(affordable)
        fitted = _final_fit(pick, people, options)
        # A formula evolved from all the data may have outgrown those of the trials.
        if fits(fitted, budget):
            chosen, model = pick, fitted
            break
        affordable = [each for each in affordable if each is not pick]
    _explain(chosen, [each for each in winners if not each.cost.is_within(budget)], options)
    trials = {
        each.name: round(each.errors.mard_percent, 2)
        for each in (raw, *others)
        if len(each.errors.blocks)
    }
    return replace(
        model, settings={"chosen": chosen.name, **model.settings, "trial_mard_percent": trials}
    )


def refit(model: Model, recordings: Sequence[Recording], options: FitOptions) -> Model:
    """What `model` chose, fitted to other recordings."""
    chosen: str = model.settings["chosen"]
    method = chosen.removesuffix(_CALIBRATED)
    options = replace(options, delay_min=options.delay_min or 0)
    fitted = _fit_one(method, method != chosen, with_references(recordings), options)
    return replace(fitted, settings={"chosen": chosen})


def _candidates(people: Sequence[Recording], options: FitOptions) -> list[_Candidate]:
    """Raw CGM first, then each that could be fitted in every round. Cheap ones are tried first."""
    brief = replace(
        options,
        effort=options.effort * _TRIAL_EFFORT,
        jobs=1,
        progress=TrialProgress(options.progress),
    )
    played = rounds(people)
    # A round with too little to fit a calibration to would rule it out of the others as well.
    played = [each for each in played if _has_enough(each)] or played[-1:]
    found = []
    with ThreadPoolExecutor(options.jobs) as pool:
        for index, method in enumerate(_METHODS):
            options.progress.update(f"trying {method}", index / len(_METHODS))
            results = list(pool.map(_trial, [method] * len(played), played, [brief] * len(played)))
            for calibrate in (False, True):
                if all(calibrate in result for result in results):
                    errors, costs = zip(*(result[calibrate] for result in results), strict=True)
                    found.append(_Candidate(method, calibrate, Errors.join(errors), max(costs)))
            if options.progress.stop_requested:
                break
    return found


def _has_enough(played: Round) -> bool:
    try:
        windows(played.fold.fitted, 0, 0, CALIBRATION_REFERENCES)
    except TooFewReferences:
        return False
    return True


def _trial(method: str, played: Round, options: FitOptions) -> dict[bool, tuple[Errors, Cost]]:
    """By whether it is calibrated; a model that there are too few references for is left out."""
    people, models = with_references(played.fold.fitted), {}
    with suppress(TooFewReferences):
        if people or method == "raw":
            models[False] = _METHODS[method](people, options)
            # Del Favero's model calibrates itself.
            if method != "del-favero":
                models[True] = calibrated(models[False], people, options)
    return {key: (Errors.of(model, played), estimated_cost(model)) for key, model in models.items()}


def _cheapest_of_the_best(winners: Sequence[_Candidate]) -> _Candidate:
    least_percent = min(each.errors.mard_percent for each in winners)
    as_good = [each for each in winners if each.errors.mard_percent <= _AS_GOOD * least_percent]
    return min(as_good, key=lambda each: each.cost)


def _final_fit(chosen: _Candidate, people: Sequence[Recording], options: FitOptions) -> Model:
    # After a request to stop, the short last fit must still run, or the trials were for nothing.
    if options.progress.stop_requested:
        options = replace(options, effort=options.effort * _TRIAL_EFFORT, progress=Progress())
    return _fit_one(chosen.method, chosen.calibrate, people, options)


def _fit_one(
    method: str, calibrate: bool, people: Sequence[Recording], options: FitOptions
) -> Model:
    model = _METHODS[method](people, options)
    return calibrated(model, people, options) if calibrate else model


def _explain(chosen: _Candidate, too_dear: Sequence[_Candidate], options: FitOptions) -> None:
    better = [each for each in too_dear if each.errors.really_beats(chosen.errors)]
    if better:
        best = min(better, key=lambda each: each.errors.mard_percent)
        options.progress.note(
            f"{best.name} did better (MARD {best.errors.mard_percent:.1f}% against "
            f"{chosen.errors.mard_percent:.1f}%) but is over the device budget; to have it anyway, "
            f"use `fit {best.method}{' --calibrate' * best.calibrate} --delay {options.delay_min}`"
            if best.method != "raw"
            else "calibration beat raw CGM but is over the device budget; raise --flash or --ram"
        )
    if chosen.name == "raw":
        options.progress.note(
            f"nothing {'affordable ' * bool(better)}really beat raw CGM on references that it was "
            f"not fitted to, so the model is raw CGM{', calibrated as asked' * options.calibrate}"
        )
