"""`save` and `load`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from bayessplines import _families
from bayessplines._data.table import without_row_labels
from bayessplines._data.write import check_target, replacing
from bayessplines._errors import ConvergenceWarning, DataError, warn
from bayessplines._inference.comparison import Comparison
from bayessplines._inference.curve import Curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.fit import Fit
from bayessplines._inference.side_by_side import SideBySide
from bayessplines._inference.summary import Summary
from bayessplines._state import state_of
from bayessplines._storage.archive import (
    Archive,
    Damaged,
    Unknown,
    packed,
    read_archive,
    starts_as_archive,
)
from bayessplines._storage.codecs import At, Either, Kind, Named, ResultKind, Store, need


class NonparametricResult(Protocol):
    """A `Turnbull`, `KernelEstimate`, `HarezlakTu`, `LogRank`, `Transmission` or `Validation`; or a
    `GroupedEstimate`, `CompetingRisks` or `IllnessDeath`, which are made of other results.

    They lie in a layer above this one, and so cannot be imported here.
    """

    @property
    def diagnostics(self) -> Diagnostics: ...

    def summary(self) -> Summary: ...


Result: TypeAlias = Fit | Comparison | NonparametricResult


def contents_codec() -> Either:
    """All that a file may hold."""
    own = [kind for module in _families.modules("saved") for kind in module.KINDS]
    fits = Named(Either(*(kind for kind in own if issubclass(kind.public, Fit))))

    def check(state: SideBySide) -> None:
        need(len(state.fits) > 1, "two or more fits")

    results = [*own, ResultKind("comparison", SideBySide, {"fits": fits}, check, public=Comparison)]
    named = At("results", Named(Either(*results)), lambda results: results)
    return Either(
        *results, Kind("collection", dict, {"results": named}, build=lambda results: results)
    )


def save(
    fit: Result | Mapping[str, Result], path: str | os.PathLike[str], *, rows: bool = True
) -> None:
    """Write a fit to one file, which `load` opens in this and every later release.

    A saved fit that is already at `path` is replaced, once the new one is complete. Any other file
    there is an error.

    Parameters
    ----------
    fit
        A fit or a comparison; the result of `turnbull`, `kernel_em`, `harezlak_tu`,
        `logrank_test`, `transmission`, `competing`, `illness_death` or `validate`; or a dict of
        those under names.
    path
        By convention it ends in ``.fit``.
    rows
        Whether to keep the rows that the model used. Without them the fit still predicts, but
        has no residuals or checks against the data. Nor has it the rows' labels, or the labels and
        effects of a ``re()`` of individuals.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayessplines as bs
    >>> fit = bs.Seroprevalence("seropositive ~ s(age)", bs.datasets.load("serosurvey")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bs.save(fit, pathlib.Path(folder, "survey.fit"), rows=False)
    ...     again = bs.load(pathlib.Path(folder, "survey.fit"))
    >>> again.prevalence([10, 20]).table().equals(fit.prevalence([10, 20]).table())
    True
    """
    _check_savable(fit, contents_codec())
    target = _as_path(path)
    if rows not in (True, False):
        raise DataError(f"rows must be True or False, not {rows!r}.")
    check_target(target, "a saved fit", starts_as_archive)
    content = saved_bytes(fit, rows)
    with replacing(target) as file:
        file.write(content)


def saved_bytes(fit: Result | Mapping[str, Result], rows: bool) -> bytes:
    codec, store = contents_codec(), Store()
    contents = codec.write(fit if rows else _for_sharing(fit), store)
    if not rows:
        _strip_row_labels(contents)
    try:
        codec.read(contents, store)  # better refused now than unreadable later
    except Damaged as damage:
        raise DataError(f"This fit cannot be saved ({damage}). See its summary().") from None
    return packed(Archive(contents, store.arrays))


def load(path: str | os.PathLike[str]) -> Result | dict[str, Result]:
    """Open a file that `save` wrote. Nothing in it is run as code, and PyMC is not needed.

    A file that is damaged, is no saved fit or comes from a newer release is a `DataError`. A fit
    that did not converge warns again. See `save` for an example.

    Parameters
    ----------
    path
        The file's name.

    Returns
    -------
    result or dict
        What was saved, of the same class: a fit, a comparison, a nonparametric result, or a dict of
        those.
    """
    source = _as_path(path)
    try:
        archive = read_archive(source)
        loaded = contents_codec().read(archive.contents, Store(dict(archive.arrays)))
    except Unknown as unknown:
        raise DataError(
            f"{str(source)!r} holds something that this release does not know ({unknown}). "
            "Upgrade bayessplines to open it; if this is the newest, the file is damaged."
        ) from None
    except Damaged as damage:
        raise DataError(
            f"{str(source)!r} is damaged ({damage}). Copy it again, or save the fit again."
        ) from None
    for name, result in _results(loaded):
        if not result.diagnostics.converged:
            which = f"The saved fit {name!r}" if name else "The saved fit"
            warn(ConvergenceWarning(f"{which} did not converge. See its summary()."))
        for failure in getattr(state_of(result), "failures", ()):  # of a bootstrap
            warn(ConvergenceWarning(failure))
    return loaded


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"path must be the name of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _check_savable(fit: Any, codec: Either) -> None:
    if type(fit) is dict and not (fit and all(isinstance(name, str) for name in fit)):
        raise DataError("A dict to be saved needs one or more results, each under a name of text.")
    for each in fit.values() if type(fit) is dict else [fit]:
        if type(each) is not dict and codec.kind_of(each) is not None:
            continue
        remedy = (
            "Give a fit, an estimate, a comparison or a dict of those, and then the file's name."
        )
        if hasattr(each, "fit"):
            remedy = "Fit the model first, as in bs.save(model.fit(), path)."
        elif isinstance(each, Curve):
            remedy = "Save its fit, or write its numbers with curve.table().to_csv(path)."
        raise DataError(f"A {type(each).__name__} cannot be saved. {remedy}")


def _for_sharing(result: Any) -> Any:
    if isinstance(result, dict):
        return {name: _for_sharing(each) for name, each in result.items()}
    if isinstance(result, Comparison):
        return Comparison(SideBySide(_for_sharing(state_of(result).fits)))
    state = state_of(result)
    return type(result)(state.without_rows()) if hasattr(state, "without_rows") else result


def _strip_row_labels(node: Any) -> None:
    """From the warnings and remarks of every kind of result, however deep they lie."""
    if isinstance(node, dict):
        for name in node.keys() & {"warnings", "remarks"}:
            node[name] = list(map(without_row_labels, node[name]))
        node = list(node.values())
    for part in node if isinstance(node, list) else ():
        _strip_row_labels(part)


def _results(loaded: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(loaded, dict | Comparison):
        for own, each in (loaded if isinstance(loaded, dict) else state_of(loaded).fits).items():
            yield from _results(each, own)
    else:
        yield name, loaded
