import numpy as np
import pytest

from estimator import EstimatorError, EventKind, Model, Recording, Stream, feature_matrix
from tests.example_models import eventful_recording


def test_a_row_a_reading_with_nan_just_where_a_column_has_no_value():
    minutes = np.array([0, 5, 10, 15, 20, 300, 305, 310])
    readings = [100, 104, 110, 5000, 120, 90, 95, 97]
    person = Recording.from_arrays(60 * minutes, EventKind.CGM, readings)
    matrix = feature_matrix(person, ["cgm(0)", "cgm_change(-10,0)"])
    nan = np.nan
    expected = [[100, 104, 110, nan, 120, 90, 95, 97], [nan, nan, 10, nan, 10, nan, nan, 7]]
    np.testing.assert_allclose(np.asarray(matrix).T, expected, atol=1e-3)
    assert matrix.times_s.tolist() == person.times_s.tolist()
    assert list(matrix.to_frame()) == ["cgm(0)", "cgm_change(-10, 0)"]


@pytest.mark.parametrize("name", ["cgm_mean(-40, +10)", "planned_carbs(5, 60)", "bolus_decay(30)"])
def test_a_column_is_what_a_formula_streams(name):
    person = eventful_recording()
    trace = Stream(Model.from_formula(name)).run(person, planned="planned" in name)
    matrix = feature_matrix(person, [name])
    rows = np.searchsorted(matrix.times_s, trace.times_s)
    # A fit is given no early answer to learn from.
    streamed = np.where(trace.statuses == "short_history", np.nan, trace.values_mgdl)
    np.testing.assert_allclose(matrix[rows], streamed, rtol=1e-6)
    assert matrix.for_times_s[rows].tolist() == trace.for_times_s[:, 0].tolist()


@pytest.mark.parametrize("names", ["cgm(0)", [], [3], None])
def test_names_are_a_list_of_inputs(names):
    with pytest.raises(EstimatorError, match="give a list"):
        feature_matrix(eventful_recording(), names)
