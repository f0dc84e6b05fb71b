import io
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from storage.saved_cases import CASES, awkward, case, quietly, readings, survey
from storage.saved_files import KEPT, assert_identical, opened, reloaded

import bayessplines as bs


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_result_gives_the_same_numbers_to_the_last_bit(name, tmp_path):
    original = case(name)
    loaded = reloaded(original, tmp_path)
    assert type(loaded) is type(original)
    assert_identical(readings(loaded), readings(original))
    if name != "collection":
        assert (loaded.summary(), repr(loaded)) == (original.summary(), repr(original))
    bs.save(loaded, tmp_path / "again.fit")
    assert (tmp_path / "again.fit").read_bytes() == (tmp_path / "saved.fit").read_bytes()


def pixels(drawn):
    buffer = io.BytesIO()
    drawn.figure.savefig(buffer, format="raw", dpi=30)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["seroprevalence_pl", "threshold_glmm", "turnbull", "comparison"])
def test_a_loaded_result_draws_the_same_pictures(name, tmp_path):
    original = case(name)
    loaded = reloaded(original, tmp_path)
    with quietly():
        assert pixels(loaded.plot()) == pixels(original.plot())
        if name.endswith("_pl"):
            assert pixels(loaded.plot_smoothing()) == pixels(original.plot_smoothing())


def test_a_loaded_fit_compares_with_a_new_one(tmp_path):
    pl, bayes = case("threshold_pl"), case("threshold_bayes")
    table = bs.compare(pl, reloaded(bayes, tmp_path, rows=False)).table(at=[1, 2])
    assert table.equals(bs.compare(pl, bayes).table(at=[1, 2]))
    assert table[["aic", "loo"]].notna().sum().tolist() == [1, 1]


def test_columns_of_every_type_come_back(tmp_path):
    data, fit = awkward(), case("awkward_columns")
    loaded = reloaded(fit, tmp_path)
    assert loaded.summary() == fit.summary()
    assert np.array_equal(loaded.predict(data).estimate, fit.predict(data).estimate)
    assert np.array_equal(loaded.residuals(), fit.residuals())
    for name in ("flag", "dose", "né (é)"):
        assert loaded.check_survival([0.5], by=name).equals(fit.check_survival([0.5], by=name))


def test_an_index_of_several_levels_comes_back_as_text(tmp_path):
    fit = bs.Cox("Surv(time, event) ~ x", awkward().set_index(["family", "centre"])).fit()
    found, expected = reloaded(fit, tmp_path).residuals(), fit.residuals()
    assert np.array_equal(found, expected) and list(found.index) == list(map(str, expected.index))


def test_a_fit_that_did_not_converge_says_so_again(tmp_path):
    fit = bs.Seroprevalence("seropositive ~ age", survey()).fit()
    fit._state = replace(fit._state, diagnostics=replace(fit.diagnostics, converged=False))
    bs.save({"first try": fit}, tmp_path / "a.fit")
    with pytest.warns(bs.ConvergenceWarning, match="'first try' did not converge"):
        bs.load(tmp_path / "a.fit")


def test_loading_and_predicting_import_no_sampler_and_no_plotting():
    code = (
        "import sys, warnings, bayessplines as bs; warnings.simplefilter('ignore')\n"
        "fit = bs.load(sys.argv[1]); fit.summary()\n"
        "fit.prevalence([5, 10], {'sex': 'm', 'year': 2006}).table(); fit.check_prevalence()\n"
        "print({'pymc', 'pytensor', 'nutpie', 'arviz', 'matplotlib', 'statsmodels'}"
        " & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, KEPT / "nuts.fit"], capture_output=True)
    assert done.stdout.strip() == b"set()", done.stderr


@pytest.mark.bayes
@pytest.mark.parametrize("name", ["survey_beta_binomial", "threshold_bayes", "piecewise_bayes"])
def test_idata_is_the_same_and_lacks_only_the_log_likelihood_without_rows(name, tmp_path):
    fit = case(name)
    loaded, bare = (reloaded(fit, tmp_path, rows=rows).idata for rows in (True, False))
    assert loaded.log_likelihood.equals(fit.idata.log_likelihood)
    assert loaded.posterior.equals(fit.idata.posterior)
    assert bare.posterior.equals(fit.idata.posterior) and not hasattr(bare, "log_likelihood")


def test_what_cannot_be_saved_is_named(tmp_path):
    fit, path = case("catalytic_glmm"), tmp_path / "a.fit"
    for thing, message in [
        (bs.Seroprevalence("seropositive ~ age", survey()), "Fit the model first"),
        (fit.prevalence([5]), "Save its fit"),
        ([fit], "A list cannot be saved"),
        ({1: fit}, "a name of text"),
        ({"a": {"b": fit}}, "A dict cannot be saved"),
    ]:
        with pytest.raises(bs.DataError, match=message):
            bs.save(thing, path)
    with pytest.raises(bs.DataError, match="then the file's name"):
        bs.save("a.fit", fit)
    with pytest.raises(bs.DataError, match="rows must be True or False"):
        bs.save(fit, path, rows="no")
    for place in (tmp_path, tmp_path / "absent" / "a.fit"):
        with pytest.raises(bs.DataError, match="Cannot write"):
            bs.save(fit, place)
    assert not list(tmp_path.iterdir())


KILLED_HALF_WAY = """
import os, signal, sys
import bayessplines as bs

def lose_half_and_die(descriptor):
    os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
    os.kill(os.getpid(), signal.SIGKILL)

fit = bs.load(sys.argv[1])
os.fsync = lose_half_and_die
bs.save(fit, sys.argv[2])
"""


@pytest.mark.skipif(os.name != "posix", reason="It needs SIGKILL.")
def test_a_save_killed_half_way_leaves_the_earlier_file_whole(tmp_path):
    path, source = tmp_path / "a.fit", KEPT / "cox_glmm.fit"
    bs.save(case("turnbull"), path)
    before = path.read_bytes()
    done = subprocess.run([sys.executable, "-c", KILLED_HALF_WAY, source, path])
    assert done.returncode == -9 and path.read_bytes() == before
    (partial,) = tmp_path.glob(".*.partial")
    assert 0 < partial.stat().st_size < source.stat().st_size
    with pytest.raises(bs.DataError, match="cut short"):
        bs.load(partial)


def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.fit"
    bs.save(case("logrank_test"), path)
    earlier = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bs.DataError, match="No space left"):
        bs.save(case("turnbull"), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == earlier


@pytest.mark.skipif(os.name != "posix", reason="It needs links and modes.")
def test_saving_over_a_private_file_or_a_link_keeps_it_so(tmp_path):
    path, link = tmp_path / "a.fit", tmp_path / "latest.fit"
    path.touch(0o600)
    link.symlink_to(path)
    bs.save(case("turnbull"), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert opened(path).loglik == case("turnbull").loglik
