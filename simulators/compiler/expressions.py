"""Translating expressions."""

from __future__ import annotations

import ast
import builtins
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any

from simulators.compiler import arithmetic, library, memory
from simulators.compiler.code import Code, Value, items_of, number, tuple_of
from simulators.compiler.marks import has_mark
from simulators.compiler.memory import Place, Slice
from simulators.compiler.types import Array, CompileError, Known, Record, Table, Tuple
from simulators.compiler.variables import Variables

OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
}
_RELATIONS: dict[type, Callable] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

type HelperCall = Callable[[Code, Any, Sequence[Value]], Value]


class Expressions:
    """Those in one Python ``function``. A name that is not its own is looked up now, and is taken for a constant."""

    def __init__(self, function: Any, code: Code, variables: Variables, call_helper: HelperCall) -> None:
        self._code, self._variables, self._call_helper = code, variables, call_helper
        self._local_names, self._globals = set(function.__code__.co_varnames), function.__globals__
        if function.__closure__:
            raise CompileError("A compiled function cannot use the variables of a function around it.")

    def value(self, node: ast.expr) -> Value:
        found = self.place_or_value(node)
        return memory.load(self._code, found) if isinstance(found, Place) else found

    def place_or_value(self, node: ast.expr) -> Place | Value:
        match node:
            case ast.Name(id=name):
                return self._name(name)
            case ast.Constant(value=constant):
                return self._code.lifted(constant)
            case ast.BinOp():
                return self._chain(node)
            case ast.Subscript():
                return self._subscript(node)
            case ast.Attribute():
                return self._attribute(self.value(node.value), node.attr)
            case ast.Call():
                return self._call(node)
            case ast.Tuple(elts=items):
                return tuple_of(self._listed(items))
            case ast.UnaryOp():
                return self._unary(node)
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp():
                return self._logical(node, as_condition=False)
            case ast.IfExp():
                return self._choice(node)
        raise CompileError(f"'{ast.unparse(node)}' cannot be compiled.")

    def condition(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            return self._logical(node, as_condition=True)
        return arithmetic.truth(self._code, self.value(node))

    def _name(self, name: str) -> Value:
        if name in self._local_names:
            return self._variables.read(name)
        if name in self._globals:
            return self._code.lifted(self._globals[name])
        if hasattr(builtins, name):
            return self._code.lifted(getattr(builtins, name))
        raise CompileError(f"{name} is not defined.")

    def _listed(self, nodes: Sequence[ast.expr]) -> list[Value]:
        values = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                values += items_of(self.value(node.value))
            else:
                values.append(self.value(node))
        return values

    def _chain(self, node: ast.expr) -> Value:
        """A generated sum may have more terms than Python's stack has room for, so this does not recurse."""
        steps = []
        while isinstance(node, ast.BinOp):
            if type(node.op) not in OPERATORS:
                raise CompileError(f"'{ast.unparse(node)}' cannot be compiled.")
            steps.append(node)
            node = node.left
        result = self.value(node)
        for step in reversed(steps):
            result = arithmetic.combined(self._code, OPERATORS[type(step.op)], result, self.value(step.right))
        return result

    def _unary(self, node: ast.UnaryOp) -> Value:
        match node.op:
            case ast.Not():
                return arithmetic.inverted(self._code, self.condition(node.operand))
            case ast.Invert():
                return arithmetic.inverted(self._code, self.value(node.operand))
            case ast.USub():
                return arithmetic.negated(self._code, self.value(node.operand))
        return self.value(node.operand)

    def _comparison(self, node: ast.Compare) -> Value:
        if any(type(relation) not in _RELATIONS for relation in node.ops):
            raise CompileError(f"'{ast.unparse(node)}' cannot be compiled.")
        left = self.value(node.left)
        if len(node.ops) == 1:
            return arithmetic.compared(self._code, _RELATIONS[type(node.ops[0])], left, self.value(node.comparators[0]))
        end = self._code.new_label()
        for relation, comparator in zip(node.ops, node.comparators, strict=True):
            right = self.value(comparator)
            self._go_on_if(True, node, arithmetic.compared(self._code, _RELATIONS[type(relation)], left, right), end)
            left = right
        return self._result_at(end, node)

    def _logical(self, node: ast.BoolOp, as_condition: bool) -> Value:
        end = self._code.new_label()
        for operand in node.values:
            holds = self.condition(operand) if as_condition else self.value(operand)
            self._go_on_if(isinstance(node.op, ast.And), node, holds, end)
        return self._result_at(end, node)

    def _go_on_if(self, wanted: bool, node: ast.expr, result: Value, end: str) -> None:
        """Take the ``result`` for that of the whole ``node``, unless its truth is as ``wanted`` and more follows."""
        self._variables.write(_hidden_name(node), result)
        holds, more = arithmetic.truth(self._code, result).operand, self._code.new_label()
        self._code.branch(holds, more if wanted else end, end if wanted else more, then_begin=more)

    def _result_at(self, end: str, node: ast.expr) -> Value:
        self._code.jump(end, then_begin=end)
        return self._variables.read(_hidden_name(node))

    def _choice(self, node: ast.IfExp) -> Value:
        code, holds = self._code, self.condition(node.test)
        if holds.constant is not None:
            return self.value(node.body if holds.constant else node.orelse)
        chosen, otherwise, end = code.new_label(), code.new_label(), code.new_label()
        code.branch(holds.operand, chosen, otherwise, then_begin=chosen)
        self._variables.write(_hidden_name(node), self.value(node.body))
        code.jump(end, then_begin=otherwise)
        self._variables.write(_hidden_name(node), self.value(node.orelse))
        return self._result_at(end, node)

    def _subscript(self, node: ast.Subscript) -> Place | Value:
        container = self.value(node.value)
        written = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        indices = [self._index(index) for index in written]
        if not isinstance(container.type, Tuple):
            return memory.indexed(self._code, container, indices)
        index, items = indices[0], items_of(container)
        if len(indices) > 1 or isinstance(index, Slice):
            raise CompileError("A tuple takes one whole number as its index.")
        if isinstance(index.constant, int):
            return items[index.constant]
        chosen = items[0]
        for position, item in enumerate(items[1:], start=1):
            is_meant = arithmetic.compared(self._code, operator.eq, index, number(position))
            chosen = arithmetic.selected(self._code, is_meant, item, chosen)
        return chosen

    def _index(self, node: ast.expr) -> Value | Slice:
        if not isinstance(node, ast.Slice):
            return self.value(node)
        if node.step is not None:
            raise CompileError("A slice cannot have a step.")
        return Slice(*(None if bound is None else self.value(bound) for bound in (node.lower, node.upper)))

    def _attribute(self, holder: Value, name: str) -> Place | Value:
        kind = holder.type
        if isinstance(kind, Known):
            return self._code.lifted(getattr(kind.value, name))
        if isinstance(kind, Tuple) and name in kind.names:
            return items_of(holder)[kind.names.index(name)]
        if isinstance(kind, Record | Table) and name in kind.names:
            return memory.field_of(self._code, holder, kind.names.index(name))
        if isinstance(kind, Array) and name == "shape":
            return tuple_of(memory.shape_of(holder))
        if isinstance(kind, Array) and name == "size":
            return memory.product(self._code, memory.shape_of(holder))
        raise CompileError(f"{kind} has no attribute {name}.")

    def _call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute):
            holder = self.value(node.func.value)
            if isinstance(holder.type, Array) and node.func.attr in library.ARRAY_METHODS:
                return library.ARRAY_METHODS[node.func.attr](self._code, holder, *self._listed(node.args))
        callee: Any = getattr(self.value(node.func).type, "value", None)
        arguments = self._listed(node.args)
        named = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if has_mark(callee, "intrinsic"):
            return callee(self._code, *arguments, **named)
        if callee in library.FUNCTIONS:
            return library.FUNCTIONS[callee](self._code, *arguments, **named)
        is_named_tuple = isinstance(callee, type) and hasattr(callee, "_fields")
        if not (is_named_tuple or has_mark(callee, "helper")):
            raise CompileError(f"'{ast.unparse(node.func)}' is not marked as a helper, nor known to the compiler.")
        if is_named_tuple:
            return tuple_of(callee(*arguments, **named), callee._fields)
        if named:
            arguments = list(inspect.signature(callee).bind(*arguments, **named).args)
        return self._call_helper(self._code, callee, arguments)


def _hidden_name(node: ast.expr) -> str:
    return f"the expression at {node.lineno}:{node.col_offset}-{node.end_lineno}:{node.end_col_offset}"
