"""Priors that can replace the defaults of a Bayesian fit.

Pass them by name, as in ``model.fit("bayes", priors={"s(age)": HalfNormal(1)})``.
``model.default_priors()`` lists the names, and the priors they have otherwise.
"""

import dataclasses as _dataclasses
import math as _math
import numbers as _numbers

from bayessplines import _errors

__all__ = ["Exponential", "HalfNormal", "HalfStudentT", "LogNormal", "Normal"]


@_dataclasses.dataclass(frozen=True, repr=False)
class _Prior:
    def __post_init__(self) -> None:
        for name, value in _dataclasses.asdict(self).items():
            finite = isinstance(value, _numbers.Real) and _math.isfinite(value)
            if not finite or (name != "mean" and value <= 0):
                need = "a finite number" if name == "mean" else "a positive number"
                raise _errors.DataError(f"{type(self).__name__} needs {need} as its {name}.")

    def __repr__(self) -> str:
        fields = ", ".join(f"{k}={v:.4g}" for k, v in _dataclasses.asdict(self).items())
        return f"{type(self).__name__}({fields})"


@_dataclasses.dataclass(frozen=True, repr=False)
class Normal(_Prior):
    """For a coefficient, per unit of its covariate. For the intercept, at the covariates' means.

    Parameters
    ----------
    mean, sd
        Of the normal distribution.
    """

    mean: float
    sd: float


@_dataclasses.dataclass(frozen=True, repr=False)
class HalfNormal(_Prior):
    """For a random-effect SD, on the scale of the linear predictor.

    Parameters
    ----------
    scale
        The SD of the normal distribution that is folded at zero.
    """

    scale: float


@_dataclasses.dataclass(frozen=True, repr=False)
class HalfStudentT(_Prior):
    """For a random-effect SD. With ``df=1`` it is the half-Cauchy.

    Parameters
    ----------
    df, scale
        Of the Student's t distribution that is folded at zero.
    """

    df: float
    scale: float


@_dataclasses.dataclass(frozen=True, repr=False)
class Exponential(_Prior):
    """For a random-effect SD whose prior mean is `scale`.

    Parameters
    ----------
    scale
        The mean, which is one over the rate.
    """

    scale: float


@_dataclasses.dataclass(frozen=True, repr=False)
class LogNormal(_Prior):
    """For a rate that `Catalytic` is to estimate.

    Parameters
    ----------
    median
        Of the rate.
    sd
        Of the rate's logarithm.
    """

    median: float
    sd: float
