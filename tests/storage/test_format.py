"""The promise that a saved fit opens, whole, in every later release."""

import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
from storage.saved_cases import CASES, case, quietly, readings
from storage.saved_files import KEPT, array_of, opened, pack, places, reloaded, unpack
from storage.saved_schema import CONTENTS, from_text, kinds, schema

import bayessplines as bs
from bayessplines._storage import codecs
from bayessplines._storage.archive import VERSION

FILES = sorted(KEPT.glob("*.fit"))


@pytest.mark.bayes  # so that it is run with the later Python and libraries too
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_of_an_earlier_release_gives_the_numbers_that_it_gave_then(path):
    loaded = opened(path)
    found = readings(loaded, rows="without_rows" not in path.stem)
    for name, columns in json.loads(path.with_suffix(".json").read_text("utf-8")).items():
        for column, expected in columns.items():
            if column in CORRECTED.get((path.stem, name), ()):
                continue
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

# Kept readings that are now worked out otherwise. Each has its own test below.
LOG_NORMAL = ["awkward_columns", "cox_glmm", "cox_glmm_without_rows"]
CORRECTED = {
    # The upper limit is survfit's, on the log scale. Draws put it too low after very few events.
    **{(name, "drawn baseline"): ["upper"] for name in LOG_NORMAL},
    # The baseline's variance ignored the clusters, and survival was certain until the first event.
    ("cox_in_time", "drawn baseline"): ["upper"],
    ("cox_in_time", "drawn survival"): ["lower"],
    # A state's probability was certain until its first event, and nearly so after only one.
    **{(name, "drawn states"): ["upper"] for name in ("competing", "illness_death")},
    # The check used the groups' shrunken effects, with which a true model fails it.
    ("piecewise_frailty", "check"): ["fitted"],
}


def then_and_now(name, reading):
    kept = json.loads((KEPT / f"{name}.json").read_text("utf-8"))[reading]
    found = readings(opened(KEPT / f"{name}.fit"), rows="without_rows" not in name)[reading]
    return pd.DataFrame(kept), found


@pytest.mark.parametrize("name", LOG_NORMAL)
def test_a_kept_baselines_upper_limit_follows_from_its_kept_standard_error(name):
    then, now = then_and_now(name, "drawn baseline")
    expected = then.estimate * np.exp(1.959964 * then.se / then.estimate)
    np.testing.assert_allclose(now.upper, expected, rtol=1e-6)


@pytest.mark.parametrize("reading", ["drawn baseline", "drawn survival"])
def test_a_kept_clustered_fit_has_the_limits_of_a_fresh_one(reading):
    now, fresh = then_and_now("cox_in_time", reading)[1], readings(case("cox_in_time"))[reading]
    np.testing.assert_allclose(now[["estimate", "se"]], fresh[["estimate", "se"]], rtol=1e-5)
    # The kept fit's limits are normal, and a fresh one's from Student's t for its 75 clusters.
    np.testing.assert_allclose(now[["lower", "upper"]], fresh[["lower", "upper"]], 0.05, 1e-4)


@pytest.mark.parametrize("name", ["competing", "illness_death"])
def test_kept_states_have_higher_upper_limits_only_where_they_had_hardly_any_events(name):
    then, now = then_and_now(name, "drawn states")
    few = then.estimate < 0.012  # no event, or one
    assert few.any() and (now.upper > then.upper)[few].all() and (now.upper[few] < 0.08).all()
    width = (then.upper - then.lower).max()
    np.testing.assert_allclose(now.upper[~few], then.upper[~few], atol=0.15 * width)


def test_a_kept_frailty_fit_has_the_check_of_a_fresh_one():
    then, now = then_and_now("piecewise_frailty", "check")
    fresh = readings(case("piecewise_frailty"))["check"]
    for other in (then, fresh):  # the effects are drawn, and differ from the kept ones little
        np.testing.assert_allclose(now.fitted, other.fitted, atol=0.015)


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
    data.index = bs.load(KEPT / f"{name}.fit")._state.rows.index
    found = model(formula, data)._state.fingerprint()
    assert found == contents["description"]["fingerprint"]


KINDS = {kind.name: kind for kind in kinds()}


def test_every_kind_has_one_name_and_is_in_a_kept_file():
    assert all(KINDS[kind.name] is kind for kind in kinds())
    contents = [unpack(path)[0] for path in FILES]
    assert {holder[key] for holder, key in places(contents) if key == "kind"} == set(KINDS)


def alternatives(words):
    return set(re.split(r" or |, |[][;]", words.removeprefix("one of ")))


