"""Compiling expressions into FORWARD and PULLBACK functions: line by line if they are few, and otherwise as loops.

Writing the source takes longer than many a solve, so each function here remembers where it led.
"""

from __future__ import annotations

import functools

import sympy as sp

from simulators.compiler.types import Signature
from simulators.kernels.loops import writing
from simulators.kernels.loops.bounds import BoundsSource
from simulators.kernels.loops.branches import ForwardSource, PullbackSource
from simulators.kernels.loops.graph import Graph
from simulators.kernels.loops.steps import loops_pay
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module, module_with_tables
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK

type Exprs = tuple[sp.Expr, ...]
type Inflows = tuple[tuple[tuple[int, int], ...], ...]  # for each column: what it gains from a flow, and that flow


@functools.lru_cache(maxsize=256)
def forward_address(branches: tuple[Exprs, ...]) -> int:
    """Return a FORWARD function that gives the values of ``branches[k]``."""
    graph, nodes = _graph_of_branches(branches)
    if loops_pay(graph, [node for branch in nodes for node in branch]):
        return _in_loops(ForwardSource(graph, nodes), "output", FORWARD)
    return _line_by_line(source.forward_function("output", branches), "output", FORWARD)


@functools.lru_cache(maxsize=256)
def pullback_address(branches: tuple[Exprs, ...]) -> int:
    graph, nodes = _graph_of_branches(branches)
    if loops_pay(graph, [node for branch in nodes for node in branch]):
        return _in_loops(PullbackSource(graph, nodes, None), "output_pullback", PULLBACK)
    return _line_by_line(source.pullback_function("output_pullback", branches), "output_pullback", PULLBACK)


@functools.lru_cache(maxsize=256)
def derivative_address(flows: Exprs, inflows: Inflows) -> int:
    """Return the FORWARD function of an ODE's right-hand side."""
    graph, slopes = _graph_of_slopes(flows, inflows)
    if loops_pay(graph, slopes):
        return _in_loops(ForwardSource(graph, [slopes]), "derivative", FORWARD)
    return _line_by_line(source.flow_function("derivative", flows, changes_of(flows, inflows)), "derivative", FORWARD)


@functools.lru_cache(maxsize=256)
def derivative_pullback_address(flows: Exprs, inflows: Inflows, inputs: tuple[int, ...] | None) -> int:
    """The gradient is for the states, and for these ``inputs``, or else for all."""
    name, (graph, slopes) = "derivative_pullback", _graph_of_slopes(flows, inflows)
    if loops_pay(graph, slopes):
        return _in_loops(PullbackSource(graph, [slopes], inputs), name, PULLBACK)
    return _line_by_line(source.flow_pullback_function(name, flows, changes_of(flows, inflows), inputs), name, PULLBACK)


@functools.lru_cache(maxsize=256)
def bounds_address(rates: Exprs) -> int:
    """Return the function of ``source.bounds_function``."""
    graph, (nodes,) = _graph_of_branches((rates,))
    if loops_pay(graph, nodes):
        return _in_loops(BoundsSource(graph, nodes), "bounds", FORWARD)
    return _line_by_line(source.bounds_function("bounds", rates), "bounds", FORWARD)


def changes_of(flows: Exprs, inflows: Inflows) -> tuple[tuple[int, ...], ...]:
    """Return the whole table [flow, column], which only a small model can afford."""
    changes = [[0] * len(inflows) for _ in flows]
    for column, gains in enumerate(inflows):
        for change, flow in gains:
            changes[flow][column] = change
    return tuple(map(tuple, changes))


@functools.lru_cache(maxsize=4)
def _graph_of_branches(branches: tuple[Exprs, ...]) -> tuple[Graph, list[list[int]]]:
    graph = Graph()
    return graph, [[graph.add(expr) for expr in exprs] for exprs in branches]


@functools.lru_cache(maxsize=4)
def _graph_of_slopes(flows: Exprs, inflows: Inflows) -> tuple[Graph, list[int]]:
    graph = Graph()
    nodes = [graph.add(flow) for flow in flows]
    return graph, [graph.weighted_sum([(change, nodes[flow]) for change, flow in gains]) for gains in inflows]


def _line_by_line(code: str, name: str, signature: Signature) -> int:
    return c_function(getattr(generated_module(source.HEADER + code), name), signature).address


def _in_loops(written: ForwardSource | BoundsSource, name: str, signature: Signature) -> int:
    code = writing.HEADER + written.function(name)
    return c_function(getattr(module_with_tables(code, written.tables), name), signature).address
