"""A model's functions for a *block*: up to LANES particles, with a row of LANES numbers for each column of the state.

Each is a FORWARD function whose ``x`` is the block. All particles share the inputs ``p``. The row after the columns
holds a particle's fault: 0, or 1 + the index of a transition whose rate was negative or not a number.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.kernels.jump.lane_by_lane import CHOICE, HIGHEST_RATE, TIME_LEFT, WAIT
from simulators.kernels.jump.variates import LANES
from simulators.kernels.loops import writing
from simulators.kernels.loops.branches import ForwardSource
from simulators.kernels.loops.graph import Graph
from simulators.kernels.loops.steps import is_huge
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module, module_with_tables
from simulators.kernels.runtime.pointers import FORWARD
from simulators.language.expressions import names_in

Exprs = tuple[sp.Expr, ...]
Matrix = tuple[tuple[int, ...], ...]

_HEADER = source.HEADER + "from simulators.kernels.runtime.bits import select\n"


@functools.lru_cache(maxsize=256)
def rates_address(rates: Exprs, needs: Matrix) -> int:
    """In ``k`` lanes, it gives a row for each rate and then their total."""
    if is_huge(rates):
        return _lane_by_lane("rates_in_lanes", rates, len(needs[0]), _without_zeros(needs))
    lines = rate_lines(rates, needs)
    lines += [f"{cell('out', j)} = select(is_sound, r{j}, 0.0)" for j in range(len(rates))]
    lines.append(f"{cell('out', len(rates))} = total")
    return compiled_address([loop_over_lanes("k", rates, lines)])


@functools.lru_cache(maxsize=256)
def event_address(rates: Exprs, needs: Matrix, changes: Matrix) -> int:
    """In ``k`` lanes, it takes the wait for the next event from the time left, and fires that event if time remains.

    The wait is WAIT / total, and the event is the first whose running sum of rates passes CHOICE·total.
    """
    if is_huge(rates):
        return _lane_by_lane("event_in_lanes", rates, len(needs[0]), _without_zeros(needs, changes))
    lines = rate_lines(rates, needs)
    lines += [
        f"left = {cell('out', TIME_LEFT)} - {cell('out', WAIT)} / total",
        f"{cell('out', TIME_LEFT)} = left",
        f"target = select(left > 0.0, {cell('out', CHOICE)} * total, -1.0)",
    ]
    lines += firing_lines(changes)
    return compiled_address([loop_over_lanes("k", rates, lines)])


@functools.lru_cache(maxsize=256)
def value_address(expr: sp.Expr, width: int) -> int:
    """In ``k`` lanes, it gives a row with the value of an expression of the first ``width`` columns."""
    if is_huge([expr]):
        return _lane_by_lane("value_in_lanes", [expr], width, [])
    return compiled_address([loop_over_lanes("k", [expr], source.statements([(f"{cell('out', 0)} =", expr)]))])


@functools.lru_cache(maxsize=256)
def outputs_address(branches: tuple[Exprs, ...]) -> int:
    """In every lane, it gives a row for each expression of ``branches[k]``."""
    loops = []
    for exprs in branches:
        lines = source.statements([(f"{cell('out', row)} =", expr) for row, expr in enumerate(exprs)])
        loops.append(loop_over_lanes(str(LANES), exprs, lines))
    return compiled_address(loops)


def rate_lines(rates: Exprs, needs: Matrix) -> list[str]:
    """Write the rates ``r0``, ``r1``, ... and their running sums. A transition waits while its source has too few."""
    fault = cell("x", len(needs[0]))
    lines = [*source.statements([(f"r{j} =", rate) for j, rate in enumerate(rates)]), f"fault = {fault}"]
    for j, needed in enumerate(needs):
        enough = [f"({cell('x', column)} >= {count}.0)" for column, count in enumerate(needed) if count]
        if enough:
            lines.append(f"r{j} = select({' & '.join(enough)}, r{j}, 0.0)")
        lines.append(f"fault = select((r{j} >= 0.0) & (r{j} < {HIGHEST_RATE}), fault, {j + 1}.0)")
        lines.append(f"s{j} = s{j - 1} + r{j}" if j else "s0 = 0.0 + r0")  # a total of −0 would turn time back
    last_sum = f"s{len(rates) - 1}"
    return [*lines, f"{fault} = fault", "is_sound = fault == 0.0", f"total = select(is_sound, {last_sum}, 0.0)"]


def firing_lines(changes: Matrix) -> list[str]:
    """Write ``on0``, ``on1``, ... for the transition whose running sum passes ``target``, and its changes."""
    lines = []
    for j in range(len(changes)):
        before = f"s{j - 1}" if j else "0.0"
        lines.append(f"on{j} = (target >= {before}) & (target < s{j})")
    for column, by_transition in enumerate(zip(*changes, strict=True)):
        terms = [f"select(on{j}, {change}.0, 0.0)" for j, change in enumerate(by_transition) if change]
        if terms:
            lines.append(f"{cell('x', column)} += {' + '.join(terms)}")
    return lines


def loop_over_lanes(lanes: str, exprs: Sequence[sp.Expr], lines: list[str]) -> list[str]:
    inputs = [f"{name} = p[{name[1:]}]" for name in source.inputs_in(exprs)]
    columns = [f"{name} = {cell('x', int(name[1:]))}" for name in sorted(names_in(*exprs)) if name.startswith("x")]
    return [*inputs, f"for i in range({lanes}):", *source.indented([*columns, *lines])]


def cell(array: str, row: int) -> str:
    return f"{array}[{LANES * row} + i]"


def compiled_address(bodies: Sequence[list[str]], imports: str = "") -> int:
    code = _HEADER + imports + source.function("in_block(k, t, x, p, out)", bodies, ["independent"])
    return c_function(generated_module(code).in_block, FORWARD).address


def _lane_by_lane(name: str, exprs: Sequence[sp.Expr], width: int, tables: Sequence[NDArray]) -> int:
    """Compile the function of :mod:`lane_by_lane` that has this ``name``."""
    graph = Graph()
    written = ForwardSource(graph, [[graph.add(expr) for expr in exprs]])
    arguments = ", ".join(["values", str(width), *map(written.table, tables), "k, t, x, p, out"])
    parts = [
        writing.HEADER,
        "from simulators.kernels.jump import lane_by_lane\n",
        written.function("values"),
        source.function("in_block(k, t, x, p, out)", [[f"lane_by_lane.{name}({arguments})"]]),
    ]
    return c_function(module_with_tables("".join(parts), written.tables).in_block, FORWARD).address


def _without_zeros(*matrices: Matrix) -> list[NDArray]:
    """Return the columns in which each row of any matrix has entries, padded with others; and those entries."""
    entries = np.array(matrices, dtype=float)
    is_empty = ~entries.any(axis=0)
    touched = np.argsort(is_empty, axis=1, kind="stable")[:, : (~is_empty).sum(axis=1).max()]
    return [touched, *(np.take_along_axis(matrix, touched, axis=1) for matrix in entries)]
