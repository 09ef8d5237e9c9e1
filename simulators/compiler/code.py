"""Writing LLVM's language as text: a module, the code of one function, and the values in it."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from simulators.compiler.types import (
    BOOL,
    INTEGER,
    NOTHING,
    REAL,
    WORD,
    Array,
    CompileError,
    Known,
    Tuple,
    Type,
    item_type,
)


class Value(NamedTuple):
    """``parts`` are its operands in LLVM. A number that is known while compiling is also its ``constant``."""

    type: Any
    parts: tuple[str, ...] = ()
    constant: bool | int | float | None = None

    @property
    def operand(self) -> str:
        return self.parts[0]

    @property
    def typed(self) -> str:
        """The parts as an instruction lists them, each after its type."""
        return ", ".join(f"{kind} {part}" for kind, part in zip(self.type.parts, self.parts, strict=True))


NONE = Value(NOTHING)


def number(constant: Any) -> Value:
    if isinstance(constant, bool | np.bool_):
        return Value(BOOL, ("true" if constant else "false",), bool(constant))
    if isinstance(constant, float):
        return Value(REAL, (f"0x{struct.pack('>d', constant).hex().upper()}",), float(constant))
    if isinstance(constant, np.uint64) or constant >= 1 << 63:
        return Value(WORD, (str(np.uint64(constant).astype(np.int64)),), int(constant))
    return Value(INTEGER, (str(constant),), int(constant))


def tuple_of(items: Sequence[Value], names: tuple[str, ...] = ()) -> Value:
    return Value(Tuple(tuple(item.type for item in items), names), tuple(part for item in items for part in item.parts))


def items_of(value: Value) -> list[Value]:
    if not isinstance(value.type, Tuple):
        raise CompileError(f"{value.type} is not a tuple.")
    items, first = [], 0
    for kind in value.type.fields:
        items.append(Value(kind, value.parts[first : first + len(kind.parts)]))
        first += len(kind.parts)
    return items


class Module:
    """What a kernel's functions share. With ``checks_indices``, an index outside its array stops the program."""

    def __init__(self, processor_features: Iterable[str], checks_indices: bool) -> None:
        self.processor_features, self.checks_indices = set(processor_features), checks_indices
        self.definitions: list[str] = []
        self.translated: dict[tuple, Any] = {}  # by a Python function and its arguments' types
        self._declarations: dict[str, str] = {}
        self._constants: dict[str, str] = {}
        self._metadata: list[str] = []
        root = self.metadata('!{!"memory"}')
        kinds = {name: self.metadata(f'!{{!"{name}", {root}, i64 0}}') for name in ("double", "i64")}
        # These tell LLVM that writing a float changes no integer.
        self.alias_tags = {name: self.metadata(f"!{{{kind}, {kind}, i64 0}}") for name, kind in kinds.items()}

    def declare(self, name: str, returned: str, arguments: Sequence[str], attributes: str = "") -> None:
        self._declarations[name] = f"declare {returned} @{name}({', '.join(arguments)}) nounwind {attributes}"

    def global_constant(self, typed_content: str) -> str:
        return self._constants.setdefault(typed_content, f"@constant{len(self._constants)}")

    def bytes_constant(self, content: bytes) -> str:
        escaped = f"\\{content.hex('\\')}" if content else ""
        return self.global_constant(f'[{len(content)} x i8] c"{escaped}"')

    def metadata(self, content: str) -> str:
        """In the ``content``, SELF stands for its own name."""
        name = f"!{len(self._metadata)}"
        self._metadata.append(f"{name} = {content.replace('SELF', name)}")
        return name

    def text(self) -> str:
        constants = [f"{name} = private constant {content}, align 64" for content, name in self._constants.items()]
        return "\n".join([*constants, *self._declarations.values(), *self.definitions, *self._metadata])


class Code:
    """The instructions of one function.

    Attributes
    ----------
    place
        The file and line that are being translated.
    allocates
        Whether it makes an array, or gets one that another function made.
    access_group
        Marks its reads and writes, if the turns of its loops are independent.
    """

    def __init__(self, module: Module, fuses: bool = False, fuses_vectors: bool = True) -> None:
        self.module, self.fuses, self.fuses_vectors = module, fuses, fuses_vectors
        self.lines: list[str] = []
        self.place, self.allocates, self.counted_loops = "", False, 0
        self.access_group = ""
        self._count = 0

    def emit(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        self._count += 1
        self.lines.append(f"  %v{self._count} = {instruction}")
        return f"%v{self._count}"

    def value(self, kind: Type, instruction: str) -> Value:
        return Value(kind, (self.emit(instruction),))

    def do(self, instruction: str) -> None:
        """Add an instruction that has no result."""
        self.lines.append(f"  {instruction}")

    def new_label(self) -> str:
        self._count += 1
        return f"b{self._count}"

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")

    def jump(self, label: str, then_begin: str | None = None) -> None:
        """What follows a ``return`` or a ``break`` is never reached, but needs a block all the same."""
        self.do(f"br label %{label}")
        self.begin(then_begin or self.new_label())

    def branch(self, condition: str, if_true: str, if_false: str, then_begin: str) -> None:
        self.do(f"br i1 {condition}, label %{if_true}, label %{if_false}")
        self.begin(then_begin)

    def call_external(self, name: str, returned: Type, arguments: Sequence[Value], attributes: str = "") -> Value:
        """Call a function of LLVM's own, or of the C library."""
        result_type = returned.parts[0] if returned.parts else "void"
        self.module.declare(name, result_type, [argument.type.parts[0] for argument in arguments], attributes)
        return self.call(f"@{name}", returned, arguments)

    def call(self, callee: str, returned: Type, arguments: Sequence[Value]) -> Value:
        """Call a C function. An array is passed as its address."""
        listed = ", ".join(f"{argument.type.parts[0]} {argument.operand}" for argument in arguments)
        if not returned.parts:
            self.do(f"call void {callee}({listed})")
            return NONE
        return self.value(returned, f"call {returned.parts[0]} {callee}({listed})")

    def lifted(self, python_object: Any) -> Value:
        """Return a constant of Python's as compiled code sees it."""
        if isinstance(python_object, int | float | np.integer | np.bool_):
            return number(python_object)
        if isinstance(python_object, tuple):
            return tuple_of([self.lifted(item) for item in python_object], getattr(python_object, "_fields", ()))
        if isinstance(python_object, np.ndarray):
            item = item_type(python_object.dtype)
            address = self.module.bytes_constant(python_object.tobytes())
            return Value(Array(item, python_object.ndim), (address, *map(str, python_object.shape)))
        return Value(Known(python_object))
