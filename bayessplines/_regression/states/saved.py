"""The saved form of the models of states: their fits, each as it is saved alone."""

from __future__ import annotations

from bayessplines._regression.hazards import saved as hazards
from bayessplines._regression.states.competing import EVENT_FREE, CompetingRisks, CompetingState
from bayessplines._regression.states.illness_death import IllnessDeath, IllnessDeathState
from bayessplines._regression.threshold import saved as threshold
from bayessplines._storage.codecs import At, Codec, Either, Named, ResultKind, need
from bayessplines._storage.estimate_kinds import DIAGNOSTICS, FACTS

_FIELDS: dict[str, Codec | At] = {
    "fits": Named(Either(*hazards.KINDS, *threshold.KINDS)),
    "facts": FACTS,
    "diagnostics": DIAGNOSTICS,
}


def _markers(state: CompetingState | IllnessDeathState) -> list[int]:
    return [len(each.design.predictors[0].onsets) for each in state.states.values()]


def _check_competing(state: CompetingState) -> None:
    need(len(state.fits) > 1 and EVENT_FREE not in state.fits, "two or more causes")
    need(not any(_markers(state)), "fits without a marker")


def _check_illness_death(state: IllnessDeathState) -> None:
    need(list(state.fits) == ["onset", "endpoint"], "an onset and an endpoint")
    need(_markers(state) == [0, 1] and state.column, "one marker, in the endpoint's fit")


KINDS = [
    ResultKind("competing", CompetingState, _FIELDS, _check_competing, public=CompetingRisks),
    ResultKind(
        "illness_death", IllnessDeathState, _FIELDS, _check_illness_death, public=IllnessDeath
    ),
]
