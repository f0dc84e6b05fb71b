"""The example data sets, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bayessplines._errors import check_choice
from bayessplines.datasets._serosurvey import simulate_serosurvey


@dataclass(frozen=True)
class Example:
    description: str
    make: Callable[[], pd.DataFrame]


EXAMPLES = {
    "serosurvey": Example(
        "Simulated serosurvey of 2,000 people, with the true curves",
        lambda: simulate_serosurvey(seed=1),
    ),
}


def load(name: str) -> pd.DataFrame:
    """An example data set. The command ``bayessplines datasets`` lists them."""
    check_choice("example", name, EXAMPLES)
    return EXAMPLES[name].make()
