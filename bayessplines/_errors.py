"""The package's errors and warnings, and the wording they share."""

from __future__ import annotations

import difflib
import inspect
import itertools
import os
import warnings
from collections.abc import Iterable


class DataError(ValueError):
    """The data, or an argument that goes with them, cannot be used."""


class FormulaError(ValueError):
    """The formula cannot be read, or asks for something the data cannot support."""


class FitWarning(UserWarning):
    """Base of every warning that casts doubt on a result."""


class DataWarning(FitWarning):
    """Rows were left out, or the data look different from what the formula assumes."""


class ConvergenceWarning(FitWarning):
    """The optimizer or the sampler did not finish cleanly."""


class SamplerWarning(FitWarning):
    """Importance sampling could not be trusted, so the slower NUTS was used instead."""


class SeparationWarning(FitWarning):
    """The data push an estimate towards infinity."""


class BasisWarning(FitWarning):
    """A smooth's basis is too small, or ill suited to its variable."""


class ExtrapolationWarning(FitWarning):
    """A curve was asked for outside the range of the data."""


class IdentificationWarning(FitWarning):
    """The data cannot tell two parts of the model apart, so the result rests on assumptions."""


class NegativeForceWarning(FitWarning):
    """An unconstrained fit implies a negative force of infection."""


class Caution(str):
    """The text of a warning or a remark, with what `kind` it is and the `subject` it is about.

    Code that treats some cautions apart goes by their kind, never by their words. A warning that
    needs a finer kind than its class takes a Caution as its message.
    """

    kind: str
    subject: str

    def __new__(cls, text: str, kind: str = "", subject: str = "") -> Caution:
        caution = super().__new__(cls, text)
        caution.kind, caution.subject = kind, subject
        return caution

    @classmethod
    def of(cls, warning: Warning) -> Caution:
        message = warning.args[0]
        return message if isinstance(message, Caution) else cls(message, type(warning).__name__)

    @property
    def is_grave(self) -> bool:
        """Whether it voids the whole result, and so heads a summary and a report.

        Such a model is now refused, so only a saved fit can have it.
        """
        return self.kind == OUTCOME_AS_COVARIATE


DROPPED_ROWS, MISFIT, OUTCOME_AS_COVARIATE = "dropped rows", "misfit", "outcome as covariate"


def warn(warning: FitWarning) -> None:
    """Issue a warning that points at the user's line rather than at ours."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    words = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def stretches(points: Iterable[float], chosen: Iterable[bool]) -> str:
    """'1 to 3, 7' for the runs of chosen points, in a rising grid."""
    runs = itertools.groupby(zip(points, chosen, strict=True), key=lambda pair: bool(pair[1]))
    spans = [[f"{point:.3g}" for point, _ in run] for is_chosen, run in runs if is_chosen]
    return listing(" to ".join(dict.fromkeys([span[0], span[-1]])) for span in spans)


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, then all of them."""
    names = list(choices)
    lowered = {name.strip().lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    hint = f"Did you mean {lowered[close[0]]!r}? " if close else ""
    return f"{hint}Choose from: {listing(names, 20)}." if names else "There are none."


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise DataError(f"Unknown {option} {value!r}. {suggestion(value, names)}")


def check_whole(option: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise DataError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def check_level(level: float) -> None:
    """Refuse an interval's level that is not a probability."""
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
