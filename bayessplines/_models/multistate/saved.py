"""The saved form of the models of states: their fits, each as it is saved alone."""

from __future__ import annotations

from bayessplines._models.hazards import saved as hazards
from bayessplines._models.hazards.cox_setup import CoxSetup
from bayessplines._models.hazards.influence import PooledInfluence
from bayessplines._models.multistate.competing import CompetingRisks, CompetingState
from bayessplines._models.multistate.illness_death import IllnessDeath, IllnessDeathState
from bayessplines._models.multistate.links import Link, Links
from bayessplines._models.threshold import saved as threshold
from bayessplines._storage.codecs import (
    TEXT,
    WHOLE,
    Added,
    At,
    Codec,
    Either,
    Kind,
    Many,
    Maybe,
    Named,
    ResultKind,
    need,
    shaped,
)
from bayessplines._storage.estimate_kinds import DIAGNOSTICS, FACTS

_LINK = Kind(
    "link",
    Link,
    {
        "jumps": Maybe(hazards.JUMPS),
        "unmarked_jumps": Maybe(hazards.JUMPS),
        "influence": Maybe(hazards.INFLUENCE),
    },
)
_LINKS = Kind("links", Links, {"parts": Many(_LINK), "units": WHOLE})
_FIELDS: dict[str, Codec | At] = {
    "fits": Named(Either(*hazards.KINDS, *threshold.KINDS)),
    "facts": FACTS,
    "diagnostics": DIAGNOSTICS,
    "links": Added("pooled_links", _LINKS),
}


def _markers(state: CompetingState | IllnessDeathState) -> list[int]:
    return [len(each.design.predictors[0].onsets) for each in state.states.values()]


def _check_links(state: CompetingState | IllnessDeathState) -> None:
    if (links := state.pooled_links) is None:
        return
    need(len(links.parts) == len(state.fits) and links.units != 1, "a link for each fit")
    units = set()
    for fit, link in zip(state.states.values(), links.parts, strict=True):
        cells = len(fit.setup.keys) if isinstance(fit.setup, CoxSetup) else 0
        for jumps in filter(None, (link.jumps, link.unmarked_jumps)):
            shaped((cells,), log_size=jumps.log_size, relative_variance=jumps.relative_variance)
            shaped((cells, fit.design.size), mean_columns=jumps.slope)
            need(cells and (jumps.relative_variance > 0).all(), "positive variances")
        if isinstance(own := link.influence, PooledInfluence):
            units.add(len(own.on_blocks))
            shaped((len(own.on_blocks), fit.design.n_dense), on_coefficients=own.on_coefficients)
            shaped((cells,), block=own.block, relative_variance=own.relative_variance)
            blocks = range(own.on_blocks.shape[1])
            need(set(own.block) <= set(blocks), "blocks")
    need(len(units) <= 1, "the same units in every fit")


def _check_competing(state: CompetingState) -> None:
    _check_links(state)
    need(state.fits and len(set(state.names)) == len(state.names) > 2, "two or more causes")
    need(not any(_markers(state)), "fits without a marker")


def _check_illness_death(state: IllnessDeathState) -> None:
    _check_links(state)
    need(list(state.fits) == ["onset", "endpoint"], "an onset and an endpoint")
    need(_markers(state) == [0, 1] and state.column, "one marker, in the endpoint's fit")


KINDS = [
    ResultKind(
        "competing",
        CompetingState,
        _FIELDS | {"unseen": Added("unseen", Many(TEXT), absent=())},
        _check_competing,
        public=CompetingRisks,
    ),
    ResultKind(
        "illness_death", IllnessDeathState, _FIELDS, _check_illness_death, public=IllnessDeath
    ),
]
