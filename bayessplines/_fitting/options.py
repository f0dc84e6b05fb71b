"""The options of each method of fitting, checked."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from bayessplines._errors import DataError, check_choice, check_whole, suggestion
from bayessplines._fitting.sd_priors import AnyPrior

_BANDS = ("auto", "conditional", "corrected")


@dataclass(frozen=True)
class PenalizedOptions:
    criterion: str | None = None
    search: str = "local"
    folds: int | None = None
    bands: str = "conditional"
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("search", self.search, ("local", "global"))
        check_choice("bands", self.bands, _BANDS)
        if self.folds is not None:
            check_whole("folds", self.folds, 2)
            if self.criterion != "cv":
                raise DataError("folds= goes with criterion='cv'.")


@dataclass(frozen=True)
class MixedOptions:
    approximation: str = "laplace"
    bands: str = "conditional"
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("approximation", self.approximation, ("laplace", "pql"))
        check_choice("bands", self.bands, _BANDS)


@dataclass(frozen=True)
class BayesOptions:
    sampler: str = "auto"
    draws: int = 2000
    tune: int = 500
    chains: int = 4
    target_accept: float | None = None
    priors: Mapping[str, AnyPrior] | None = None
    progress: bool = True
    seed: int | None = None
    cores: int = 1

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, ("auto", "importance", "nuts", "pymc"))
        check_whole("draws", self.draws, 10)
        check_whole("tune", self.tune, 10)
        check_whole("chains", self.chains, 1)
        check_whole("cores", self.cores, 1)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise DataError("target_accept must lie between 0 and 1, such as 0.95.")

    def some_seed(self) -> int:
        """The one given, or else a random one."""
        return secrets.randbits(31) if self.seed is None else int(self.seed)


Options: TypeAlias = PenalizedOptions | MixedOptions | BayesOptions
METHODS: dict[str, type[Options]] = {
    "pl": PenalizedOptions,
    "glmm": MixedOptions,
    "bayes": BayesOptions,
}


def option_names(method: str) -> list[str]:
    return [field.name for field in fields(METHODS[method])]


def check_names(method: str, given: Mapping[str, Any]) -> None:
    """Another method's option passes only as None, which stands for the default."""
    check_choice("method", method, METHODS)
    for name, value in given.items():
        if name not in option_names(method):
            owners = [repr(other) for other in METHODS if name in option_names(other)]
            if owners and value is None:
                continue
            remedy = f"It belongs to {' and '.join(owners)}." if owners else ""
            raise DataError(
                f"Method {method!r} has no option {name!r}. "
                f"{remedy or suggestion(name, option_names(method))}"
            )


def read_options(method: str, given: Mapping[str, Any]) -> Options:
    check_names(method, given)
    if given.get("seed") is not None:
        check_whole("seed", given["seed"], 0)
    return METHODS[method](**{name: value for name, value in given.items() if value is not None})
