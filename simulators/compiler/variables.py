"""A function's variables. Each has one type, which is the widest of those that are assigned to it."""

from __future__ import annotations

from simulators.compiler.arithmetic import converted
from simulators.compiler.code import Code, Value
from simulators.compiler.types import WORD, CompileError, Type, common_type


class Variables:
    """If a later assignment widens a type, the function ``must_be_redone``, from the ``types`` found so far."""

    def __init__(self, code: Code, types: dict[str, Type]) -> None:
        self._code, self.types, self.must_be_redone = code, types, False
        self._slots: dict[str, list[str]] = {}
        self.declarations: list[str] = []

    def read(self, name: str) -> Value:
        if name not in self.types:
            raise CompileError(f"{name} is read before it is assigned.")
        kind = self.types[name]
        pairs = zip(kind.parts, self._slots_of(name), strict=True)
        return Value(kind, tuple(self._code.emit(f"load {part}, ptr {slot}") for part, slot in pairs))

    def write(self, name: str, value: Value) -> None:
        kind = self.types.setdefault(name, value.type)
        if kind != value.type and not (kind == WORD and isinstance(value.constant, int)):
            try:
                wider = common_type(kind, value.type)
            except CompileError:
                raise CompileError(f"{name} holds both {kind} and {value.type}. Give each its own name.") from None
            if wider != kind:
                kind = self.types[name] = wider
                self.must_be_redone = True
        operands = converted(self._code, value, kind).parts
        for part, operand, slot in zip(kind.parts, operands, self._slots_of(name), strict=True):
            self._code.do(f"store {part} {operand}, ptr {slot}")

    def _slots_of(self, name: str) -> list[str]:
        """LLVM moves these to registers. They start as zeros, so that nothing is ever undefined."""
        if name not in self._slots:
            self._slots[name] = []
            for part in self.types[name].parts:
                slot = f"%s{len(self.declarations)}"
                self.declarations.append(f"  {slot} = alloca {part}\n  store {part} zeroinitializer, ptr {slot}")
                self._slots[name].append(slot)
        return self._slots[name]
