"""Translating statements."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from simulators.compiler import arithmetic, memory
from simulators.compiler.code import NONE, Code, Value, items_of, number
from simulators.compiler.expressions import OPERATORS, Expressions, HelperCall
from simulators.compiler.marks import has_mark
from simulators.compiler.memory import Place
from simulators.compiler.types import INTEGER, Array, CompileError
from simulators.compiler.variables import Variables

RESULT, EXIT = "the result", "exit"

_LEFT_AS_IT_IS = '!{!"llvm.loop.vectorize.width", i32 1}, !{!"llvm.loop.interleave.count", i32 1}'
_NOT_UNROLLED = '!{!"llvm.loop.unroll.runtime.disable"}'  # unless its length is a constant


class _Loop(NamedTuple):
    """Where ``continue`` and ``break`` go."""

    next_turn: str
    end: str


class Statements:
    """Those of one Python ``function``. Its ``return`` puts a value in RESULT, and goes to EXIT."""

    def __init__(self, function: Any, code: Code, variables: Variables, call_helper: HelperCall) -> None:
        self._code, self._variables, self._loops = code, variables, list[_Loop]()
        self._expressions = Expressions(function, code, variables, call_helper)
        self._file = Path(function.__code__.co_filename).name
        self._loop_hints = _NOT_UNROLLED
        if not has_mark(function, "vectorized"):
            self._loop_hints += f", {_LEFT_AS_IT_IS}"
        if has_mark(function, "independent"):
            code.access_group = code.module.metadata("distinct !{}")
            self._loop_hints += f', !{{!"llvm.loop.parallel_accesses", {code.access_group}}}'

    def block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self._code.place = f"{self._file}:{statement.lineno}"
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign():
                value = self._expressions.value(node.value)
                for target in node.targets:
                    self._assign(target, value)
            case ast.AugAssign():
                self._update(node)
            case ast.If():
                self._if(node)
            case ast.For(orelse=[]):
                self._for(node)
            case ast.While(orelse=[]):
                self._loop(node.body, lambda: self._expressions.condition(node.test))
            case ast.Return(value=returned):
                self._variables.write(RESULT, NONE if returned is None else self._expressions.value(returned))
                self._code.jump(EXIT)
            case ast.Break():
                self._code.jump(self._loops[-1].end)
            case ast.Continue():
                self._code.jump(self._loops[-1].next_turn)
            case ast.Expr():
                self._expressions.value(node.value)
            case ast.Pass():
                pass
            case _:
                raise CompileError(f"'{ast.unparse(node).splitlines()[0]}' cannot be compiled.")

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            if target.id != "_":
                self._variables.write(target.id, value)
        elif isinstance(target, ast.Tuple):
            items = items_of(value)
            if len(items) != len(target.elts):
                raise CompileError(f"{len(items)} values cannot go into {len(target.elts)} places.")
            for each_target, item in zip(target.elts, items, strict=True):
                self._assign(each_target, item)
        else:
            memory.store(self._code, self._place(target), value)

    def _place(self, target: ast.expr) -> Place:
        place = self._expressions.place_or_value(target)
        if not isinstance(place, Place):
            raise CompileError(f"'{ast.unparse(target)}' is not the place of one number.")
        return place

    def _update(self, node: ast.AugAssign) -> None:
        code, operation = self._code, OPERATORS[type(node.op)]
        if isinstance(node.target, ast.Name):
            before = self._variables.read(node.target.id)
            self._assign(node.target, arithmetic.combined(code, operation, before, self._expressions.value(node.value)))
        else:
            place = self._place(node.target)
            before = memory.load(code, place)
            memory.store(code, place, arithmetic.combined(code, operation, before, self._expressions.value(node.value)))

    def _if(self, node: ast.If) -> None:
        code, holds = self._code, self._expressions.condition(node.test)
        if holds.constant is not None:
            self.block(node.body if holds.constant else node.orelse)
            return
        chosen, otherwise, end = code.new_label(), code.new_label(), code.new_label()
        code.branch(holds.operand, chosen, otherwise, then_begin=chosen)
        self.block(node.body)
        code.jump(end, then_begin=otherwise)
        self.block(node.orelse)
        code.jump(end, then_begin=end)

    def _for(self, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call) and ast.unparse(node.iter.func) == "range":
            bounds = [
                arithmetic.converted(self._code, self._expressions.value(each), INTEGER) for each in node.iter.args
            ]
            if len(bounds) == 1:
                bounds.insert(0, number(0))
            start, stop, step = (*bounds, number(1))[:3]
            self._counted_loop(node, start, stop, step, lambda counter: counter)
            return
        container = self._expressions.value(node.iter)
        if not isinstance(container.type, Array):
            raise CompileError("A loop goes over a range or an array.")

        def item(counter: Value) -> Value:
            found = memory.indexed(self._code, container, [counter])
            return memory.load(self._code, found) if isinstance(found, Place) else found

        self._counted_loop(node, number(0), memory.shape_of(container)[0], number(1), item)

    def _counted_loop(self, node: ast.For, start: Value, stop: Value, step: Value, item: Callable) -> None:
        """A step that is not a constant must be positive."""
        code, counter = self._code, f"the counter at {node.lineno}"
        is_within = operator.gt if (step.constant or 1) < 0 else operator.lt
        self._variables.write(counter, start)

        def goes_on() -> Value:
            return arithmetic.compared(code, is_within, self._variables.read(counter), stop)

        def take_turn() -> None:
            count = self._variables.read(counter)
            self._assign(node.target, item(count))
            self._variables.write(counter, arithmetic.combined(code, operator.add, count, step))

        code.counted_loops += 1
        self._loop(node.body, goes_on, take_turn)
        code.counted_loops -= 1

    def _loop(self, body: list[ast.stmt], goes_on: Callable[[], Value], take_turn: Callable | None = None) -> None:
        code = self._code
        test, turn, loop = code.new_label(), code.new_label(), _Loop(code.new_label(), code.new_label())
        code.jump(test, then_begin=test)
        code.branch(goes_on().operand, turn, loop.end, then_begin=turn)
        if take_turn is not None:
            take_turn()
        self._loops.append(loop)
        self.block(body)
        self._loops.pop()
        code.jump(loop.next_turn, then_begin=loop.next_turn)
        code.do(f"br label %{test}, !llvm.loop {code.module.metadata(f'distinct !{{SELF, {self._loop_hints}}}')}")
        code.begin(loop.end)
