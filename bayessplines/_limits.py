"""The limits on what the package takes on. Each lies far above real use.

Past one, the work would exhaust memory or never end, so it is refused before it starts.
"""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass

from bayessplines._errors import DataError, FormulaError


@dataclass(frozen=True)
class Limit:
    most: int
    counting: str
    remedy: str
    error: type[ValueError] = DataError

    def check(self, count: float, subject: str) -> None:
        """`subject` starts the message, as in 'The formula has'."""
        if count > self.most:
            amount = f"{int(count):,}" if count < 1e15 else "over 10¹⁵"
            raise self.error(
                f"{subject} {amount} {self.counting}, and the limit is {self.most:,}. {self.remedy}"
            )

    def check_length(self, items: object, subject: str) -> None:
        """Of a user's list or range, before it is made into an array."""
        try:
            self.check(operator.length_hint(items), subject)
        except OverflowError:
            self.check(math.inf, subject)


FORMULA_LENGTH = Limit(
    20_000, "characters", "Compute long expressions as columns of the data.", FormulaError
)
FORMULA_NESTING = Limit(
    100, "levels of nesting", "Compute the inner parts as columns of the data.", FormulaError
)
TERMS = Limit(
    10_000, "terms once multiplied out", "List the interactions that you need.", FormulaError
)
COEFFICIENTS = Limit(
    5000,
    "coefficients",
    "Lower k, merge levels, or write a factor with many levels as re().",
    FormulaError,
)
DENSE_LEVELS = Limit(
    2000,
    "levels",
    "That is for Cox and initial=; PiecewiseExponential has no such limit.",
    FormulaError,
)
NEW_DENSE_GROUPS = Limit(5000, "dense coefficients", "Add fewer new groups at a time.")
CANDIDATES = Limit(1000, "models to fit", "Shorten the lists.", FormulaError)
CUTS = Limit(10_000, "cuts", "A few hundred follow any smooth curve.")
POINTS = Limit(20_000_000, "points", "Use a coarser grid, or fewer rows of newdata at a time.")
EPISODES = Limit(100_000_000, "episodes of follow-up", "Ask for fewer rows at a time.")
STATE_STEPS = Limit(
    20_000_000_000, "steps", "Use fewer times or rows; to standardize, a random sample of the rows."
)
DRAWS = Limit(1_000_000, "draws", "A few thousand settle any 95% limit.")
IMPUTATIONS = Limit(100_000, "imputations", "A few hundred settle the average.")
DRAWN_VALUES = Limit(250_000_000, "values", "Ask for fewer points at a time, or use fewer draws.")
POINTWISE_VALUES = Limit(
    500_000_000, "log-likelihoods", "Use fewer draws, or give the data as counts."
)
SAVED_BYTES = Limit(
    4_000_000_000, "bytes", "Save the fit with rows=False, or make it with fewer draws."
)
SAVED_TEXT = Limit(100_000_000, "bytes of text", "Save the fit with rows=False.")
