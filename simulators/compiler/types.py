"""The types of compiled code. A value of each is held in a few of LLVM's values, whose types are its ``parts``."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class CompileError(TypeError):
    """A kernel uses something outside the compiled subset of Python."""


@dataclass(frozen=True)
class Number:
    name: str
    llvm: str

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.llvm,)

    def __repr__(self) -> str:
        return self.name


BOOL, INTEGER, WORD, REAL = (
    Number("bool", "i1"),
    Number("int", "i64"),
    Number("uint64", "i64"),
    Number("float", "double"),
)


@dataclass(frozen=True)
class Vector:
    """``width`` numbers, on which an operator acts lane by lane."""

    lane: Number
    width: int

    @property
    def llvm(self) -> str:
        return f"<{self.width} x {self.lane.llvm}>"

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.llvm,)


@dataclass(frozen=True)
class Record:
    """An item of an array of records, held by its address. Each field takes one word of 64 bits."""

    names: tuple[str, ...]
    fields: tuple[Number, ...]
    parts = ("ptr",)


@dataclass(frozen=True)
class Pointer:
    """Items side by side in memory. Nothing checks where they end."""

    item: Number | Vector | Record
    parts = ("ptr",)


@dataclass(frozen=True)
class Array:
    """A contiguous array, held as its address and then its shape."""

    item: Number | Record
    ndim: int

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",) + ("i64",) * self.ndim


@dataclass(frozen=True)
class Tuple:
    """It has ``names`` if it is a ``NamedTuple``."""

    fields: tuple[Type, ...]
    names: tuple[str, ...] = ()

    @functools.cached_property
    def parts(self) -> tuple[str, ...]:
        return tuple(part for kind in self.fields for part in kind.parts)


@dataclass(frozen=True)
class Table:
    """A ``NamedTuple`` that Python has laid out in memory, a word for each part. It is held by its address."""

    fields: tuple[Type, ...]
    names: tuple[str, ...]
    parts = ("ptr",)


@dataclass(frozen=True)
class Known:
    """A module, a function, a class or None, which exists only while compiling."""

    value: Any = field(hash=False)
    parts: tuple[str, ...] = ()


type Type = Number | Vector | Record | Pointer | Array | Tuple | Table | Known

NOTHING = Known(None)
REALS, WORDS = Pointer(REAL), Pointer(WORD)

_NUMBERS = {np.dtype(np.int64): INTEGER, np.dtype(np.uint64): WORD, np.dtype(np.float64): REAL}


class Signature(NamedTuple):
    """That of a C function."""

    returned: Type
    arguments: tuple[Type, ...]


@functools.cache
def item_type(dtype: np.dtype) -> Number | Record:
    if dtype in _NUMBERS:
        return _NUMBERS[dtype]
    if dtype.names and dtype.itemsize == 8 * len(dtype.names) and all(dtype[name] in _NUMBERS for name in dtype.names):
        return Record(dtype.names, tuple(_NUMBERS[dtype[name]] for name in dtype.names))
    raise CompileError(f"An array cannot hold {dtype}, but only numbers of 64 bits, or records of them.")


def word_count(kind: Type) -> int:
    """Return the room that an item or a table's field takes in memory."""
    if isinstance(kind, Table):
        return sum(map(word_count, kind.fields))
    if isinstance(kind, Record):
        return len(kind.fields)
    if isinstance(kind, Vector):
        return kind.width
    return len(kind.parts)


def holds_array(kind: Type) -> bool:
    if isinstance(kind, Tuple):
        return any(map(holds_array, kind.fields))
    return isinstance(kind, Array | Pointer | Record)


def common_type(first: Type, second: Type) -> Type:
    """Return the type that holds values of both: bool widens to int, that to float, and a number to a vector."""
    if first == second:
        return first
    if isinstance(first, Number) and isinstance(second, Number):
        if REAL in (first, second):
            return REAL
        if BOOL in (first, second):
            return second if first == BOOL else first
    elif isinstance(first, Vector) and isinstance(second, Number):
        return Vector(_common_number(first.lane, second), first.width)
    elif isinstance(first, Number) and isinstance(second, Vector):
        return common_type(second, first)
    elif isinstance(first, Tuple) and isinstance(second, Tuple) and len(first.fields) == len(second.fields):
        return Tuple(tuple(map(common_type, first.fields, second.fields, strict=True)), first.names)
    raise CompileError(f"{first} and {second} have no common type.")


def _common_number(first: Number, second: Number) -> Number:
    kind = common_type(first, second)
    assert isinstance(kind, Number)
    return kind
