"""The source that bounds a large model's rates over a span of time, by the same steps as give their values.

``v`` holds each kept value's lower bound, and after those the upper ones.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simulators.kernels.loops.graph import INPUT, NOW, NUMBER, STATE, Graph
from simulators.kernels.loops.steps import KEPT, OUT, Column, DenseProduct, Form, Loop, SparseProduct, Steps
from simulators.kernels.loops.writing import Writer
from simulators.kernels.runtime import source


class BoundsSource(Writer):
    """Its function is that of ``source.bounds_function``."""

    def __init__(self, graph: Graph, rates: list[int]) -> None:
        super().__init__()
        self._steps, self._count = Steps(graph, rates), len(rates)
        self._upper = self._steps.kept_count

    def function(self, name: str) -> str:
        lines = [f"v = access.room({2 * self._upper})", "span = (t, out[0])"]
        for step in self._steps.steps:
            if isinstance(step, Loop):
                lines += self._loop_lines(step)
            elif isinstance(step, SparseProduct):
                lines += self._sparse_lines(step)
            elif (step.matrices < 0).any():
                lines += self._sparse_lines(_as_sparse(step))
            else:
                for first in (0, self._upper):
                    lines.append(self.dense_call(step.matrices, f"v[{first}:]", step.terms, step.sums, adds=False))
        return source.function(f"{name}(k, t, x, p, out)", [lines])

    def _loop_lines(self, loop: Loop) -> list[str]:
        interval, index = self._interval(loop.form, iter(loop.operands)), self._index(loop.target)
        bounds = f"v[{index}], v[{self._upper} + {index}]"
        if loop.target.array == OUT:
            bounds = f"out[{self._count} + {index}], out[{index}]"
        return [f"for i in range({len(loop.target.indices)}):", f"    {bounds} = {interval}"]

    def _sparse_lines(self, step: SparseProduct) -> list[str]:
        """A term with a negative weight gives its upper bound to the sum's lower one."""
        lines = []
        for first, is_from_upper in [(0, step.weights < 0), (self._upper, step.weights >= 0)]:
            tables = self.sparse_tables(step._replace(terms=tuple(step.terms + self._upper * is_from_upper)))
            lines.append(f"matrices.multiply_sparse({tables}, v, {first + step.sums.start})")
        return lines

    def _interval(self, form: Form, columns: Iterator[Column]) -> str:
        if form.operands:
            return source.interval_call(form.operation, [self._interval(operand, columns) for operand in form.operands])
        if form.operation not in (STATE, INPUT, NUMBER, NOW, KEPT):
            return f"intervals.point({form.operation}.0)"
        column = next(columns)
        if column.array == NOW:
            return "span"
        if column.array == NUMBER:
            return f"intervals.point({self.table(column.indices)}[i])"
        index = self._index(column)
        if column.array == KEPT:
            return f"(v[{index}], v[{self._upper} + {index}])"
        return f"intervals.point({column.array}[{index}])"

    def _index(self, column: Column) -> str:
        return f"{self.table(column.indices)}[i]"


def _as_sparse(step: DenseProduct) -> SparseProduct:
    _, rows, columns = step.matrices.shape
    blocks, in_row, in_column = np.nonzero(step.matrices)
    starts = np.searchsorted(blocks * rows + in_row, np.arange(len(step.sums) + 1))
    terms = step.terms.start + blocks * columns + in_column
    return SparseProduct(starts, step.matrices[blocks, in_row, in_column], tuple(terms), step.sums)
