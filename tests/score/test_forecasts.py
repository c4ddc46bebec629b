import numpy as np
import pytest

from estimator import EstimatorError, EventKind, Model, Recording, Stream, sample_recording
from estimator.score import evaluate
from estimator.score.forecasts import pair_forecasts, slopes_mgdl_per_min
from estimator.score.time_gain import time_gain_min


def readings(times_s, values):
    return Recording.from_arrays(times_s, EventKind.CGM, values)


def test_figures_match_a_plain_loop_over_a_recording_with_gaps_and_jitter():
    rng = np.random.default_rng(0)
    times_s = np.cumsum(rng.choice([240, 300, 360, 2400], 900, p=[0.1, 0.78, 0.1, 0.02]))
    values = np.round(150 + 60 * np.sin(times_s / 5000) + rng.normal(0, 3, 900))
    model = Model.from_formula("0.9*cgm(0) + 15", horizon_min=60)
    errors = []
    for time_s, now in zip(times_s[630:], values[630:], strict=True):
        distances_s = np.abs(times_s - time_s - 3600)
        if distances_s.min() <= 150:
            truth = values[distances_s.argmin()]
            errors.append((0.9 * now + 15 - truth, now - truth))
    own, last = np.sqrt(np.mean(np.square(errors), axis=0))
    figures = evaluate(model, readings(times_s, values), since_share=0.7).figures["horizons"]["60"]
    assert figures["points"] == figures["answered"] == len(errors)
    assert figures["model"]["rmse_mgdl"] == pytest.approx(own)
    assert figures["last_reading"]["rmse_mgdl"] == pytest.approx(last)
    assert figures["rmse_ratio"] == pytest.approx(own / last)


def test_readings_after_a_gap_count_against_the_share_answered():
    times_s = 300 * np.r_[0:100, 200:300]
    model = Model.from_formula("cgm(-60)", horizon_min=30)
    points = pair_forecasts(model, readings(times_s, 100), since_s=60_000).by_horizon[30]
    assert (len(points), points.answered.sum()) == (94, 91)


