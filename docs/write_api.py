"""Write docs/api.md from the signatures and docstrings: python docs/write_api.py"""

import inspect
from pathlib import Path

import bayessplines as bs
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._nonparametric.estimate import IntervalEstimate
from bayessplines._nonparametric.harezlak_tu import HarezlakTu
from bayessplines._nonparametric.kernel_estimate import KernelEstimate
from bayessplines._nonparametric.logrank import LogRank
from bayessplines._nonparametric.transmission import Transmission
from bayessplines._nonparametric.turnbull import Turnbull
from bayessplines._regression.cox_fit import CoxFit
from bayessplines._regression.event_fit import EventFit
from bayessplines._regression.hazard_fit import HazardFit
from bayessplines._regression.mixed_form import MixedForm
from bayessplines._regression.model import Model
from bayessplines._regression.piecewise_fit import PiecewiseFit
from bayessplines._regression.seroprevalence_fit import SeroprevalenceFit
from bayessplines._regression.threshold_fit import ThresholdFit

HEAD = """# Python reference

This page lists everything that is public, and later releases keep all of it working. `help()` on a
name gives its arguments in full. `Fit`, `Curve`, `Comparison` and `Study` are made by the package:
their constructors are private. The errors and warnings are listed
[with their causes](results.md#errors-and-warnings). `python docs/write_api.py` writes this page.
"""
RESULTS = [
    ("Every model", Model, object),
    ("`Cox` and `PiecewiseExponential` models", bs.Cox, Model),
    ("`PiecewiseExponential` models", bs.PiecewiseExponential, bs.Cox),
    ("The result of `mixed_form()`", MixedForm, object),
    ("Every fit", bs.Fit, object),
    ("`fit.diagnostics`", Diagnostics, object),
    ("Fits of `Seroprevalence` and `Catalytic`", SeroprevalenceFit, bs.Fit),
    ("Fits of event times", EventFit, bs.Fit),
    ("Fits of `ThresholdRegression`", ThresholdFit, EventFit),
    ("Fits of `Cox` and `PiecewiseExponential`", HazardFit, EventFit),
    ("Fits of `Cox`", CoxFit, HazardFit),
    ("Fits of `PiecewiseExponential`", PiecewiseFit, HazardFit),
    ("The results of `turnbull`, `kernel_em` and `harezlak_tu`", IntervalEstimate, object),
    ("The result of `turnbull`", Turnbull, IntervalEstimate),
    ("The result of `kernel_em`", KernelEstimate, IntervalEstimate),
    ("The result of `harezlak_tu`", HarezlakTu, IntervalEstimate),
    ("The result of `transmission`", Transmission, object),
    ("The result of `logrank_test`", LogRank, object),
    ("A `Curve`", bs.Curve, object),
    ("A `Comparison`", bs.Comparison, object),
    ("A `Study`", bs.Study, object),
]
"""A heading, a class, and the class whose members an earlier section has already listed."""


def arguments(thing):
    if not callable(thing):
        return ""
    given = inspect.signature(thing).parameters.values()
    return str(
        inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])
    )


def entry(name, thing):
    gist = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split()).replace("``", "`")
    assert gist, f"{name} has no docstring"
    return f"- `{name}{arguments(thing)}`: {gist}"


def members(kind, listed):
    attributes = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    attributes -= {name for base in listed.__mro__ for name in inspect.get_annotations(base)}
    names = ", ".join(f"`{name}`" for name in sorted(attributes) if name[0] != "_")
    lines = [f"- Attributes: {names}."] if names else []
    for name in sorted(set(dir(kind)) - attributes):
        thing = getattr(kind, name)
        if name[0] != "_" and thing is not getattr(listed, name, None):
            lines.append(entry(name, thing))
    return lines


def page():
    made = {kind for _, kind, _ in RESULTS if not issubclass(kind, Model)}
    sections = []
    for module in (bs, bs.datasets, bs.priors):
        things = [(name, getattr(module, name)) for name in module.__all__]
        lines = [
            entry(name, thing)
            for name, thing in things
            if callable(thing)
            and thing not in made
            and BaseException not in getattr(thing, "__mro__", ())
        ]
        sections.append((f"`{module.__name__}`", lines))
    sections += [(heading, members(kind, listed)) for heading, kind, listed in RESULTS]
    return HEAD + "".join(
        f"\n## {heading}\n\n" + "\n".join(lines) + "\n" for heading, lines in sections if lines
    )


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
