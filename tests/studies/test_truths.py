"""The quick form of the table of truths. `python docs/write_evidence.py` runs the whole of it.

The whole table shows that certain limits cover. So the quick form repeats each row's first
replicate, and fails if they have narrowed or moved. One large data set then shows any bias.
"""

import contextlib
import inspect
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from test_public_interface import PUBLIC

import bayessplines as bs
from bayessplines._studies.truths.row import METHODS, answers, simulated
from bayessplines._studies.truths.table import ROWS, run_row, verdicts

RECORDED = pd.read_csv(ROOT / "docs" / "methods" / "evidence.csv")
RUNS = [(name, method) for name, row in ROWS.items() for method, n in row.replicates.items() if n]
quick = pytest.mark.truths


def recorded(name, method):
    return RECORDED.query("row == @name and method == @method").set_index("quantity")


def test_every_quantity_of_every_row_has_passed_or_is_refused():
    assert set(RECORDED["verdict"]) <= {"passes", "refused"}
    assert RECORDED.query("verdict == 'refused'")["reason"].notna().all()
    for name, method in RUNS:
        row, lines = ROWS[name], recorded(name, method)
        assert {*row.quantities, *row.tests} <= set(lines.index), (name, method)
        assert lines["replicates"].min() >= row.replicates[method], (name, method)


@quick
@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n, m in RUNS if ROWS[n].replicates[m] >= 10]
)
def test_limits_are_still_those_that_covered(name, method):
    with bs.workers(1):
        study = run_row(ROWS[name], method, 1)
    now, then = verdicts(ROWS[name], method, study).set_index("quantity"), recorded(name, method)
    known = then.index[np.isfinite(then["first"])]
    assert [q for q in known if not now["first"][q] >= 0.8 * then["first"][q]] == []
    moved = (now["centre"] - then["centre"]).abs() > 0.1 * then["first"]
    assert [q for q in known if moved[q]] == []
    refused = then.index[then["verdict"] == "refused"]
    assert [q for q in refused if now["verdict"][q] != "refused"] == []


@quick
@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if row.large > 1])
def test_in_a_large_data_set_errors_are_within_their_standard_errors(name):
    row = ROWS[name]
    case, truth = simulated(row, row.large, seed=1)
    with warnings.catch_warnings(action="ignore"):
        found = answers(next(iter(row.replicates)), case, 1)
    sizes = {}
    for quantity in found.keys() & truth.keys():
        table = (
            found[quantity].table() if isinstance(found[quantity], bs.Curve) else found[quantity]
        )
        estimate, true = table["estimate"].to_numpy(), truth[quantity]
        margin = np.where(true > estimate, table["upper"], table["lower"]) - estimate
        with np.errstate(invalid="ignore", divide="ignore"):
            z = np.nan_to_num(1.96 * (true - estimate) / margin)
        sizes[quantity] = np.sqrt(np.mean(z**2))
    assert found and {name: size for name, size in sizes.items() if size > 4} == {}


NO_LIMITS = {
    *("summary", "diagnostics", "method", "edf", "loglik", "score", "selection", "fits", "groups"),
    *("residuals", "schoenfeld_residuals", "support", "edges", "bandwidth", "end", "tail_mass"),
    *("estimate", "draws", "df", "statistic", "p_value", "onset_quartiles", "covariance"),
    *("save", "load", "report", "read_table", "workers", "run_study", "compare"),
    *("idata", "to_arviz", "to_pymc", "from_draws", "mixed_form", "predictor", "default_priors"),
    *("prior_predictive", "posterior_predictive", "prior_sensitivity", "probability_above"),
}
"""These give no limits and no p-value of their own."""
OF_NO_MODEL = ("Study", "Comparison", "Predictor", "LogRank", "bayessplines.datasets", "Half")
OF_NO_MODEL += ("Normal", "LogNormal", "Exponential")
NOT_OF_A_DESIGN = {"seed", "draws", "level", "missing", "exponentiate", "label", "index"}
NOT_OF_A_DESIGN |= {"time", "variable", "imputations", "corrected"}


@quick
def test_every_public_quantity_and_option_is_in_a_row():
    wanted = {
        name: thing.__init__ if inspect.isclass(thing) else inspect.unwrap(thing)
        for name, thing in PUBLIC.items()
        if (last := name.rpartition(".")[2]) not in NO_LIMITS
        and not last.startswith(("plot", "check_"))
        and not name.startswith(OF_NO_MODEL)
        and name not in ("Model.fit", "Curve.table")
    }
    names, given = {function.__code__: name for name, function in wanted.items()}, {}

    def note(frame, event, argument):
        if name := names.get(frame.f_code):
            given.setdefault(name, set()).update(
                option
                for option, default in options(wanted[name]).items()
                if repr(frame.f_locals[option]) != repr(default)
            )

    def traced(function, *arguments, **keywords):
        sys.settrace(note)
        try:
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(bs.DataError):
                return function(*arguments, **keywords)
        finally:
            sys.settrace(None)

    asked = set()
    for row in ROWS.values():
        data, _ = row.simulate(np.random.default_rng(0), 1)
        fit = traced(row.fit, data, **METHODS[next(iter(row.replicates))], seed=1)
        for name, ask in {**row.quantities, **row.tests}.items():
            if (key := (type(fit), name, getattr(ask, "__code__", None))) not in asked:
                asked.add(key)
                traced(ask, fit)
    unused = {
        name: options(own).keys() - given[name] - NOT_OF_A_DESIGN if name in given else "all"
        for name, own in wanted.items()
    }
    for name in unused.keys() & given.keys():
        if not inspect.isclass(PUBLIC[name]) and name != "EventQuantities.survival":
            unused[name] -= {"id"}  # which only labels the rows
    assert not (left := {name: own for name, own in unused.items() if own}), str(left)


def options(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
