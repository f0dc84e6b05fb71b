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
    from bayessplines._inference.diagnostics import Diagnostics
    from bayessplines._inference.fit import Fit
    from bayessplines._inference.predictor import Predictor
    from bayessplines._inference.summary import Summary
    from bayessplines._nonparametric.grouped import GroupedEstimate
    from bayessplines._nonparametric.harezlak_tu import HarezlakTu, harezlak_tu
    from bayessplines._nonparametric.kernel_em import kernel_em
    from bayessplines._nonparametric.kernel_estimate import KernelEstimate
    from bayessplines._nonparametric.logrank import LogRank, logrank_test
    from bayessplines._nonparametric.transmission import Transmission, transmission
    from bayessplines._nonparametric.turnbull import Turnbull, turnbull
    from bayessplines._parallel import workers
    from bayessplines._regression.events.validation.result import Validation
    from bayessplines._regression.hazards.cox import Cox
    from bayessplines._regression.hazards.fit import CoxFit, PiecewiseFit
    from bayessplines._regression.hazards.piecewise import PiecewiseExponential
    from bayessplines._regression.mixed_form import MixedForm
    from bayessplines._regression.states.competing import CompetingRisks, competing
    from bayessplines._regression.states.illness_death import IllnessDeath, illness_death
    from bayessplines._regression.surveys.catalytic import Catalytic
    from bayessplines._regression.surveys.fit import SurveyFit
    from bayessplines._regression.surveys.seroprevalence import Seroprevalence
    from bayessplines._regression.threshold.fit import ThresholdFit
    from bayessplines._regression.threshold.model import ThresholdRegression
    from bayessplines._report.contents import report
    from bayessplines._storage.files import load, save
    from bayessplines._studies.runner import run_study
    from bayessplines._studies.study import Study

__version__ = "0.1.0"
__all__ = [
    "BasisWarning",
    "Catalytic",
    "Comparison",
    "CompetingRisks",
    "ConvergenceWarning",
    "Cox",
    "CoxFit",
    "Curve",
    "DataError",
    "DataWarning",
    "Diagnostics",
    "ExtrapolationWarning",
    "Fit",
    "FitWarning",
    "FormulaError",
    "GroupedEstimate",
    "HarezlakTu",
    "IdentificationWarning",
    "IllnessDeath",
    "KernelEstimate",
    "LogRank",
    "MixedForm",
    "NegativeForceWarning",
    "PiecewiseExponential",
    "PiecewiseFit",
    "Predictor",
    "SamplerWarning",
    "SeparationWarning",
    "Seroprevalence",
    "Study",
    "Summary",
    "SurveyFit",
    "ThresholdFit",
    "ThresholdRegression",
    "Transmission",
    "Turnbull",
    "Validation",
    "compare",
    "competing",
    "datasets",
    "harezlak_tu",
    "illness_death",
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
    "Catalytic": "_regression.surveys.catalytic",
    "Comparison": "_inference.comparison",
    "CompetingRisks": "_regression.states.competing",
    "Cox": "_regression.hazards.cox",
    "CoxFit": "_regression.hazards.fit",
    "Curve": "_inference.curve",
    "Diagnostics": "_inference.diagnostics",
    "Fit": "_inference.fit",
    "GroupedEstimate": "_nonparametric.grouped",
    "HarezlakTu": "_nonparametric.harezlak_tu",
    "IllnessDeath": "_regression.states.illness_death",
    "KernelEstimate": "_nonparametric.kernel_estimate",
    "LogRank": "_nonparametric.logrank",
    "MixedForm": "_regression.mixed_form",
    "PiecewiseExponential": "_regression.hazards.piecewise",
    "PiecewiseFit": "_regression.hazards.fit",
    "Predictor": "_inference.predictor",
    "Seroprevalence": "_regression.surveys.seroprevalence",
    "Study": "_studies.study",
    "Summary": "_inference.summary",
    "SurveyFit": "_regression.surveys.fit",
    "ThresholdFit": "_regression.threshold.fit",
    "ThresholdRegression": "_regression.threshold.model",
    "Transmission": "_nonparametric.transmission",
    "Turnbull": "_nonparametric.turnbull",
    "Validation": "_regression.events.validation.result",
    "compare": "_inference.comparison",
    "competing": "_regression.states.competing",
    "harezlak_tu": "_nonparametric.harezlak_tu",
    "illness_death": "_regression.states.illness_death",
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
