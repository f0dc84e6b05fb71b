"""Write docs/reference/api.md from the signatures and docstrings: python docs/write_api.py"""

import inspect
from pathlib import Path

import docstring_parser

import bayessplines as bs
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.intervals.estimate import IntervalEstimate
from bayessplines._models.model import Model
from bayessplines._models.multistate.multistate import MultistateModel

HEAD = """# Python functions and classes

This page lists everything that is public. A program that follows the manual keeps working in later
releases, except where `CHANGELOG.md` gives a step to upgrade it. `help()` on a
name also gives an example. The classes of results, from `Fit` on, can be imported for
annotations, but only the package makes them: their constructors are private. All but `Study` can be
[pickled](saving.md#pickling). The errors and warnings are listed
[with their causes](results.md#errors-and-warnings). `python docs/write_api.py` writes this page.
"""
RESULTS = [
    ("Every model", Model, object),
    ("`Cox` and `PiecewiseExponential` models", bs.Cox, Model),
    ("`PiecewiseExponential` models", bs.PiecewiseExponential, bs.Cox),
    ("`MixedForm`: the result of `mixed_form()`", bs.MixedForm, object),
    ("`Fit`: every fit", bs.Fit, object),
    ("`Diagnostics`: a fit's `diagnostics`", bs.Diagnostics, object),
    ("`GAMFit`", bs.GAMFit, bs.Fit),
    ("`SurveyFit`: fits of `Seroprevalence` and `Catalytic`", bs.SurveyFit, bs.Fit),
    ("Fits of event times", EventFit, bs.Fit),
    ("`ThresholdFit`", bs.ThresholdFit, EventFit),
    ("`CoxFit`", bs.CoxFit, EventFit),
    ("`PiecewiseFit`: as `CoxFit`, but without its test", bs.PiecewiseFit, bs.CoxFit),
    ("The results of `competing` and `illness_death`", MultistateModel, object),
    ("`CompetingRisks`", bs.CompetingRisks, MultistateModel),
    ("`IllnessDeath`", bs.IllnessDeath, MultistateModel),
    ("`Validation`: the result of `validate()`", bs.Validation, object),
    ("The results of `turnbull`, `kernel_em` and `harezlak_tu`", IntervalEstimate, object),
    ("`Turnbull`", bs.Turnbull, IntervalEstimate),
    ("`KernelEstimate`", bs.KernelEstimate, IntervalEstimate),
    ("`GroupedEstimate`: the result of `by=`", bs.GroupedEstimate, object),
    ("`HarezlakTu`", bs.HarezlakTu, IntervalEstimate),
    ("`Transmission`", bs.Transmission, object),
    ("`LogRank`", bs.LogRank, object),
    ("`Predictor`", bs.Predictor, object),
    ("`Curve`", bs.Curve, object),
    ("`Comparison`", bs.Comparison, object),
    ("`Study`", bs.Study, object),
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
    text = (inspect.getdoc(thing) or "").replace("``", "`")
    assert text, f"{name} has no docstring"
    doc = docstring_parser.parse(text, docstring_parser.Style.NUMPYDOC)
    parts = [f"### `{name}`", f"`{name}{arguments(thing)}`" if callable(thing) else ""]
    parts += map(one_line, doc.description.split("\n\n"))
    parts.append("\n".join(f"- `{p.arg_name}`: {one_line(p.description)}" for p in doc.params))
    if doc.returns and doc.returns.description:
        parts.append(f"Returns `{doc.returns.type_name}`. {one_line(doc.returns.description)}")
    parts += [one_line(part.description) for part in doc.meta if part.args == ["notes"]]
    return "\n\n".join(filter(None, parts))


def one_line(text):
    return " ".join((text or "").split())


def members(kind, listed):
    attributes = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    attributes -= {name for base in listed.__mro__ for name in inspect.get_annotations(base)}
    names = ", ".join(f"`{name}`" for name in sorted(attributes) if name[0] != "_")
    lines = [f"Attributes: {names}."] if names else []
    for name in sorted(set(dir(kind)) - attributes):
        thing = getattr(kind, name)
        if name[0] != "_" and thing is not getattr(listed, name, None):
            lines.append(entry(name, thing))
    return lines


def page():
    made = {kind for _, kind, _ in RESULTS if not issubclass(kind, Model)} | {bs.Summary}
    made.remove(bs.Predictor)  # users call its constructor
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
        f"\n## {heading}\n\n" + "\n\n".join(lines) + "\n" for heading, lines in sections if lines
    )


if __name__ == "__main__":
    (Path(__file__).parent / "reference" / "api.md").write_text(page(), "utf-8")
