"""Reading and writing arrays, records and tables, and making arrays.

An index counts from the end only if it is a negative constant. A function frees the arrays that it made as it returns,
unless it returns one: they then pass to its caller.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

from simulators.compiler.arithmetic import combined, compared, converted, lane_of, selected
from simulators.compiler.code import Code, Value, number
from simulators.compiler.types import (
    BOOL,
    INTEGER,
    NOTHING,
    REALS,
    WORD,
    Array,
    CompileError,
    Number,
    Pointer,
    Record,
    Table,
    Type,
    Vector,
    word_count,
)

ALLOCATE, FREE, STOP = "epicalib_allocate", "epicalib_free", "epicalib_stop"
MADE = "%made"  # holds the address of the last block that was made, whose first word has that of the one before

_ALIGNMENT = 64  # a vector that straddles two lines of the cache takes twice as long


class Place(NamedTuple):
    """Where one number or vector lies."""

    type: Number | Vector
    address: str


class Slice(NamedTuple):
    start: Value | None
    stop: Value | None


def load(code: Code, place: Place) -> Value:
    return code.value(place.type, f"load {place.type.llvm}, ptr {place.address}, align 8, {_alias_tag(code, place)}")


def store(code: Code, place: Place, value: Value) -> None:
    typed = converted(code, value, place.type).typed
    code.do(f"store {typed}, ptr {place.address}, align 8, {_alias_tag(code, place)}")


def _alias_tag(code: Code, place: Place) -> str:
    tag = f"!tbaa {code.module.alias_tags[lane_of(place.type).llvm]}"
    return f"{tag}, !llvm.access.group {code.access_group}" if code.access_group else tag


def words_on(code: Code, address: str, count: Value) -> str:
    if count.constant == 0:
        return address
    return code.emit(f"getelementptr inbounds i64, ptr {address}, i64 {count.operand}")


def shape_of(array: Value) -> list[Value]:
    return [Value(INTEGER, (part,)) if part.startswith("%") else number(int(part)) for part in array.parts[1:]]


def product(code: Code, factors: Sequence[Value]) -> Value:
    return functools.reduce(functools.partial(combined, code, operator.mul), factors, number(1))


def array_at(address: str, item: Number | Record, shape: Sequence[Value]) -> Value:
    if any(length.type != INTEGER for length in shape):
        raise CompileError("A shape must be of whole numbers.")
    return Value(Array(item, len(shape)), (address, *(length.operand for length in shape)))


def indexed(code: Code, container: Value, indices: Sequence[Value | Slice]) -> Place | Value:
    """Return the place of a number, or else the record or the smaller array. Only the last index may be a slice."""
    kind = container.type
    if isinstance(kind, Pointer) and len(indices) == 1 and isinstance(indices[0], Value):
        words = combined(code, operator.mul, _as_index(code, indices[0]), number(word_count(kind.item)))
        return _item_at(kind.item, words_on(code, container.operand, words))
    if not isinstance(kind, Array) or len(indices) > kind.ndim or any(isinstance(i, Slice) for i in indices[:-1]):
        raise CompileError(f"{kind} cannot be indexed so.")
    shape, offset, kept = shape_of(container), number(0), []
    for index, length in zip(indices, shape, strict=False):
        if isinstance(index, Slice):
            first, count = _sliced(code, index, length)
            kept.append(count)
        else:
            first = _from_the_start(code, _as_index(code, index), length)
            _check(code, first, combined(code, operator.sub, length, number(1)))
        offset = combined(code, operator.add, combined(code, operator.mul, offset, length), first)
    inner = shape[len(indices) :]
    address = words_on(code, container.operand, product(code, [offset, *inner, number(word_count(kind.item))]))
    if kept or inner:
        return array_at(address, kind.item, [*kept, *inner])
    return _item_at(kind.item, address)


def _item_at(item: Number | Vector | Record, address: str) -> Place | Value:
    return Value(item, (address,)) if isinstance(item, Record) else Place(item, address)


def _as_index(code: Code, index: Value) -> Value:
    if index.type not in (INTEGER, WORD, BOOL):
        raise CompileError(f"An index cannot be {index.type}.")
    return Value(INTEGER, index.parts) if index.type == WORD else converted(code, index, INTEGER)


def _from_the_start(code: Code, index: Value, length: Value) -> Value:
    if index.constant is not None and index.constant < 0:
        return combined(code, operator.add, length, index)
    return index


def _sliced(code: Code, bounds: Slice, length: Value) -> tuple[Value, Value]:
    """Return a slice's first index and its length."""
    first, end = number(0), length
    if bounds.start is not None:
        first = _from_the_start(code, _as_index(code, bounds.start), length)
        _check(code, first, length)
    if bounds.stop is not None:
        end = _from_the_start(code, _as_index(code, bounds.stop), length)
        end = selected(code, compared(code, operator.lt, end, length), end, length)
    count = combined(code, operator.sub, end, first)
    return first, selected(code, compared(code, operator.gt, count, number(0)), count, number(0))


