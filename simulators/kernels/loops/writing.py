"""The source of the steps, and of their pullback. ``v`` holds the kept values, and ``v_bar`` their adjoints."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from simulators.kernels.loops import matrices
from simulators.kernels.loops.graph import INPUT, NOW, NUMBER, STATE
from simulators.kernels.loops.steps import KEPT, OUT, Column, DenseProduct, Form, Loop, SparseProduct, Step, Steps
from simulators.kernels.runtime import source
from simulators.kernels.runtime.formulas import Formulas, text
from simulators.kernels.runtime.limits import Larger, Smaller
from simulators.kernels.runtime.short_vectors import LANES
from simulators.language.functions import Floor

HEADER = source.HEADER + (
    "from simulators.kernels.loops import access, matrices\nfrom simulators.kernels.runtime.vectors import each_lane\n"
)
LANE_BY_LANE = {
    "exp": "each_lane(elementary.exp, {})",
    "sin": "each_lane(elementary.sin, {})",
    "cos": "each_lane(elementary.cos, {})",
    "atan": "each_lane(elementary.atan, {})",
    "floor": "each_lane(elementary.floor, {})",
    "erfc": "each_lane(access.erfc, {})",
}
MARKS = ("inlined", "unfused")  # so that a difference that is 0 in plain arithmetic does not fall below it

_FUNCTIONS = {"Max": Larger, "Min": Smaller, "Larger": Larger, "Smaller": Smaller, "Floor": Floor}
_FORWARD, _BACKWARD = "t, x, p, v, out", "t, x, p, v, w, x_bar, p_bar, v_bar"


class Writer:
    """Writes the bodies of FORWARD and PULLBACK functions, and collects the ``helpers`` and ``tables`` they use."""

    def __init__(self) -> None:
        self.helpers: list[str] = []
        self.tables: dict[str, NDArray] = {}

    def forward(self, steps: Steps) -> list[str]:
        return [f"v = access.room({steps.kept_count})", *self._forward_lines(steps.steps, 0.0, _FORWARD)]

    def pullback(self, steps: Steps, inputs: Collection[int] | None) -> list[str]:
        """The gradient is for the states, and for these ``inputs``, or else for all."""
        wanted = _Wanted(steps.steps, inputs)
        backward, repeated, needed = [], [], set[int]()
        for step in reversed(steps.steps):
            if not needed.isdisjoint(_results(step)):
                repeated.append(step)
                needed.update(_kept_operands(step))
            if wanted.reaches(step):
                backward += self._backward_lines(step, wanted, needed)
        room = [f"v, v_bar = access.room({steps.kept_count}), access.room({steps.kept_count})", "access.clear(v_bar)"]
        return [*room, *self._forward_lines(repeated[::-1], source.DERIVATIVE_FLOOR, "t, x, p, v"), *backward]

    def table(self, entries: ArrayLike) -> str:
        name = f"TABLE{len(self.tables)}"
        self.tables[name] = np.array(entries)
        return name

    def helper(self, arguments: str, lines: list[str], marks: Sequence[str] = MARKS) -> str:
        name = f"part{len(self.helpers)}"
        self.helpers.append(source.function(f"{name}({arguments})", [lines], marks))
        return name

    def _forward_lines(self, steps: Sequence[Step], floor: float, arrays: str) -> list[str]:
        lines = []
        for step in steps:
            if isinstance(step, Loop):
                lines += self._loop_calls(step, arrays, self._forward_loop(step, floor))
            elif isinstance(step, DenseProduct):
                lines.append(self.dense_call(step.matrices, "v", step.terms, step.sums, adds=False))
            else:
                lines.append(f"matrices.multiply_sparse({self.sparse_tables(step)}, v, {step.sums.start})")
        return lines

    def _backward_lines(self, step: Step, wanted: _Wanted, needed: set[int]) -> list[str]:
        """Add the kept values that they read to those that are ``needed``."""
        if isinstance(step, Loop):
            return self._loop_calls(step, _BACKWARD, self._backward_loop(step, wanted, needed))
        if isinstance(step, DenseProduct):
            return [self.dense_call(step.matrices.swapaxes(1, 2), "v_bar", step.sums, step.terms, adds=True)]
        return [f"matrices.pull_back_sparse({self.sparse_tables(step)}, v_bar, {step.sums.start})"]

    def dense_call(self, entries: NDArray, array: str, terms: range, sums: range, adds: bool) -> str:
        _, rows, columns = entries.shape
        table, last = self.table(matrices.in_panels(entries)), f"access.zeros({matrices.last_lanes(rows)})"
        return f"matrices.multiply({table}, {rows}, {columns}, {array}, {terms.start}, {sums.start}, {last}, {adds})"

    def sparse_tables(self, step: SparseProduct) -> str:
        return f"{self.table(step.starts)}, {self.table(step.weights)}, {self.table(step.terms)}"

    def _loop_calls(self, loop: Loop, arrays: str, lines: list[str]) -> list[str]:
        """Whole vectors go first, and then a shorter one."""
        name, count = self.helper(f"first, last, like, {arrays}", lines), len(loop.target.indices)
        whole = count - count % LANES
        parts = [(0, whole, LANES), (whole, count, count - whole)]
        return [
            f"{name}({first}, {last}, access.zeros({lanes}), {arrays})" for first, last, lanes in parts if last > first
        ]

    def _forward_loop(self, loop: Loop, floor: float) -> list[str]:
        formulas, (expr, columns) = Formulas(floor, LANE_BY_LANE), template(loop.form, loop.operands)
        result = formulas.term(expr)
        stored = self._access("write", loop.target.array, loop.target, text(result))
        return self._loop(columns, [*formulas.lines([result]), stored])

    def _backward_loop(self, loop: Loop, wanted: _Wanted, needed: set[int]) -> list[str]:
        formulas = Formulas(source.DERIVATIVE_FLOOR, LANE_BY_LANE)
        expr, columns = template(loop.form, loop.operands)
        names = {name for name, column in columns.items() if wanted.includes(column)}
        gradient = formulas.gradient([(formulas.term(expr), "weight")], names.__contains__)
        columns["weight"] = loop.target._replace(array="w" if loop.target.array == OUT else "v_bar")
        before, inside, after = [], formulas.lines(gradient.values()), []
        for name, term in gradient.items():
            column = columns[name]
            if _is_constant(column):
                before.append(f"{name}_bar = like")
                inside.append(f"{name}_bar += {text(term)}")
                after.append(f"{column.array}_bar[{column.indices[0]}] += access.total({name}_bar)")
            else:
                inside.append(self._access("add", f"{column.array}_bar", column, text(term)))
        used = {name: columns[name] for name in sorted(formulas.variables(*gradient.values()))}
        needed.update(index for column in used.values() if column.array == KEPT for index in column.indices)
        return [*before, *self._loop(used, inside), *after]

    def _loop(self, columns: dict[str, Column], lines: list[str]) -> list[str]:
        before, inside = [], []
        for name, column in columns.items():
            if _is_constant(column):
                before.append(f"{name} = access.spread({element(column.array, column.indices[0])}, like)")
            elif column.array == NUMBER:
                inside.append(f"{name} = access.read({self.table(column.indices)}, i, like)")
            else:
                inside.append(f"{name} = {self._access('read', column.array, column)}")
        return [*before, "for i in range(first, last, access.lane_count(like)):", *source.indented([*inside, *lines])]

    def _access(self, verb: str, array: str, column: Column, *values: str) -> str:
        first, rest = column.indices[0], ", ".join(["like", *values])
        if column.indices == tuple(range(first, first + len(column.indices))):
            return f"access.{verb}({array}, {first} + i, {rest})"
        return f"access.{verb}_at({array}, {self.table(column.indices)}, i, {rest})"


class _Wanted:
    """The places that a gradient goes to: the states, some inputs, and the kept values that depend on those."""

    def __init__(self, steps: Sequence[Step], inputs: Collection[int] | None) -> None:
        self._inputs, self._kept = None if inputs is None else set(inputs), set[int]()
        for step in steps:
            if self.reaches(step):
                self._kept.update(_results(step))

    def includes(self, column: Column) -> bool:
        if column.array == INPUT:
            return self._inputs is None or not self._inputs.isdisjoint(column.indices)
        if column.array == KEPT:
            return not self._kept.isdisjoint(column.indices)
        return column.array == STATE

    def reaches(self, step: Step) -> bool:
        if isinstance(step, Loop):
            return any(map(self.includes, step.operands))
        return not self._kept.isdisjoint(step.terms)


def template(form: Form, operands: Sequence[Column]) -> tuple[sp.Expr, dict[str, Column]]:
    """Return the form as an expression, and the column that each of its symbols stands for.

    A symbol starts with its array's name, by which ``Formulas`` knows a state.
    """
    names = {column: f"{column.array}{i}" for i, column in enumerate(dict.fromkeys(operands))}
    return _expression(form, map(names.__getitem__, operands)), {name: column for column, name in names.items()}


def element(array: str, index: float | str) -> str:
    if array == NUMBER:
        return text(index)
    return NOW if array == NOW else f"{array}[{index}]"


def _expression(form: Form, names: Iterator[str]) -> sp.Expr:
    if form.operands:
        function = _FUNCTIONS.get(form.operation) or getattr(sp, form.operation)
        return function(*(_expression(operand, names) for operand in form.operands), evaluate=False)
    if form.operation in (STATE, INPUT, NUMBER, NOW, KEPT):
        return sp.Symbol(next(names))
    return sp.Integer(form.operation)


def _is_constant(column: Column) -> bool:
    return len(set(column.indices)) == 1


def _results(step: Step) -> Sequence[int]:
    if isinstance(step, Loop):
        return step.target.indices if step.target.array == KEPT else ()
    return step.sums


def _kept_operands(step: Step) -> Iterator[int]:
    if isinstance(step, Loop):
        return itertools.chain(*(column.indices for column in step.operands if column.array == KEPT))
    return iter(step.terms)