def test_the_format_has_only_grown_by_kinds_choices_and_optional_fields():
    now = schema()
    for kind, fields in from_text((KEPT / f"format_{VERSION}.txt").read_text("utf-8")).items():
        assert all(name in fields or name.endswith("?") for name in now[kind]), kind
        for name, words in fields.items():
            assert alternatives(words) <= alternatives(now[kind][name]), (kind, name)


@pytest.mark.parametrize(
    "change",
    [
        lambda fit: fit.update(kind="poisson"),
        lambda fit: fit["estimate"].update(novelty=1),
        lambda fit: fit.update(link="cauchit"),
        lambda fit: fit["design"]["predictors"][0]["smooths"][0].update(kind="soap_film"),
    ],
)
def test_what_a_later_release_may_have_added_asks_for_an_upgrade(change, tmp_path):
    contents, arrays = unpack(KEPT / "seroprevalence_pl.fit")
    change(contents)
    with pytest.raises(bs.DataError, match="Upgrade bayessplines"):
        bs.load(pack(tmp_path / "later.fit", contents, arrays))


def test_cautions_keep_their_kinds_and_those_of_the_first_release_get_them(tmp_path):
    data = bs.datasets.load("veteran").assign(total=1000)
    with quietly():
        fit = bs.Seroprevalence("Counts(time, total) ~ trt + age", data.mask(data == 69)).fit()
    kinds = [caution.kind for caution in reloaded(fit, tmp_path).diagnostics.warnings]
    assert kinds[0] == "dropped rows"
    contents, arrays = unpack(tmp_path / "saved.fit")
    del contents["diagnostics"]["warning_kinds"]
    old = opened(pack(tmp_path / "old.fit", contents, arrays))
    assert old.diagnostics.warnings[0].kind == "dropped rows"


# Why a field of a saved class is not in the file.
LEFT_OUT = {
    "made again from the rows, if there are any": "FittedModel.built FollowUp.history",
    "made again from the baseline's jumps": "PooledInfluence.share",
    "set only while an average is worked out": "FittedModel.sampled",
    "needed only while fitting": """
        Smooth.k_can_grow Smooth.has_outliers MixedBasis.ml_shift Scale.origin Scale.sparse_tail
        BayesOptions.progress BayesOptions.cores Setup.no_posterior""",
    "what is read from it is saved instead": "FitRecord.candidates FitRecord.results",
    "as large as rows times draws; its LOO is saved instead": "FittedModel.own_pointwise",
    "saved as the description": "FitRecord.title FitRecord.formula FitRecord.facts",
    "an identity among copies in memory": "Estimate.token EstimateState.token",
    "the user's other columns, which may name people": "FollowUp.everything",
}


def undecided(codec, value):
    """Fields of the objects beneath `value` that are neither saved nor in LEFT_OUT."""
    if value is None:
        return
    if isinstance(codec, codecs.Either):
        yield from undecided(codec.kind_of(value), value)
    elif isinstance(codec, codecs.Maybe):
        yield from undecided(codec.inner, value)
    elif isinstance(codec, codecs.Many | codecs.Named):
        for each in value.values() if isinstance(value, dict) else value:
            yield from undecided(codec.inner, each)
    elif isinstance(codec, codecs.Kind) and codec.name not in ("table", "description"):
        saved, excused = {}, " ".join(LEFT_OUT.values()).split()
        for name, own in codec.values(value).items():
            yield from undecided(codec.places[name].codec, own)
            owner = getattr(value, "_state", value)
            for step in codec.places[name].path.split(".") if codec.cls not in (list, dict) else ():
                saved.setdefault(id(owner), (owner, set()))[1].add(step)
                owner = vars(owner).get(step)
        for owner, names in saved.values():
            for name in {field.name for field in dataclasses.fields(owner)} - names:
                if not any(f"{c.__name__}.{name}" in excused for c in type(owner).__mro__):
                    yield f"{type(owner).__name__}.{name}"


def test_every_field_of_a_saved_class_is_saved_or_left_out_for_a_reason():
    found = {attribute for name in CASES for attribute in undecided(CONTENTS, case(name))}
    assert not found, (
        f"The saved format knows nothing of {sorted(found)}. If a loaded fit needs one, see "
        "'Changing the saved format' in docs/architecture.md; if not, add it to LEFT_OUT."
    )


def test_that_check_notices_a_field_that_is_neither(monkeypatch):
    monkeypatch.delitem(LEFT_OUT, "needed only while fitting")
    assert "CoxSetup.no_posterior" in set(undecided(CONTENTS, case("cox_glmm")))
