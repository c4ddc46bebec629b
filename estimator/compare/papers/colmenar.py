"""Colmenar et al.'s Tables 2 and 3 and Figure 8: each patient's forecasts, by four methods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimator.compare.designs import Subject, Trial
from estimator.compare.methods import PartOf, fit_trial
from estimator.compare.papers.colmenar_meals import meal_figures, meal_tables
from estimator.compare.papers.results import Results, left_out_notes, row
from estimator.errors import EstimatorError
from estimator.fit import FitOptions
from estimator.fit.forecast.rows import HORIZONS_MIN
from estimator.model import Model
from estimator.score import metrics
from estimator.score.forecasts import ForecastPoints, pair_forecasts
from estimator.score.report import Lead, Picture
from estimator.score.splits import time_at_share
from estimator.score.summaries import Figures
from estimator.score.tables import Table, counted, printable
from estimator.score.verdicts import Finding
from estimator.units import Unit

_TRAINING_SHARE = 0.5
_GP = "gp-forecast"
_METHODS = {_GP: "GP", "knn": "kNN", "bateman": "FM", "grammar": "GE"}
_LABELS = _METHODS | {"last_reading": "last reading"}

ByHorizon = dict[int, ForecastPoints]


def reproduce(
    people: Sequence[Subject], options: FitOptions, diabetes_type: int, unit: Unit
) -> Results:
    patients, reasons, evolved = [], {}, {}
    for index, person in enumerate(people):
        if not len(person.recording.readings):
            reasons[person.name] = "there are no CGM readings"
            continue
        person = replace(person, since_s=time_at_share(person.recording, _TRAINING_SHARE))
        part = PartOf(options.progress, printable(person.name), index, len(people))
        models, failures = _fitted(person, replace(options, progress=part))
        reasons |= {
            f"{_METHODS[method]} for {person.name}": why for method, why in failures.items()
        }
        if not models:
            continue
        points = _shared_points(person, index, models, options.planned)
        meals = meal_figures(person, models["grammar"], options) if "grammar" in models else []
        patients.append(
            {"name": person.name, "methods": _figures(points, diabetes_type), "meals": meals}
        )
        if _GP in points and all(map(len, points[_GP].values())):
            evolved[person.name] = points[_GP]
    if not patients:
        raise EstimatorError(f"no method could be fitted: {next(iter(reasons.values()))}")

    tables = [
        _table("Table 2: correlation with the later reading", patients, "correlation", 3),
        _table(f"RMSE, {unit.name}", patients, "rmse_mgdl", unit.decimals, unit.mgdl),
        *meal_tables(patients, unit),
    ]
    notes = [
        "Each patient's models are fitted on the first half of their readings, and scored on those "
        "of the rest that all of them answered.",
        "FM is the fixed Bateman model, which reads no CGM; GE is grammatical evolution.",
        "Correlation flatters, so read each row against the last reading's.",
        "Meals and boluses were announced two hours early, as in the paper."
        if options.planned
        else "The paper's models knew the next two hours' doses; add --planned for that.",
        *left_out_notes(reasons),
    ]
    title = f"Colmenar et al.'s results on {counted(len(patients), 'person')}"
    lead = Lead(title, _verdict(list(evolved.values()), unit), notes)
    figures = {"planned": options.planned, "patients": patients, "left_out": reasons}
    return Results(figures, lead, tables, _pictures(evolved, diabetes_type, unit))


def _fitted(person: Subject, options: FitOptions) -> tuple[dict[str, Model], dict[str, str]]:
    """The models by method, and why the others are missing."""
    assert person.since_s is not None
    trial = Trial([person.recording.before(person.since_s)], [person])
    models, failures = {}, {}
    for index, method in enumerate(_METHODS):
        part = PartOf(options.progress, "", index, len(_METHODS))
        # Only with `paper` is bateman the paper's fixed model, and it takes no longer.
        own = replace(options, progress=part, paper=options.paper or method == "bateman")
        outcome = fit_trial(method, trial, own)
        if isinstance(outcome, Model):
            models[method] = outcome
        else:
            failures[method] = outcome
    return models, failures


def _shared_points(
    person: Subject, index: int, models: Mapping[str, Model], planned: bool
) -> dict[str, ByHorizon]:
    paired = {
        method: pair_forecasts(
            model, person.recording, since_s=person.since_s, planned=planned, person=index
        ).by_horizon
        for method, model in models.items()
    }
    shared = {
        minutes: np.all([each[minutes].answered for each in paired.values()], axis=0)
        for minutes in HORIZONS_MIN
    }
    return {
        method: {minutes: each[minutes].select(keep) for minutes, keep in shared.items()}
        for method, each in paired.items()
    }


def _figures(points: Mapping[str, ByHorizon], diabetes_type: int) -> Figures:
    baseline = {
        minutes: replace(each, model_mgdl=each.last_mgdl)
        for minutes, each in next(iter(points.values())).items()
    }
    return {
        method: {
            str(minutes): {"points": len(each)}
            | metrics.forecast_figures(each.truths_mgdl, each.model_mgdl, diabetes_type)
            for minutes, each in by_horizon.items()
        }
        for method, by_horizon in {**points, "last_reading": baseline}.items()
    }


def _table(
    title: str, patients: Sequence[Figures], key: str, decimals: int, per: float = 1
) -> Table:
    rows = [["", *(f"{minutes} min" for minutes in HORIZONS_MIN)]]
    for patient in patients:
        rows.append([printable(patient["name"]), *[""] * len(HORIZONS_MIN)])
        for method, columns in patient["methods"].items():
            rows.append(row(f"  {_LABELS[method]}", columns, key, decimals=decimals, per=per))
    return Table(title, rows)


def _verdict(evolved: Sequence[ByHorizon], unit: Unit) -> str:
    """By GP, the paper's best, however it did here."""
    if not evolved:
        return "GP has no score. Next, give longer recordings."
    errors_mgdl, count = {}, 0
    for minutes in HORIZONS_MIN:
        points = ForecastPoints.join([each[minutes] for each in evolved])
        series = points.model_mgdl, points.last_mgdl
        model, last = ((values - points.truths_mgdl) ** 2 for values in series)
        interval = metrics.Bootstrap(points).interval(model, last, then=np.sqrt)
        errors_mgdl[minutes] = float(model.mean() ** 0.5), float(last.mean() ** 0.5), interval
        count = max(count, len(points))
    return Finding.of_forecasts(errors_mgdl, count, unit).sentence("GP, the paper's best method,")


def _pictures(
    evolved: Mapping[str, ByHorizon], diabetes_type: int, unit: Unit
) -> Iterator[Picture]:
    from estimator.score.plots import error_grid

    minutes, labels = HORIZONS_MIN[0], ("later reading", "forecast")
    for name, by_horizon in evolved.items():
        points = by_horizon[minutes]
        series = {"GP": points.model_mgdl, "last reading": points.last_mgdl}
        grid = error_grid(points.truths_mgdl, series, labels, diabetes_type, unit)
        yield Picture(f"Figure 8: {name} at {minutes} min, on the Parkes grid", grid)
