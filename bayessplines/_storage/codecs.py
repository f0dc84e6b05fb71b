"""The types of the saved format. Each turns a value into JSON, and checks it on the way back."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data.values import label
from bayessplines._storage.archive import Damaged, digest

_DTYPES = {"float64": "<f8", "int64": "<i8", "bool": "u1"}


@dataclass
class Store:
    """The bytes of the arrays, by their digests. Equal arrays are held once."""

    arrays: dict[str, bytes | bytearray] = field(default_factory=dict)
    handed_out: int = 0


class Codec(ABC):
    @abstractmethod
    def write(self, value: Any, store: Store) -> Any: ...

    @abstractmethod
    def read(self, node: Any, store: Store) -> Any: ...


def need(condition: object, expectation: str) -> None:
    if not condition:
        raise Damaged(f"expected {expectation}")


def shaped(shape: tuple[int, ...], **arrays: Array) -> None:
    for name, array in arrays.items():
        need(array.shape == shape, f"{name} of shape {shape}, not {array.shape}")


def rising(values: Array, strictly: bool = False) -> bool:
    return bool(np.all(values[1:] > values[:-1] if strictly else values[1:] >= values[:-1]))


@contextmanager
def within(name: object) -> Iterator[None]:
    try:
        yield
    except Damaged as damage:
        damage.where.insert(0, str(name)[:40])
        raise


@dataclass(frozen=True)
class Plain(Codec):
    """Text, a flag or a whole number."""

    type: type
    words: str
    allows: Callable[[Any], bool] = lambda value: True

    def write(self, value: Any, store: Store) -> Any:
        return self.type(value)

    def read(self, node: Any, store: Store) -> Any:
        need(type(node) is self.type and self.allows(node), self.words)
        return node


@dataclass(frozen=True)
class Number(Codec):
    """JSON has no infinity or NaN, so those are written as text."""

    words: str
    allows: Callable[[float], bool]

    def write(self, value: Any, store: Store) -> float | str:
        return float(value) if math.isfinite(value) else str(float(value))

    def read(self, node: Any, store: Store) -> float:
        whole = type(node) is int and abs(node) < 2**63
        need(whole or type(node) is float or node in ("inf", "-inf", "nan"), self.words)
        need(self.allows(float(node)), self.words)
        return float(node)


class Scalar(Codec):
    """A level or a label, which keeps its type. Any other value becomes its level's name."""

    def write(self, value: Any, store: Store) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if isinstance(value, float) and not math.isfinite(value):
            return [NUMBER.write(value, store)]
        return value if type(value) in (bool, int, float) else label(value)

    def read(self, node: Any, store: Store) -> Any:
        if type(node) is list and len(node) == 1:
            return NUMBER.read(node[0], store)
        need(type(node) in (bool, int, float, str), "a number, a flag or text")
        return node


TEXT = Plain(str, "text")
FLAG = Plain(bool, "true or false")
WHOLE = Plain(int, "a whole number", lambda value: value >= 0)
NUMBER = Number("a number", lambda value: True)
FINITE = Number("a finite number", math.isfinite)
POSITIVE = Number("a positive number", lambda value: 0 < value < math.inf)
SCALAR = Scalar()


def choice(*options: str) -> Plain:
    return Plain(str, f"one of {', '.join(options)}", options.__contains__)


@dataclass(frozen=True)
class Maybe(Codec):
    inner: Codec

    def write(self, value: Any, store: Store) -> Any:
        return None if value is None else self.inner.write(value, store)

    def read(self, node: Any, store: Store) -> Any:
        return None if node is None else self.inner.read(node, store)


@dataclass(frozen=True)
class Many(Codec):
    inner: Codec
    length: int | None = None
    into: Callable[[list[Any]], Any] = tuple

    def write(self, value: Any, store: Store) -> list[Any]:
        return [self.inner.write(each, store) for each in value]

    def read(self, node: Any, store: Store) -> Any:
        need(type(node) is list, "a list")
        need(self.length in (None, len(node)), f"a list of {self.length}")
        return self.into([self.inner.read(each, store) for each in node])


@dataclass(frozen=True)
class Named(Codec):
    """Values under names of the user's, in order: a list of [name, value]."""

    inner: Codec

    def write(self, value: Any, store: Store) -> list[Any]:
        return [[str(name), self.inner.write(each, store)] for name, each in value.items()]

    def read(self, node: Any, store: Store) -> dict[str, Any]:
        need(type(node) is list, "a list")
        found = {}
        for pair in node:
            need(type(pair) is list and len(pair) == 2 and type(pair[0]) is str, "[name, value]")
            need(pair[0] not in found, "different names")
            with within(pair[0]):
                found[pair[0]] = self.inner.read(pair[1], store)
        return found


