"""The contenders from PyPI. They may run in another Python, which need not have bayessplines."""

from benchmarks.settings import AGES, TIMES


def hea_gam(data, run):
    import polars as pl
    from hea.family import Binomial
    from hea.models import gam

    frame = pl.DataFrame({name: data[name].to_numpy(float) for name in ("age", "seropositive")})
    fit = gam("seropositive ~ s(age)", frame, family=Binomial(), method="REML")
    return lambda: {"answer": fit.predict(pl.DataFrame(AGES), type="link")["fit"].to_numpy()}


def surpyval_turnbull(data, run):
    from surpyval import Turnbull

    left, right = data["left"].to_numpy(), data["right"].to_numpy()
    # At our tolerance, which is looser than its own.
    fit = Turnbull.fit(xl=left, xr=right, turnbull_estimator="Kaplan-Meier", tol=1e-8)
    return lambda: {"answer": fit.sf(TIMES)}
