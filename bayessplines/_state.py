"""How a public object holds its state, and how the rest of the package reads that."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, Generic, TypeVar

_State = TypeVar("_State", covariant=True)


class Stateful(Generic[_State]):
    """Public methods over one frozen state, which is all that is saved, pickled or copied."""

    def __init__(self, state: _State) -> None:
        self._state = state

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._state,)


def state_of(public: Stateful[_State]) -> _State:
    """The only way in, so that a state's members need not be public to users."""
    return public._state  # noqa: SLF001


class WithoutCaches:
    """A dataclass that is pickled without its cached properties."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