def _check(code: Code, index: Value, highest: Value) -> None:
    if code.module.checks_indices:
        is_below, is_above = compared(code, operator.lt, index, number(0)), compared(code, operator.gt, index, highest)
        is_outside = combined(code, operator.or_, is_below, is_above)
        stop_if(code, is_outside, f"An index is outside its array, at {code.place}.")


def stop_if(code: Code, condition: Value, message: str) -> None:
    """End the process with a message. Compiled code has no way to raise an error, and must not go on."""
    stopping, going_on = code.new_label(), code.new_label()
    text = code.module.bytes_constant(f"{message}\0".encode())
    code.branch(condition.operand, stopping, going_on, then_begin=stopping)
    code.call_external(STOP, NOTHING, [Value(REALS, (text,))], "cold noreturn")
    code.do("unreachable")
    code.begin(going_on)


def field_of(code: Code, holder: Value, position: int) -> Place | Value:
    """Return the place of a record's field, or the value of a table's."""
    kind = holder.type
    field: Type = kind.fields[position]
    address = words_on(code, holder.operand, number(sum(map(word_count, kind.fields[:position]))))
    if isinstance(kind, Record):
        return Place(kind.fields[position], address)
    if isinstance(field, Table):
        return Value(field, (address,))
    if field == BOOL:
        return compared(code, operator.ne, Value(INTEGER, (_table_word(code, "i64", address),)), number(0))
    addresses = [words_on(code, address, number(i)) for i in range(len(field.parts))]
    return Value(field, tuple(map(functools.partial(_table_word, code), field.parts, addresses, strict=True)))


def _table_word(code: Code, llvm_type: str, address: str) -> str:
    """No write changes a table, so LLVM need not read it again in a loop."""
    return code.emit(f"load {llvm_type}, ptr {address}, align 8, !invariant.load !{{}}")


def note_allocation(code: Code) -> None:
    if code.counted_loops:
        raise CompileError("Arrays that are made in a 'for' loop would pile up. Move its body to a helper.")
    code.allocates = True


def allocated(code: Code, item: Number | Record, shape: Sequence[Value]) -> Value:
    note_allocation(code)
    size = byte_count(code, array_at("null", item, shape))
    return array_at(code.emit(f"call noalias ptr @new_block(ptr {MADE}, {size.typed})"), item, shape)


def byte_count(code: Code, array: Value) -> Value:
    return product(code, [*shape_of(array), number(8 * word_count(array.type.item))])


def fill_with_zeros(code: Code, array: Value) -> None:
    arguments = [array, Value(Number("byte", "i8"), ("0",)), byte_count(code, array), number(False)]
    code.call_external("llvm.memset.p0.i64", NOTHING, arguments)


def copy_into(code: Code, target: Value, source: Value) -> None:
    code.call_external("llvm.memcpy.p0.p0.i64", NOTHING, [target, source, byte_count(code, source), number(False)])


def free_blocks(code: Code) -> None:
    code.do(f"call void @free_blocks(ptr {MADE})")


def define_allocator(code: Code) -> None:
    """Add the two functions that keep the list of blocks to the module."""
    code.module.declare(FREE, "void", ["ptr"])
    padded = combined(code, operator.add, Value(INTEGER, ("%size",)), number(_ALIGNMENT))
    block = code.call_external(ALLOCATE, REALS, [padded])
    stop_if(code, code.value(BOOL, f"icmp eq {block.typed}, null"), "There is not enough memory for this model.")
    code.do(f"store ptr {code.emit(f'load ptr, ptr {MADE}')}, {block.typed}")
    code.do(f"store {block.typed}, ptr {MADE}")
    beyond = code.value(REALS, f"getelementptr i8, {block.typed}, i64 {_ALIGNMENT}")
    code.do(f"ret {code.call_external('llvm.ptrmask.p0.i64', REALS, [beyond, number(-_ALIGNMENT)]).typed}")
    body = "\n".join(code.lines)
    code.module.definitions.append(f"""
define internal ptr @new_block(ptr {MADE}, i64 %size) noinline nounwind {{
{body}
}}
define internal void @free_blocks(ptr {MADE}) noinline nounwind {{
start:
  %last = load ptr, ptr {MADE}
  br label %test
test:
  %block = phi ptr [%last, %start], [%earlier, %free]
  %is_done = icmp eq ptr %block, null
  br i1 %is_done, label %done, label %free
free:
  %earlier = load ptr, ptr %block
  call void @{FREE}(ptr %block)
  br label %test
done:
  ret void
}}""")
