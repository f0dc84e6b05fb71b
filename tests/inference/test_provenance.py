"""The recorded call gives the same result again, and holds no rows."""

import numpy as np
from numpy.testing import assert_array_equal

import bayessplines as bs


def test_a_fit_is_repeated_by_its_call(people):
    rate = bs.priors.LogNormal(0.0123456789, 0.3)
    model = bs.Catalytic(
        "seropositive ~ 1",
        people,
        cuts=np.array([5, 10.5]),
        age_band=np.int64(1),
        sensitivity=(95, 100),
        maternal_decay=rate,
    )
    fit = model.fit("glmm", bands="corrected")
    again = eval(fit._state.provenance.call, {"bs": bs, "data": people})
    assert again.summary() == fit.summary()
    assert_array_equal(again.coefficients(), fit.coefficients())


def test_arrays_are_named_and_not_written_out():
    provenance = bs.turnbull([1, 2], [3, 4], weights=[7, 8], draws=0)._state.provenance
    assert provenance.call == "bs.turnbull(left, right, weights=weights, draws=0)"
    assert provenance.inputs == ("left", "right", "weights")
    assert dict(provenance.versions)["numpy"] == np.__version__
