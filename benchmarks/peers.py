"""The contenders from PyPI. They may run in another Python, which need not have bayessplines."""

from benchmarks.settings import AGES, POINTS, TIMES


def hea_gam(data, run):
    import polars as pl
    from hea.family import Binomial
    from hea.models import gam

    frame = pl.DataFrame({name: data[name].to_numpy(float) for name in ("age", "seropositive")})
    fit = gam("seropositive ~ s(age)", frame, family=Binomial(), method="REML")
    return lambda: {"answer": fit.predict(pl.DataFrame(AGES), type="link")["fit"].to_numpy()}


def pygam_gaussian(data, run, kind="LinearGAM"):
    """By its default search, which tries 11 values of one penalty that all terms share."""
    import pandas as pd
    import pygam

    terms = pygam.s(0, n_splines=10) + pygam.s(1, n_splines=10) + pygam.l(2)
    columns, at = data[list(POINTS)].to_numpy(), pd.DataFrame(POINTS).to_numpy()
    fit = getattr(pygam, kind)(terms).gridsearch(columns, data["y"].to_numpy(), progress=False)
    return lambda: {"answer": fit.link.link(fit.predict_mu(at), fit.distribution)}


def pygam_poisson(data, run):
    return pygam_gaussian(data, run, "PoissonGAM")


def glmgam_gaussian(data, run, family="Gaussian"):
    """By AIC, with Nelder–Mead in place of its default basin-hopping, which is far slower."""
    import numpy as np
    import pandas as pd
    import statsmodels.api as sm
    from statsmodels.gam.api import BSplines, GLMGam

    def model(alpha):
        own = {"smoother": splines, "alpha": alpha, "family": getattr(sm.families, family)()}
        return GLMGam.from_formula("y ~ treated", data=data, **own)

    splines, at = BSplines(data[["x", "z"]], df=[10, 10], degree=[3, 3]), pd.DataFrame(POINTS)
    first = model([0.01, 0.01])
    first.fit()
    search = {
        "start_params": np.full(2, 0.01),
        "method": "nm",
        "xtol": 0.1,
        "ftol": 0.01,
        "disp": False,
    }
    fit = model(first.select_penweight(**search)[0]).fit()
    return lambda: {"answer": fit.family.link(fit.predict(at, exog_smooth=at[["x", "z"]]))}


def glmgam_poisson(data, run):
    return glmgam_gaussian(data, run, "Poisson")


def surpyval_turnbull(data, run):
    from surpyval import Turnbull

    left, right = data["left"].to_numpy(), data["right"].to_numpy()
    # At our tolerance, which is looser than its own.
    fit = Turnbull.fit(xl=left, xr=right, turnbull_estimator="Kaplan-Meier", tol=1e-8)
    return lambda: {"answer": fit.sf(TIMES)}
