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
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, cast, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array
from numpy.typing import ArrayLike, NDArray


class ArrayOf(NamedTuple):
    """``Annotated[NDArray, ArrayOf(...)]`` is a field with any other kind of array."""

    dtype: np.dtype
    ndim: int


Integers = Annotated[NDArray, ArrayOf(np.dtype(np.int64), 1)]
IntegerMatrix = Annotated[NDArray, ArrayOf(np.dtype(np.int64), 2)]
Reals = Annotated[NDArray, ArrayOf(np.dtype(np.float64), 1)]
RealMatrix = Annotated[NDArray, ArrayOf(np.dtype(np.float64), 2)]

_SCALARS = {int: types.int64, float: types.float64}


class Packed:
    """A table in memory. Its ``address`` is valid for as long as this lives, and so are those of its ``owners``.

    Attributes
    ----------
    table
        The same fields, with the very arrays that compiled code reads.
    """

    def __init__(self, table: Any, owners: object = None) -> None:
        self.table, self.owners = _with_exact_types(table), owners
        self._words = np.array(list(_words(self.table)), dtype=np.int64)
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


def reader[Table: tuple](table: type[Table]) -> Callable[[int], Table]:
    """Return the function by which compiled code gets the ``table`` at an address. It copies no array."""

    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first_word = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return _load(context, builder, signature.return_type, _words_from(builder, first_word))

    @intrinsic
    def read(_: Any, address: Any) -> tuple[Any, Callable]:
        return _numba_type(table)(types.int64), load

    return read


def lazy_reader[Table: tuple](table: type[Table]) -> Callable[[int], Table]:
    """Like :func:`reader`, but each field is read only where it is used.

    A large table then goes from function to function as one address, and not a hundred numbers, which compiles sooner.
    """

    @intrinsic
    def read(_: Any, address: Any) -> tuple[Any, Callable]:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())

        return _LazyTable(table)(types.int64), build

    return read


class _LazyTable(types.Type):
    def __init__(self, table: type) -> None:
        self.table = table
        super().__init__(f"lazy({table.__module__}.{table.__qualname__})")


@register_model(_LazyTable)
class _LazyTableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LazyTable) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@infer_getattr
class _LazyField(AttributeTemplate):
    key = _LazyTable

    def generic_resolve(self, lazy: _LazyTable, name: str) -> Any:
        kind = _fields(lazy.table).get(name)
        if kind is None:
            return None
        return _numba_type(kind) if kind in _SCALARS or isinstance(kind, ArrayOf) else _LazyTable(kind)


@lower_getattr_generic(_LazyTable)
def _load_field(context: Any, builder: Any, lazy: _LazyTable, first_word: Any, name: str) -> Any:
    fields = _fields(lazy.table)
    earlier = list(fields.values())[: list(fields).index(name)]
    pointer, kind = cgutils.gep(builder, first_word, sum(map(_word_count, earlier))), fields[name]
    if kind in _SCALARS or isinstance(kind, ArrayOf):
        return _load(context, builder, _numba_type(kind), _constant_words_from(builder, pointer))
    return pointer


def _word_count(kind: Any) -> int:
    if kind in _SCALARS:
        return 1
    if isinstance(kind, ArrayOf):
        return 1 + kind.ndim
    return sum(map(_word_count, _fields(kind).values()))


def _constant_words_from(builder: Any, pointer: Any) -> Iterator[Any]:
    """Tell LLVM that no write to an array changes the table, so that it need not be read again in a loop."""
    for word in _words_from(builder, pointer):
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        yield word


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
    return np.dtype([(name, _SCALARS[kind].name) for name, kind in _fields(row).items()], align=True)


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


def _words(table: tuple) -> Iterator[int]:
    """A number takes one word of 64 bits. An array takes its address, and then its shape."""
    for value in table:
        if isinstance(value, int):
            yield value
        elif isinstance(value, float):
            yield int(np.float64(value).view(np.int64))
        elif isinstance(value, np.ndarray):
            yield value.ctypes.data
            yield from value.shape
        else:
            yield from _words(value)


def _numba_type(kind: Any) -> Any:
    if kind in _SCALARS:
        return _SCALARS[kind]
    if isinstance(kind, ArrayOf):
        return types.Array(numba.from_dtype(kind.dtype), kind.ndim, "C")
    return types.BaseTuple.from_types([_numba_type(field) for field in _fields(kind).values()], kind)


def _words_from(builder: Any, pointer: Any) -> Iterator[Any]:
    while True:
        yield builder.load(pointer)
        pointer = cgutils.gep(builder, pointer, 1)


def _load(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the code that reads what :func:`_words` wrote."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_load(context, builder, field, words) for field in kind])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    item_size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [item_size]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
    return array._getvalue()
