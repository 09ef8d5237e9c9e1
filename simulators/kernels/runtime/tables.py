"""Handing a ``NamedTuple`` to a C function, which can take only its address.

The table of pointers is generated from the fields' annotations, so nothing is numbered by hand::

    class Line(NamedTuple):
        slope: float
        times: Reals

    read_line = reader(Line)                 # compiled code calls read_line(address)
    table = Packed(Line(0.5, times))         # and is handed table.address

A field is an ``int``, a ``float``, one of the arrays below, another such tuple, or ``Annotated[NDArray, Row]``: an
array of records, whose fields are those of the tuple ``Row``.
"""

from __future__ import annotations

import functools
import operator
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, cast, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simulators.compiler.code import Code, Value
from simulators.compiler.marks import intrinsic
from simulators.compiler.types import BOOL, INTEGER, REAL, Array, Table, Type, item_type


class ArrayOf(NamedTuple):
    """``Annotated[NDArray, ArrayOf(...)]`` is a field with any other kind of array."""

    dtype: np.dtype
    ndim: int


Integers = Annotated[NDArray, ArrayOf(np.dtype(np.int64), 1)]
IntegerMatrix = Annotated[NDArray, ArrayOf(np.dtype(np.int64), 2)]
Reals = Annotated[NDArray, ArrayOf(np.dtype(np.float64), 1)]
RealMatrix = Annotated[NDArray, ArrayOf(np.dtype(np.float64), 2)]

_SCALARS = {int: np.int64, float: np.float64}


class Packed:
    """A table in memory. Its ``address`` is valid for as long as this lives, and so are those of its ``owners``.

    Attributes
    ----------
    table
        The same fields, with the very arrays that compiled code reads.
    """

    def __init__(self, table: Any, owners: object = None) -> None:
        self.table, self.owners = _with_exact_types(table), owners
        self._words = np.frombuffer(laid_out(self.table)[1], dtype=np.int64).copy()
        self.address: int = self._words.ctypes.data


class Call(NamedTuple):
    """The addresses of a C function, and of the table that is its first argument."""

    function: int
    table: int


Calls = Annotated[NDArray, Call]


class BoundFunction(Packed):
    """A compiled ``function`` with the table that is its first argument."""

    def __init__(self, function: Any, table: Any, owners: object = None) -> None:
        super().__init__(table, (function, owners))
        self.call = Call(function.address, self.address)


def records(row: type, rows: Sequence[tuple]) -> NDArray:
    """Return an array of records from tuples of the type ``row``."""
    return np.array([tuple(entry) for entry in rows], dtype=_record_dtype(row))


def records_from_columns(row: type, /, **columns: ArrayLike) -> NDArray:
    """Return an array of records from a column, or one value, for each field of ``row``."""
    array = np.empty(np.broadcast(*columns.values()).shape, dtype=_record_dtype(row))
    for name in _fields(row):
        array[name] = columns[name]
    return array


def reader[Fields: tuple](table: type[Fields]) -> Callable[[int], Fields]:
    """Return the function by which compiled code gets the ``table`` at an address. A field is read where it is used."""

    @intrinsic
    def read(code: Code, address: Value) -> Value:
        return code.value(_compiled_type(table), f"inttoptr {address.typed} to ptr")

    return read


def laid_out(values: tuple) -> tuple[Table, bytes]:
    """Return the type of a table of these values, and its words. They hold the addresses of its arrays."""
    words = list[int]()
    kind = _add_words(values, words)
    assert isinstance(kind, Table)
    return kind, struct.pack(f"{len(words)}q", *words)


def _add_words(value: Any, words: list[int]) -> Type:
    """A number takes one word of 64 bits. An array takes its address, and then its shape. Return the value's type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("Compiled code takes only contiguous arrays.")
        words += (value.ctypes.data, *value.shape)
        return Array(item_type(value.dtype), value.ndim)
    if isinstance(value, tuple):
        return Table(tuple([_add_words(field, words) for field in value]), getattr(value, "_fields", ()))
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return REAL
    if isinstance(value, bool | np.bool_):
        words.append(int(value))
        return BOOL
    words.append(operator.index(value))
    return INTEGER


@functools.cache
def _fields(table: type) -> Mapping[str, Any]:
    """Return each field's kind: ``int``, ``float``, an :class:`ArrayOf`, or another table."""
    fields = {}
    for name, annotation in get_type_hints(table, include_extras=True).items():
        if get_origin(annotation) is not Annotated:
            fields[name] = annotation
        elif isinstance(content := annotation.__metadata__[0], ArrayOf):
            fields[name] = content
        else:
            fields[name] = ArrayOf(_record_dtype(content), 1)
    return fields


@functools.cache
def _record_dtype(row: type) -> np.dtype:
    return np.dtype([(name, _SCALARS[kind]) for name, kind in _fields(row).items()], align=True)


def _with_exact_types(table: Any) -> Any:
    values, table_type = [], cast(Any, type(table))
    for (name, kind), value in zip(_fields(table_type).items(), table, strict=True):
        if kind in _SCALARS:
            values.append(kind(value))
        elif isinstance(kind, ArrayOf):
            array = np.ascontiguousarray(value, dtype=kind.dtype)
            if array.ndim != kind.ndim:
                raise TypeError(f"{table_type.__name__}.{name} has {array.ndim} dimensions, and needs {kind.ndim}.")
            values.append(array)
        else:
            values.append(_with_exact_types(value))
    return table_type(*values)


def _compiled_type(kind: Any) -> Type:
    if kind in _SCALARS:
        return INTEGER if kind is int else REAL
    if isinstance(kind, ArrayOf):
        return Array(item_type(kind.dtype), kind.ndim)
    return Table(tuple(map(_compiled_type, _fields(kind).values())), kind._fields)