@dataclass(frozen=True)
class Arrays(Codec):
    """An array with `ndim` axes. With no `dtype`, it keeps the kind of number that it has."""

    ndim: int
    dtype: str | None = "float64"
    finite: bool = True

    def write(self, value: Any, store: Store) -> dict[str, Any]:
        array = np.asarray(value)
        dtype = self.dtype or {"b": "bool", "f": "float64"}.get(array.dtype.kind, "int64")
        # The order in memory is kept, since it decides the last digit of a matrix product.
        by_column = array.flags.f_contiguous and not array.flags.c_contiguous
        data = array.astype(_DTYPES[dtype], copy=False).tobytes("F" if by_column else "C")
        store.arrays[name := digest(data)] = data
        order = "F" if by_column else "C"
        return {"array": name, "dtype": dtype, "shape": list(array.shape), "order": order}

    def read(self, node: Any, store: Store) -> Array:
        need(type(node) is dict and node.keys() == {"array", "dtype", "shape", "order"}, "an array")
        dtype = choice(*([self.dtype] if self.dtype else _DTYPES)).read(node["dtype"], store)
        shape = Many(WHOLE, self.ndim).read(node["shape"], store)
        order = choice("C", "F").read(node["order"], store)
        need(TEXT.read(node["array"], store) in store.arrays, "an array that is in the file")
        data = store.arrays[node["array"]]
        size = math.prod(shape) * np.dtype(_DTYPES[dtype]).itemsize
        need(size == len(data) and max(shape) < 2**31, "a shape that fits the array's bytes")
        store.handed_out += size
        _limits.SAVED_BYTES.check(store.handed_out, "The fit unpacks to at least")
        array = np.frombuffer(data, _DTYPES[dtype]).astype(dtype).reshape(shape, order=order)
        need(not self.finite or np.isfinite(array).all(), "finite numbers")
        return array


VECTOR, MATRIX, INDICES = Arrays(1), Arrays(2), Arrays(1, "int64")
UNBOUNDED = Arrays(1, finite=False)


@dataclass(frozen=True)
class At:
    """A field whose value is not the attribute of the same name."""

    path: str
    codec: Codec
    get: Callable[[Any], Any] | None = None
    optional: bool = False
    """Whether it is left out when it is False or None, which must be its default."""


@dataclass(frozen=True)
class Kind(Codec):
    """A JSON object with a `kind` and exactly these fields. The names are fixed for ever; the
    class and the attributes behind them are free to change."""

    name: str
    cls: type
    fields: Mapping[str, Codec | At]
    check: Callable[[Any], None] | None = None
    build: Callable[..., Any] | None = None
    """Takes the fields, each under the last name of its path. By default the class itself."""

    @property
    def places(self) -> dict[str, At]:
        return {n: f if isinstance(f, At) else At(n, f) for n, f in self.fields.items()}

    def values(self, value: Any) -> dict[str, Any]:
        return {name: (at.get or attrgetter(at.path))(value) for name, at in self.places.items()}

    def write(self, value: Any, store: Store) -> dict[str, Any]:
        values = self.values(value)
        places = {n: at for n, at in self.places.items() if not at.optional or values[n]}
        written = {name: at.codec.write(values[name], store) for name, at in places.items()}
        return {"kind": self.name, **written}

    def read(self, node: Any, store: Store) -> Any:
        need(type(node) is dict and node.get("kind") == self.name, f"the kind {self.name!r}")
        places = {n: at for n, at in self.places.items() if not at.optional or n in node}
        need(node.keys() == {"kind", *places}, f"the fields {', '.join(places)}")
        values = {}
        for name, at in places.items():
            with within(name):
                values[at.path.rpartition(".")[2]] = at.codec.read(node[name], store)
        try:
            built = (self.build or self.cls)(**values)
            if self.check is not None:
                self.check(built)
        except ValueError as error:  # a class's own checks, such as those of a formula
            raise Damaged(str(error).rstrip(".")) from None
        return built


class Either(Codec):
    def __init__(self, *kinds: Kind) -> None:
        self.kinds = kinds

    def kind_of(self, value: Any) -> Kind | None:
        return next((kind for kind in self.kinds if type(value) is kind.cls), None)

    def write(self, value: Any, store: Store) -> Any:
        kind = self.kind_of(value)
        assert kind is not None, f"The saved format has no kind for {type(value).__name__}."
        return kind.write(value, store)

    def read(self, node: Any, store: Store) -> Any:
        name = node.get("kind") if type(node) is dict else None
        kind = next((kind for kind in self.kinds if kind.name == name), None)
        if kind is None:
            raise Damaged(f"expected one of the kinds {', '.join(k.name for k in self.kinds)}")
        return kind.read(node, store)


def filled(cls: Any, **attributes: Any) -> Any:
    """An instance made without its __init__, whose cached properties are given and not computed."""
    instance = cls.__new__(cls)
    vars(instance).update(attributes)
    return instance
