"""Penalized splines as random effects, by penalized likelihood, as a mixed model and in PyMC.

The names in ``__all__`` are the whole public interface. Each is imported when first used, so that
the command line starts without the numerical libraries.
"""

import importlib as _importlib
import typing as _typing

from bayessplines._errors import (
    BasisWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExtrapolationWarning,
    FitWarning,
    FormulaError,
    IdentificationWarning,
    NegativeForceWarning,
    SamplerWarning,
    SeparationWarning,
)

if _typing.TYPE_CHECKING:
    from bayessplines import datasets, priors
    from bayessplines._data.read import read_table
    from bayessplines._inference.comparison import Comparison, compare
    from bayessplines._inference.curve import Curve
    from bayessplines._inference.fit import Fit
    from bayessplines._nonparametric.harezlak_tu import harezlak_tu
    from bayessplines._nonparametric.kernel_em import kernel_em
    from bayessplines._nonparametric.logrank import logrank_test
    from bayessplines._nonparametric.transmission import transmission
    from bayessplines._nonparametric.turnbull import turnbull
    from bayessplines._parallel import workers
    from bayessplines._regression.catalytic import Catalytic
    from bayessplines._regression.cox import Cox
    from bayessplines._regression.piecewise import PiecewiseExponential
    from bayessplines._regression.seroprevalence import Seroprevalence
    from bayessplines._regression.threshold import ThresholdRegression
    from bayessplines._report.contents import report
    from bayessplines._storage.files import load, save
    from bayessplines._studies.runner import run_study
    from bayessplines._studies.study import Study

__version__ = "0.1.0"
__all__ = [
    "BasisWarning",
    "Catalytic",
    "Comparison",
    "ConvergenceWarning",
    "Cox",
    "Curve",
    "DataError",
    "DataWarning",
    "ExtrapolationWarning",
    "Fit",
    "FitWarning",
    "FormulaError",
    "IdentificationWarning",
    "NegativeForceWarning",
    "PiecewiseExponential",
    "SamplerWarning",
    "SeparationWarning",
    "Seroprevalence",
    "Study",
    "ThresholdRegression",
    "compare",
    "datasets",
    "harezlak_tu",
    "kernel_em",
    "load",
    "logrank_test",
    "priors",
    "read_table",
    "report",
    "run_study",
    "save",
    "transmission",
    "turnbull",
    "workers",
]
_HOMES = {
    "Catalytic": "_regression.catalytic",
    "Comparison": "_inference.comparison",
    "Cox": "_regression.cox",
    "Curve": "_inference.curve",
    "Fit": "_inference.fit",
    "PiecewiseExponential": "_regression.piecewise",
    "Seroprevalence": "_regression.seroprevalence",
    "Study": "_studies.study",
    "ThresholdRegression": "_regression.threshold",
    "compare": "_inference.comparison",
    "harezlak_tu": "_nonparametric.harezlak_tu",
    "kernel_em": "_nonparametric.kernel_em",
    "load": "_storage.files",
    "logrank_test": "_nonparametric.logrank",
    "read_table": "_data.read",
    "report": "_report.contents",
    "run_study": "_studies.runner",
    "save": "_storage.files",
    "transmission": "_nonparametric.transmission",
    "turnbull": "_nonparametric.turnbull",
    "workers": "_parallel",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'bayessplines' has no attribute {name!r}")
    module = _importlib.import_module(f"bayessplines.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
