"""The types of the saved format. Each turns a value into JSON, and checks it on the way back."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, cast

import numpy as np

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data.values import label
from bayessplines._families import family_class
from bayessplines._state import state_of
from bayessplines._storage.archive import Damaged, Unknown, digest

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


class Choice(Codec):
    def __init__(self, *options: str) -> None:
        self.options, self.words = options, f"one of {', '.join(options)}"

    def write(self, value: Any, store: Store) -> str:
        return str(value)

    def read(self, node: Any, store: Store) -> Any:
        if TEXT.read(node, store) not in self.options:
            raise Unknown(f"expected {self.words}")
        return node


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
        dtype = Choice(*([self.dtype] if self.dtype else _DTYPES)).read(node["dtype"], store)
        shape = Many(WHOLE, self.ndim).read(node["shape"], store)
        order = Choice("C", "F").read(node["order"], store)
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


@dataclass(frozen=True)
class Added(At):
    """An optional field. A file has it only if its value is not `absent`, which is what files
    from before it was added must be taken to mean."""

    absent: Any = None

    def is_absent(self, value: Any) -> bool:
        return value is None if self.absent is None else bool(value == self.absent)


@dataclass(frozen=True)
class Kind(Codec):
    """A JSON object with a `kind` and these fields. The names are fixed for ever; the
    class and the attributes behind them are free to change."""

    name: str
    cls: type | tuple[type, ...]
    fields: Mapping[str, Codec | At]
    check: Callable[[Any], None] | None = None
    build: Callable[..., Any] | None = None
    """Takes the fields, each under the last name of its path. By default the class itself."""

    @property
    def places(self) -> dict[str, At]:
        return {n: f if isinstance(f, At) else At(n, f) for n, f in self.fields.items()}

    def holds(self, value: Any) -> bool:
        return type(value) in (self.cls if isinstance(self.cls, tuple) else (self.cls,))

    def values(self, value: Any) -> dict[str, Any]:
        return {name: (at.get or attrgetter(at.path))(value) for name, at in self.places.items()}

    def write(self, value: Any, store: Store) -> dict[str, Any]:
        written, values = {"kind": self.name}, self.values(value)
        for name, at in self.places.items():
            if not (isinstance(at, Added) and at.is_absent(values[name])):
                written[name] = at.codec.write(values[name], store)
        return written

    def read(self, node: Any, store: Store) -> Any:
        Either(self).kind_named(node)
        if unknown := sorted(node.keys() - {"kind", *self.fields}):
            raise Unknown(f"{self.name!r} has the unknown field {unknown[0][:40]!r}")
        values = {}
        for name, at in self.places.items():
            need(name in node or isinstance(at, Added), f"the field {name}")
            with within(name):
                value = at.codec.read(node[name], store) if name in node else cast(Added, at).absent
            values[at.path.rpartition(".")[2]] = value
        try:
            built = (self.build or cast(type, self.cls))(**values)
            if self.check is not None:
                self.check(built)
        except ValueError as error:  # a class's own checks, such as those of a formula
            raise Damaged(str(error).rstrip(".")) from None
        return built


@dataclass(frozen=True)
class ResultKind(Kind):
    """What users hold, as its state in the class `public`. `cls` is its `family_class`."""

    public: Callable[[Any], Any] = field(kw_only=True)

    def holds(self, value: Any) -> bool:
        return type(value) is self.public and family_class(value) is self.cls

    def values(self, value: Any) -> dict[str, Any]:
        return super().values(state_of(value))

    def read(self, node: Any, store: Store) -> Any:
        return self.public(super().read(node, store))


class Either(Codec):
    def __init__(self, *kinds: Kind) -> None:
        self.kinds = kinds

    def kind_of(self, value: Any) -> Kind | None:
        return next((kind for kind in self.kinds if kind.holds(value)), None)

    def kind_named(self, node: Any) -> Kind:
        names = {kind.name: kind for kind in self.kinds}
        need(type(node) is dict and type(node.get("kind")) is str, f"a {' or '.join(names)}")
        if node["kind"] not in names:
            raise Unknown(f"expected a {' or '.join(names)}, not a {node['kind'][:40]!r}")
        return names[node["kind"]]

    def write(self, value: Any, store: Store) -> Any:
        kind = self.kind_of(value)
        assert kind is not None, f"The saved format has no kind for {type(value).__name__}."
        return kind.write(value, store)

    def read(self, node: Any, store: Store) -> Any:
        return self.kind_named(node).read(node, store)
