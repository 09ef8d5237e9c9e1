"""The linear noise approximation of a Markov chain, written as one more ODE, with its pullback.

Flow j has the rate aⱼ(t, x) and changes the states by sⱼ. With J = Σⱼ sⱼ ∇aⱼᵀ taken at the mean m,

    m′ = Σⱼ sⱼ aⱼ,    P′ = J P + P Jᵀ + Σⱼ sⱼ sⱼᵀ aⱼ,    Φ′ = J Φ,

where P is the covariance and Φ says how a departure from the mean is carried on. The ODE's vector holds m, and then P
and Φ row by row. J is never formed: each column of P or Φ goes through the rates' slopes ∂aⱼ/∂xₖ that are not zero, so
the source grows only as their number does.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from simulators.kernels.ode.linearised_flows import LinearisedFlows, weighted_sum
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.formulas import Term
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK


@dataclass(frozen=True)
class MomentEquations:
    """``flows`` are in the kernels' names. Those that are not ``random`` move the mean and add no variance.

    A rate's mean is its value at m, plus ½ Σ ∂²a/∂xₖ∂xₗ Pₖₗ over the pairs that hold one of the ``curved`` columns.
    The pullback has the gradient for the ``differentiated`` inputs alone.
    """

    flows: tuple[sp.Expr, ...]
    changes: tuple[tuple[int, ...], ...]
    differentiated: tuple[int, ...]
    random: tuple[bool, ...]
    with_transition: bool
    curved: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return len(self.changes[0])

    @property
    def size(self) -> int:
        return self.width + (2 if self.with_transition else 1) * self.width**2


@functools.lru_cache(maxsize=256)
def derivative_address(equations: MomentEquations) -> int:
    code = source.function("moments(k, t, x, p, out)", [_forward_lines(equations)], ["fused"])
    return c_function(generated_module(source.HEADER + code).moments, FORWARD).address


@functools.lru_cache(maxsize=256)
def pullback_address(equations: MomentEquations) -> int:
    code = source.function("moments_pullback(k, t, x, p, w, x_bar, p_bar)", [_backward_lines(equations)], ["fused"])
    return c_function(generated_module(source.HEADER + code).moments_pullback, PULLBACK).address


def _mean_flows(equations: MomentEquations, linearised: LinearisedFlows) -> list[Term]:
    formulas, flows = linearised.formulas, list(linearised.flows)
    for (j, k), slope in linearised.slopes.items():
        for column in equations.curved:
            covariance = f"x{equations.width * (1 + k) + column}"
            share = 0.5 if k in equations.curved else 1.0  # a pair of two curved columns is met twice
            curvature = formulas.derivative(slope, f"x{column}")
            flows[j] = formulas.sum([flows[j], formulas.product(share, curvature, covariance)])
    return flows


def _forward_lines(equations: MomentEquations) -> list[str]:
    """In the source, ``f3`` is a₃."""
    width, changes = equations.width, equations.changes
    linearised = LinearisedFlows(equations.flows, changes)
    assignments = [(f"f{j} =", flow) for j, flow in enumerate(_mean_flows(equations, linearised))]
    lines = source.body(linearised.formulas, [*assignments, *linearised.slope_assignments()])
    for i in range(width):
        lines.append(f"out[{i}] = {weighted_sum((row[i], f'f{j}') for j, row in enumerate(changes))}")
    lines += _times_jacobian(linearised, first=width)
    lines += [
        f"for row in range({width}):",
        "    for col in range(row + 1):",
        f"        here, mirrored = {width} + {width} * row + col, {width} + {width} * col + row",
        "        out[here] = out[mirrored] = out[here] + out[mirrored]",
    ]
    noise: dict[int, list[tuple[int, str]]] = {}
    for j in range(len(changes)):
        for place, product in _noise_entries(equations, j):
            noise.setdefault(place, []).append((product, f"f{j}"))
    lines += [f"out[{place}] += {weighted_sum(terms)}" for place, terms in noise.items()]
    if equations.with_transition:
        lines += _times_jacobian(linearised, first=width + width**2)
    return lines


def _times_jacobian(linearised: LinearisedFlows, first: int) -> list[str]:
    """Write J M, for the matrix M that starts at ``first``."""
    width = linearised.width
    loop = linearised.times_jacobian(lambda array, row: f"{array}[{first + width * row} + col]")
    return [f"for col in range({width}):", *source.indented(loop)]


def _backward_lines(equations: MomentEquations) -> list[str]:
    """``b3_1`` is the weight of ∂a₃/∂x₁ in the result. The chain rule does the rest."""
    width, linearised = equations.width, LinearisedFlows(equations.flows, equations.changes)
    formulas = linearised.formulas
    lines = source.body(formulas, linearised.slope_assignments())
    lines += [f"b{j}_{k} = 0.0" for j, k in linearised.slopes]
    lines += _times_jacobian_backward(linearised, first=width, symmetrised=True)
    if equations.with_transition:
        lines += _times_jacobian_backward(linearised, first=width + width**2, symmetrised=False)
    weighted: list[tuple[Term, Term]] = [(slope, f"b{j}_{k}") for (j, k), slope in linearised.slopes.items()]
    for j, flow in enumerate(_mean_flows(equations, linearised)):
        places, factors = zip(*enumerate(equations.changes[j]), *_noise_entries(equations, j), strict=True)
        weighted.append((flow, source.combination(formulas, factors, [f"w{place}" for place in places])))
    gradient = source.gradient_of(formulas, weighted, equations.differentiated)
    return lines + source.body(formulas, source.added_to_bars(gradient))


def _times_jacobian_backward(linearised: LinearisedFlows, first: int, symmetrised: bool) -> list[str]:
    width = linearised.width

    def entry(array: str, row: int) -> str:
        here = f"{array}[{first + width * row} + col]"
        if array == "w" and symmetrised:
            return f"({here} + w[{first + row} + {width} * col])"
        return here

    return [f"for col in range({width}):", *source.indented(linearised.pulled_back(entry) or ["pass"])]


def _noise_entries(equations: MomentEquations, flow: int) -> Sequence[tuple[int, int]]:
    """Return the entries of sⱼ sⱼᵀ that are not zero, by their places in the ODE's vector."""
    if not equations.random[flow]:
        return []
    width = equations.width
    changed = [(i, change) for i, change in enumerate(equations.changes[flow]) if change]
    return [(width + width * i + k, first * second) for i, first in changed for k, second in changed]
