import copy
import pickle

import joblib
import pandas as pd
import pytest
from storage.saved_cases import CASES, MODELS, case, quietly, readings
from storage.saved_files import KEPT, assert_identical, opened

import bayessplines as bs


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("name", [name for name in CASES if not name.endswith("_pl")])
def test_a_result_gives_the_same_numbers_after_pickling(name):
    assert_identical(readings(pickled(case(name))), readings(case(name)))


@pytest.mark.parametrize("name", ["cox_glmm_without_rows", "turnbull", "comparison"])
def test_a_loaded_result_deep_copies(name):
    loaded, rows = opened(KEPT / f"{name}.fit"), "without" not in name
    assert_identical(readings(copy.deepcopy(loaded), rows), readings(loaded, rows))


def test_a_fresh_fit_pickles_before_any_of_its_tables_is_worked_out():
    with quietly():
        fit = CASES["cox_knots"]()
    assert_identical(readings(pickled(fit)), readings(fit))


CURVES = {
    "seroprevalence_glmm": lambda fit: fit.force_of_infection([5, 9], {"sex": "f"}),
    "seroprevalence_bayes": lambda fit: fit.prevalence([5, 9], {"sex": "f"}),
    "catalytic_glmm": lambda fit: fit.prevalence([5, 9]),
    "catalytic_pl": lambda fit: fit.mean_age_at_infection(),
    "threshold_glmm": lambda fit: fit.term("s(z)", [0.2, 0.6]),
    "cox_glmm": lambda fit: fit.survival([0.3, 0.6], {"x": 0, "onset": 0.2}),
    "piecewise_glmm": lambda fit: fit.hazard([0.3, 0.6], {"x": 0, "arm": "drug"}),
    "turnbull": lambda estimate: estimate.survival([30, 90]),
    "kernel_em_diary": lambda estimate: estimate.density([30, 90]),
    "transmission": lambda fit: fit.probability({"condom": [0, 1]}),
}


@pytest.mark.parametrize("copied", [pickled, copy.deepcopy])
@pytest.mark.parametrize("name", CURVES)
def test_a_copied_curve_has_the_same_bands_and_still_knows_its_fit(name, copied):
    curve = CURVES[name](case(name))
    again = copied(curve)
    pd.testing.assert_frame_equal(again.table(0.8, True), curve.table(0.8, True), check_exact=True)
    assert not (again - curve).draws.any()


def test_a_pickled_curve_keeps_its_derivative_and_holds_no_rows():
    fit = case("seroprevalence_glmm")
    gap = fit.prevalence([5, 9], {"sex": "m"}) - fit.prevalence([5, 9], {"sex": "f"})
    for curve in (gap, fit.term("s(age)", [5, 9]), fit.predict({"age": [5, 9], "sex": "f"})):
        assert pickled(curve).derivative().table().equals(curve.derivative().table())
        assert b"seropositive" not in pickle.dumps(curve)


def test_models_go_to_other_processes_and_their_fits_come_back():
    models = [MODELS[name]() for name in ("seroprevalence", "piecewise")]
    fits = joblib.Parallel(2)(joblib.delayed(model.fit)() for model in models)
    assert [type(fit) for fit in fits] == [bs.SurveyFit, bs.PiecewiseFit]
    assert [fit.edf for fit in fits] == pytest.approx([model.fit().edf for model in models])
