"""A model's ODE together with Φ′ = J Φ, which says how a departure from its path is carried on; and the pullback.

Where nothing is random between two times, this is all that a covariance needs, as it becomes Φ P Φᵀ. Its fastest rate
is half that of the covariance's own equations, so steps can be twice as long. A column of the state that acts on no
flow keeps its column of the identity in Φ, so only the others are solved for. The ODE's vector holds the states and
then each row of those, all padded with zeros to whole vectors.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import sympy as sp

from simulators.kernels.ode.linearised_flows import Entry, LinearisedFlows, columns_among
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.formulas import Term
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK
from simulators.kernels.runtime.short_vectors import LANES, padded
from simulators.language.expressions import names_in

_HEADER = source.HEADER + (
    "from simulators.kernels.runtime.short_vectors import vectors_of, zeros\n"
    "from simulators.kernels.runtime.vectors import sum_of, vector_from\n"
)


@dataclass(frozen=True)
class SensitivityEquations:
    """``flows`` are in the kernels' names. The pullback has the gradient for the ``differentiated`` inputs alone."""

    flows: tuple[sp.Expr, ...]
    changes: tuple[tuple[int, ...], ...]
    differentiated: tuple[int, ...]

    @functools.cached_property
    def acting(self) -> list[int]:
        return columns_among(names_in(*self.flows))

    @property
    def width(self) -> int:
        return len(self.changes[0])

    @property
    def row_length(self) -> int:
        return padded(len(self.acting))

    @property
    def size(self) -> int:
        return padded(self.width) + self.width * self.row_length


@functools.lru_cache(maxsize=256)
def derivative_address(equations: SensitivityEquations) -> int:
    code = source.function("sensitivities(k, t, x, p, out)", [_forward_lines(equations)], ["fused"])
    return c_function(generated_module(_HEADER + code).sensitivities, FORWARD).address


@functools.lru_cache(maxsize=256)
def pullback_address(equations: SensitivityEquations) -> int:
    header = "sensitivities_pullback(k, t, x, p, w, x_bar, p_bar)"
    code = source.function(header, [_backward_lines(equations)], ["fused"])
    return c_function(generated_module(_HEADER + code).sensitivities_pullback, PULLBACK).address


def _forward_lines(equations: SensitivityEquations) -> list[str]:
    linearised = LinearisedFlows(equations.flows, equations.changes)
    net_flows = source.net_flows(linearised.formulas, linearised.flows, equations.changes)
    assignments = [(f"n{i} =", flow) for i, flow in enumerate(net_flows)]
    lines = source.body(linearised.formulas, [*assignments, *linearised.slope_assignments()])
    lines += _for_each_vector(equations, linearised.times_jacobian(_entry(equations)))
    return lines + _for_the_states(equations, "out", "=")


def _backward_lines(equations: SensitivityEquations) -> list[str]:
    """``c3_1`` is the weight of the slope ∂a₃/∂x₁ in the result. The chain rule does the rest."""
    linearised = LinearisedFlows(equations.flows, equations.changes)
    formulas = linearised.formulas
    weighted = source.weighted_flows(formulas, linearised.flows, equations.changes)
    weighted += [(slope, f"c{j}_{k}") for (j, k), slope in linearised.slopes.items()]
    gradient = source.gradient_of(formulas, weighted, equations.differentiated)
    for_states: list[tuple[str, Term]] = [(f"n{i} =", gradient.pop(f"x{i}", 0.0)) for i in range(equations.width)]
    return [
        *source.body(formulas, linearised.slope_assignments()),
        *(f"b{j}_{k} = zeros()" for j, k in linearised.slopes),
        *_for_each_vector(equations, linearised.pulled_back(_entry(equations))),
        *(f"c{j}_{k} = sum_of(b{j}_{k})" for j, k in linearised.slopes),
        *source.body(formulas, [*for_states, *source.added_to_bars(gradient)]),
        *_for_the_states(equations, "x_bar", "+="),
    ]


def _entry(equations: SensitivityEquations) -> Entry:
    first, step = padded(equations.width) // LANES, equations.row_length // LANES
    return lambda array, row: f"vectors_of({array})[{first + step * row} + part]"


def _for_each_vector(equations: SensitivityEquations, lines: list[str]) -> list[str]:
    return [f"for part in range({equations.row_length // LANES}):", *source.indented(lines)]


def _for_the_states(equations: SensitivityEquations, array: str, assignment: str) -> list[str]:
    """Write ``n0``, ``n1``, ... as whole vectors, since reading a vector soon after writing its lanes is slow."""
    lanes = [f"n{i}" if i < equations.width else "0.0" for i in range(padded(equations.width))]
    return [
        f"vectors_of({array})[{first // LANES}] {assignment} vector_from({', '.join(lanes[first : first + LANES])})"
        for first in range(0, len(lanes), LANES)
    ]
