"""A model's ODE together with Φ′ = J Φ, which says how a departure from its path is carried on; and the pullback.

Where nothing is random between two times, this is all that a covariance needs, as it becomes Φ P Φᵀ. Its fastest rate
is half that of the covariance's own equations, so steps can be twice as long. The ODE's vector holds the states and
then each row of Φ, all padded with zeros to whole vectors.
"""

from __future__ import annotations

import functools

import sympy as sp

from simulators.kernels.ode.moment_equations import MomentEquations, slope_assignments, weighted_sum
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK
from simulators.kernels.runtime.vectors import WIDTH

_HEADER = source.HEADER + "from simulators.kernels.runtime.vectors import sum_of, vectors_of\n"


def padded(length: int) -> int:
    return WIDTH * -(-length // WIDTH)


def size_of(equations: MomentEquations) -> int:
    return padded(equations.width) * (1 + equations.width)


@functools.lru_cache(maxsize=256)
def derivative_address(equations: MomentEquations) -> int:
    code = source.function("sensitivities(k, t, x, p, out)", [_forward_lines(equations)])
    return c_function(generated_module(_HEADER + code).sensitivities, FORWARD).address


@functools.lru_cache(maxsize=256)
def pullback_address(equations: MomentEquations) -> int:
    code = source.function("sensitivities_pullback(k, t, x, p, w, x_bar, p_bar)", [_backward_lines(equations)])
    return c_function(generated_module(_HEADER + code).sensitivities_pullback, PULLBACK).address


def _forward_lines(equations: MomentEquations) -> list[str]:
    """In the source, ``f3`` is flow 3, ``a3_1`` its slope for column 1, and ``g3`` its change along Φ's columns."""
    width, changes, slopes = equations.width, equations.changes, equations.slopes
    assignments = [(f"f{j} =", flow) for j, flow in enumerate(equations.flows)]
    lines = source.body([*assignments, *slope_assignments(equations)], source.DERIVATIVE_FLOOR)
    lines += _as_rows(equations, "x", "out")
    blocks = padded(width) // WIDTH
    lines.append(f"out_rows[{blocks - 1}] = 0.0")
    lines += [f"out[{i}] = {weighted_sum((row[i], f'f{j}') for j, row in enumerate(changes))}" for i in range(width)]
    loop = [f"v{k} = {_row('x', k, blocks)}" for k in sorted({k for _, k in slopes})]
    sloped = sorted({j for j, _ in slopes})
    loop += [f"g{j} = {weighted_sum((1, f'a{j}_{k} * v{k}') for flow, k in slopes if flow == j)}" for j in sloped]
    for i in range(width):
        loop.append(f"{_row('out', i, blocks)} = {weighted_sum((changes[j][i], f'g{j}') for j in sloped)}")
    return [*lines, f"for block in range({blocks}):", *source.indented(loop)]


def _backward_lines(equations: MomentEquations) -> list[str]:
    """``u3`` is the weight of flow 3 in the result, and ``b3_1`` that of its slope. The chain rule does the rest."""
    changes, slopes, blocks = equations.changes, equations.slopes, padded(equations.width) // WIDTH
    lines = source.body(slope_assignments(equations), source.DERIVATIVE_FLOOR)
    lines += [*_as_rows(equations, "x", "w", "x_bar"), *(f"b{j}_{k} = 0.0" for j, k in slopes)]
    loop = []
    for j in sorted({j for j, _ in slopes}):
        loop.append(f"g{j} = {weighted_sum((change, _row('w', i, blocks)) for i, change in enumerate(changes[j]))}")
    loop += [f"b{j}_{k} += sum_of(g{j} * {_row('x', k, blocks)})" for j, k in slopes]
    for k in sorted({k for _, k in slopes}):
        terms = weighted_sum((1, f"a{j}_{k} * g{j}") for j, column in slopes if column == k)
        loop.append(f"{_row('x_bar', k, blocks)} = {_row('x_bar', k, blocks)} + {terms}")
    lines += [f"for block in range({blocks}):", *source.indented(loop)]
    for j, row in enumerate(changes):
        lines.append(f"u{j} = {weighted_sum((change, f'w[{i}]') for i, change in enumerate(row))}")
    weights = [*(f"u{j}" for j in range(len(changes))), *(f"b{j}_{k}" for j, k in slopes)]
    gradients = source.gradient_assignments([*equations.flows, *slopes.values()], list(map(sp.Symbol, weights)))
    return lines + source.body(gradients, source.DERIVATIVE_FLOOR)


def _as_rows(equations: MomentEquations, *pointers: str) -> list[str]:
    return [f"{name}_rows = vectors_of({name})" for name in pointers]


def _row(pointer: str, row: int, blocks: int) -> str:
    return f"{pointer}_rows[{blocks * (1 + row)} + block]"
