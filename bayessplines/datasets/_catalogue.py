"""The example data sets, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayessplines._data.read import read_table
from bayessplines._errors import check_choice
from bayessplines.datasets._diary import simulate_diary_study
from bayessplines.datasets._serosurvey import (
    census,
    national_survey,
    outbreak_survey,
    simulate_serosurvey,
)


@dataclass(frozen=True)
class Example:
    description: str
    make: Callable[[], pd.DataFrame]


def _bundled(name: str, description: str) -> Example:
    """files/NOTICE.md credits each of these."""
    path = Path(__file__).with_name("files") / f"{name}.csv"
    return Example(description, lambda: read_table(path))


EXAMPLES = {
    "serosurvey": Example(
        "Simulated serosurvey of 2,000 people, with the true curves",
        lambda: simulate_serosurvey(seed=1),
    ),
    "national": Example(
        "Simulated serosurvey of 2,880 people, with regions, villages and weights", national_survey
    ),
    "census": Example("Simulated census of that country, in bands of age", census),
    "outbreak": Example(
        "Simulated counts by age from a serosurvey in 2020, after an outbreak", outbreak_survey
    ),
    "rotterdam": _bundled(
        "rotterdam", "Days to recurrence after breast cancer surgery, 2,982 women"
    ),
    "gbsg": _bundled("gbsg", "Days to recurrence of breast cancer or death, 686 women in Germany"),
    "std": _bundled("std", "Days to reinfection with gonorrhoea or chlamydia, 877 women"),
    "cgd": _bundled("cgd", "Repeated infections in a trial of interferon gamma, 128 patients"),
    "myeloid": _bundled(
        "myeloid", "Simulated leukaemia trial with relapse as a marker, 646 patients"
    ),
    "veteran": _bundled("veteran", "Days to death in a lung cancer trial, 137 men"),
    "bcdeter": _bundled(
        "bcdeter", "Months to cosmetic deterioration after breast cancer, in intervals"
    ),
    "diary_study": Example(
        "Simulated intervals of infection for 300 subjects, with the true times",
        lambda: simulate_diary_study(300, condom_use=0.4, seed=1)[0],
    ),
    "diary": Example(
        "Simulated encounters of the subjects of diary_study, with condom use",
        lambda: simulate_diary_study(300, condom_use=0.4, seed=1)[1],
    ),
}


def load(name: str) -> pd.DataFrame:
    """An example data set. The command ``bayessplines datasets`` lists them.

    Parameters
    ----------
    name
        ``"serosurvey"``, ``"national"``, ``"census"``, ``"outbreak"``, ``"diary_study"`` or
        ``"diary"``, which are simulated here; or
        ``"rotterdam"``, ``"gbsg"``, ``"std"``, ``"cgd"``, ``"myeloid"``, ``"veteran"`` or
        ``"bcdeter"``, which come from R packages and keep their licences, the GPL or LGPL.

    Returns
    -------
    DataFrame
        A new copy at each call.

    Examples
    --------
    >>> import bayessplines as bs
    >>> veteran = bs.datasets.load("veteran")
    >>> len(veteran), int(veteran["status"].sum())
    (137, 128)
    """
    check_choice("example", name, EXAMPLES)
    return EXAMPLES[name].make()
