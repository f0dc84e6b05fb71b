"""The promise that a saved fit opens, whole, in every later release."""

import dataclasses
import json
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from storage.saved_cases import CASES, case, readings
from storage.saved_files import KEPT, array_of, opened, places, unpack
from storage.saved_schema import kinds, schema

import bayessplines as bs
from bayessplines._storage import codecs, tables
from bayessplines._storage.archive import VERSION
from bayessplines._storage.files import CONTENTS

FILES = sorted(KEPT.glob("*.fit"))


@pytest.mark.bayes  # so that it is run with the later Python and libraries too
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_of_an_earlier_release_gives_the_numbers_that_it_gave_then(path):
    loaded = opened(path)
    found = readings(loaded, rows="without_rows" not in path.stem)
    for name, columns in json.loads(path.with_suffix(".json").read_text("utf-8")).items():
        for column, expected in columns.items():
            tolerance = {"rtol": 1e-8, "atol": 1e-11}
            if name == "smooths at 80%" and column in ("sd_lower", "sd_upper"):  # found by search
                tolerance = {"rtol": 0.02}
            elif name.startswith(("drawn", "random")) and column in DRAWN:
                # NumPy does not promise the same random numbers in every version.
                width = np.subtract(columns.get("upper", expected), columns.get("lower", 0))
                tolerance = {"atol": 0.15 * width.max()}
            np.testing.assert_allclose(
                found[name][column], expected, **tolerance, err_msg=f"{name}: {column}"
            )
    for each in loaded.values() if isinstance(loaded, dict) else [loaded]:
        assert len(each.summary().splitlines()) > 5


DRAWN = ("se", "lower", "upper", "band_width", "predicted")


@pytest.mark.parametrize(
    ("name", "model", "formula"),
    [
        ("catalytic_bayes", bs.Seroprevalence, "Counts(positives, totals) ~ x"),
        ("threshold_intervals", bs.ThresholdRegression, "Interval(left, right) ~ x"),
        ("piecewise_bayes", bs.PiecewiseExponential, "Surv(left, event) ~ x"),
        ("cox_glmm", bs.Cox, "Surv(left, event) ~ x"),
    ],
)
def test_the_same_observations_still_have_the_saved_fingerprint(name, model, formula):
    """Otherwise an old fit and a new one could not be compared by AIC."""
    contents, arrays = unpack(KEPT / f"{name}.fit")
    names = {"positives", "totals", "left", "right"} & set(contents["rows"])
    data = pd.DataFrame({key: array_of(contents["rows"][key], arrays) for key in names})
    data = data.assign(x=data.index, event=np.isfinite(data.get("right", 0)))
    data.index = bs.load(KEPT / f"{name}.fit")._fitted.rows.index
    found = model(formula, data)._describe("glmm").fingerprint()
    assert found == contents["description"]["fingerprint"]


KINDS = {kind.name: kind for kind in kinds()}


def test_every_kind_has_one_name_and_is_in_a_kept_file():
    assert all(KINDS[kind.name] is kind for kind in kinds())
    contents = [unpack(path)[0] for path in FILES]
    assert {holder[key] for holder, key in places(contents) if key == "kind"} == set(KINDS)


def test_the_format_is_as_its_version_records():
    recorded = (KEPT / f"format_{VERSION}.txt").read_text(encoding="utf-8")
    assert schema() == recorded, "See 'Changing the format' in docs/saving.md."


# Why an attribute of a saved class is not in the file. A cached property is here only if it can
# be worked out from what is saved.
LEFT_OUT = {
    "worked out again": """
        Design.starts Design.terms Design.layout Expression.tree Expression.variables
        Predictor.onsets Predictor.size Predictor.variables Smoother._transfer Smoother._period
        Fit.idata Fit._has_rows Fitted.parameters Fitted.rows Result.fitted
        Comparison._criteria Comparison._same_observations""",
    "made again from the rows, if there are any": """
        Fitted.source Fitted.problem Fitted.mode CoxFit._sets""",
    "needed only while fitting": """
        Smooth.k_can_grow Smooth.has_outliers MixedBasis.ml_shift Scale.origin Scale.sparse_tail
        BayesOptions.progress""",
    "what is read from it is saved instead": """
        Fitted.criterion Result.candidates IntervalEstimate._intervals KernelEstimate._evidence
        KernelEstimate._solution HarezlakTu._candidates""",
    "the user's other columns, which may name people": "FollowUp.everything",
}


def attributes(value):
    cached = {n for c in type(value).__mro__ for n, m in vars(c).items() if is_cached(m)}
    if dataclasses.is_dataclass(value):
        return cached | {field.name for field in dataclasses.fields(value)}
    return cached | set(vars(value))


def is_cached(member):
    return isinstance(member, cached_property)


def undecided(codec, value):
    """Attributes of the objects beneath `value` that are neither saved nor in LEFT_OUT."""
    if value is None:
        return
    if isinstance(codec, codecs.Either):
        yield from undecided(codec.kind_of(value), value)
    elif isinstance(codec, codecs.Maybe):
        yield from undecided(codec.inner, value)
    elif isinstance(codec, codecs.Many | codecs.Named):
        for each in value.values() if isinstance(value, dict) else value:
            yield from undecided(codec.inner, each)
    elif isinstance(codec, codecs.Kind) and codec is not tables.TABLE:
        saved, excused = {}, " ".join(LEFT_OUT.values()).split()
        for name, own in codec.values(value).items():
            yield from undecided(codec.places[name].codec, own)
            owner = value
            for step in codec.places[name].path.split(".") if codec.cls not in (list, dict) else ():
                saved.setdefault(id(owner), (owner, set()))[1].add(step)
                owner = vars(owner).get(step)
        for owner, names in saved.values():
            for name in attributes(owner) - names:
                if not any(f"{c.__name__}.{name}" in excused for c in type(owner).__mro__):
                    yield f"{type(owner).__name__}.{name}"


def test_every_attribute_of_a_saved_class_is_saved_or_left_out_for_a_reason():
    found = {attribute for name in CASES for attribute in undecided(CONTENTS, case(name))}
    assert not found, (
        f"The saved format knows nothing of {sorted(found)}. If a loaded fit needs one, see "
        "'Changing the format' in docs/saving.md; if not, add it to LEFT_OUT with the reason."
    )


def test_that_check_notices_a_new_attribute(monkeypatch):
    fit = case("cox_glmm")
    monkeypatch.setattr(fit, "_novelty", 1, raising=False)
    assert "CoxFit._novelty" in set(undecided(CONTENTS, fit))