def test_linear_extrapolation_follows_a_ramp_and_holds_still_after_a_gap():
    times_s = 300 * np.r_[0:30, 50:80]
    model = Model.from_formula("cgm(0)", horizon_min=30)
    points = pair_forecasts(model, readings(times_s, 100 + times_s / 150)).by_horizon[30]
    fresh = np.isin(points.times_s // 300, [0, 1, 2, 50, 51, 52])
    assert points.linear_mgdl[~fresh] == pytest.approx(points.truths_mgdl[~fresh])
    assert points.linear_mgdl[fresh] == pytest.approx(points.last_mgdl[fresh])


def test_meals_are_announced_only_when_asked():
    day = sample_recording().select(slice(300))
    model = Model.from_formula("cgm(0) + planned_carbs(5, 30)", horizon_min=30)
    unasked = pair_forecasts(model, day).by_horizon[30]
    assert unasked.model_mgdl == pytest.approx(unasked.last_mgdl) and not unasked.people.any()
    plain = evaluate(model, day).figures
    planned = evaluate(model, day, planned=True).figures
    assert plain["horizons"]["30"]["rmse_ratio"] == pytest.approx(1)
    assert "given none" in plain["warnings"][0] and not plain["planned"]
    assert planned["horizons"]["30"]["rmse_ratio"] != pytest.approx(1, abs=0.01)
    assert planned["planned"] and not planned["warnings"]


def wave(days=2, level=150, size=90, period_min=700):
    times_s = 300 * np.arange(288 * days)
    return readings(times_s, level + size * np.sin(2 * np.pi * times_s / 60 / period_min))


def horizon(formula, recordings, minutes=30):
    model = Model.from_formula(formula, horizon_min=minutes)
    return evaluate(model, recordings).figures["horizons"][str(minutes)]


@pytest.mark.parametrize(
    ("formula", "gain_min"),
    [("cgm(0)", 0), ("cgm(-25)", -25), ("cgm(0) + 1.6*(cgm(0) - cgm(-5))", 8), ("cgm(-40)", -30)],
)
def test_time_gain_is_the_horizon_less_the_lag(formula, gain_min):
    figures = horizon(formula, wave())
    assert figures["model"]["time_gain_min"] == pytest.approx(gain_min, abs=0.2)
    assert figures["last_reading"]["time_gain_min"] == 0
    assert figures["linear"]["time_gain_min"] == pytest.approx(30, abs=2.5)


@pytest.mark.parametrize("lag_min", [6, 54])
def test_a_lag_is_placed_between_steps_up_to_the_ends(lag_min):
    squares = 1 + (np.arange(0, 61, 5.0) - lag_min) ** 2
    assert time_gain_min([squares], 30) == pytest.approx(30 - lag_min)


def test_a_flat_recording_has_no_time_gain():
    assert np.isnan(horizon("cgm(0)", wave(size=0))["model"]["time_gain_min"])


def test_errors_are_split_by_the_later_reading_and_by_the_one_at_the_time():
    steps = readings(300 * np.arange(48), np.repeat([69, 70, 180, 181], 12))
    figures = horizon("cgm(0) + 1", steps)
    later, starting = (
        [(part["points"], part["model"]["bias_mgdl"]) for part in figures[key].values()]
        for key in ("by_range", "by_starting_range")
    )
    assert np.array(later) == pytest.approx(np.array([(6, 1), (24, -26.75), (12, 0.5)]))
    assert np.array(starting) == pytest.approx(np.array([(12, 0.5), (24, -26.75), (6, 1)]))


def test_each_person_has_their_own_results_and_counts_once_in_the_mean():
    people = [wave(1), wave(3, size=30, period_min=300), wave(1, size=0)]
    together = horizon("cgm(-10)", people)
    alone = [horizon("cgm(-10)", each) for each in people[:2]]
    for own, whole in zip(together["by_person"], alone, strict=False):
        assert (own["points"], own["rmse_ratio"]) == (whole["points"], whole["rmse_ratio"])
        assert own["time_gain_min"] == whole["model"]["time_gain_min"]
    assert together["mean_person_rmse_ratio"] == pytest.approx(
        np.mean([each["rmse_ratio"] for each in alone])
    )
    for key, interval in (("model", "rmse_interval"), ("linear", "rmse_interval")):
        low, high = together[key][interval]
        assert low < together[key]["rmse_mgdl"] < high < 5 * low
    assert together["rmse_ratio_interval"] == pytest.approx([together["rmse_ratio"]] * 2, abs=0.1)


def test_a_model_without_a_warning_warns_when_its_half_hour_forecast_is_low():
    values = [100, 90, 80, 79, 60, 100]
    model = Model.from_formula("cgm(0) - 10", horizon_min=30)
    watch = pair_forecasts(model, readings(900 * np.arange(6), values)).watch
    assert watch.warned.tolist() == [False, False, False, True, True, False]
    assert watch.linear_mgdl == pytest.approx([100, 70, 60, 77, 22, 180])
    assert evaluate(Model.from_formula("cgm(0)", horizon_min=60), wave()).figures["lows"] is None


def test_a_model_with_a_warning_is_scored_on_it():
    model, recording = Model.load("forecast-general"), wave(1)
    trace = Stream(model).run(recording)
    warned = trace.low_warnings.any(axis=1)
    assert (warned != (trace.values_mgdl[:, 0] < 70)).any()
    assert (pair_forecasts(model, recording).watch.warned == warned).all()


def test_lows_are_scored_for_each_baseline_and_person():
    model = Model.from_formula("cgm(0) - 5", horizon_min=30)
    figures = evaluate(model, [wave(1), wave(1, level=200)], names="ab").figures
    assert [each["caught"] for each in figures["lows"].values()] == [2, 0, 2, 2]
    assert [(each["name"], each["episodes"]) for each in figures["lows_by_person"]] == [
        ("a", 2),
        ("b", 0),
    ]


@pytest.mark.parametrize(
    ("span_s", "known"), [(749, False), (750, True), (1950, True), (1951, False)]
)
def test_a_slope_needs_an_earlier_reading_at_the_right_distance(span_s, known):
    slopes = slopes_mgdl_per_min(np.array([0, span_s]), np.array([0.0, span_s]))
    assert slopes.tolist() == [0, 60 * known]


def test_what_cannot_be_scored_as_a_forecast_is_refused():
    model = Model.from_formula("cgm(0)", horizon_min=30)
    with pytest.raises(EstimatorError, match="does not forecast"):
        pair_forecasts(Model.load("raw"), wave())
    with pytest.raises(EstimatorError, match="leave their spacing out"):
        evaluate(model, wave(), reference_spacing_h=8)
    with pytest.raises(EstimatorError, match="longer recording"):
        evaluate(model, wave().before(1500))
