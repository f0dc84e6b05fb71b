"""Every public signature has real types, and help() describes each of its parameters."""

import inspect
import re
from functools import cached_property

import pytest

import bayessplines as bs
from bayessplines._models.model import Model


def public_callables():
    """Functions, the classes that users call, and the methods and properties of every class."""
    for module in (bs, bs.datasets, bs.priors):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                yield f"{module.__name__}.{name}", thing
            elif inspect.isclass(thing) and not issubclass(thing, BaseException):
                if module is bs.priors or issubclass(thing, Model):
                    yield name, thing
                yield from members(thing)


def members(kind):
    for name, member in inspect.getmembers(kind):
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        if not name.startswith("_") and inspect.isfunction(member):
            yield member.__qualname__, member


PUBLIC = dict(public_callables())
each = pytest.mark.parametrize("thing", PUBLIC.values(), ids=PUBLIC)


def parameters(thing):
    return [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]


def is_vague(annotation):
    if annotation is inspect.Parameter.empty:
        return True
    return bool(re.search(r"\bAny\b", str(annotation)))


def described(thing):
    """The names in the Parameters section. Several may share a line."""
    section = inspect.getdoc(thing).partition("Parameters\n----------\n")[2]
    section = re.split(r"\n\w[\w ]*\n-{3,}\n", section)[0]
    heads = [line.split(":")[0] for line in section.splitlines() if not line.startswith(" ")]
    return set(re.findall(r"\w+", " ".join(heads)))


def test_the_walk_reaches_every_sort_of_member():
    assert {"bayessplines.save", "Cox", "Model.fit", "Fit.edf", "Fit.idata"} <= PUBLIC.keys()


@each
def test_types_are_real(thing):
    assert not [p.name for p in parameters(thing) if is_vague(p.annotation)]
    assert inspect.isclass(thing) or not is_vague(inspect.signature(thing).return_annotation)


@each
def test_no_options_hide_in_kwargs(thing):
    keywords = [p.name for p in parameters(thing) if p.kind is p.VAR_KEYWORD]
    assert keywords == (["causes"] if thing is bs.competing else [])  # names, and not options


@each
def test_every_parameter_is_described(thing):
    assert inspect.getdoc(thing)
    assert not {p.name for p in parameters(thing)} - described(thing)


def test_every_plot_takes_axes():
    plots = {name: thing for name, thing in PUBLIC.items() if ".plot" in name}
    assert len(plots) > 20
    assert [name for name, thing in plots.items() if "ax" not in described(thing)] == []
