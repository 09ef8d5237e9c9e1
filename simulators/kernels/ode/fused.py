"""The step of ``explicit`` and its adjoint, written out for one model, with its states in registers.

That runs several times as fast, so it is for a small model that is solved often.
The formulas are those of :mod:`explicit`. In the generated source, ``x3`` is stage 3, ``k3`` its slope, ``b3`` its
adjoint and ``g3`` its share of the inputs' gradient.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from simulators.kernels.ode.explicit import ERROR_WEIGHTS, NODES, STAGES, TABLEAU
from simulators.kernels.runtime import source
from simulators.kernels.runtime.formulas import Formulas

Term = tuple[str, str]  # the source of a weight, and of the vector that it multiplies

_INLINED = ("inlined", "fused")
_IMPORTS = "from simulators.kernels.runtime.tuples import linear_combination, load, store\n"


def is_small_enough(flows: int, columns: int, inputs: int) -> bool:
    return flows <= 48 and columns <= 24 and inputs <= 200


def step_source(flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]], inputs: int, wanted: Sequence[int]) -> str:
    """Write ``step`` and ``step_pullback``, which has the gradient for the ``wanted`` inputs alone."""
    width = len(changes[0])
    parts = [
        source.HEADER,
        _IMPORTS,
        f"\nX, P = (0.0,) * {width}, (0.0,) * {max(inputs, 1)}\n",  # these tell `load` how many numbers to take
        _slope_function(flows, changes),
        _slope_pullback_function(flows, changes, wanted),
        source.function("step(t, h, x, p, stages, slopes, error)", [_step_lines(width)], ["fused"]),
        source.function(
            "step_pullback(t, h, p, stages, x_bar, p_bar, unused)", [_adjoint_lines(width, wanted)], ["fused"]
        ),
    ]
    return "".join(parts)


def _slope_function(flows: Sequence[sp.Expr], changes: source.Changes) -> str:
    formulas = Formulas()
    slopes = source.net_flows(formulas, [formulas.term(flow) for flow in flows], changes)
    lines = source.body(formulas, [(f"n{i} =", slope) for i, slope in enumerate(slopes)])
    return source.function("slope(t, x, p)", [[*lines, f"return {_tuple('n', len(slopes))}"]], _INLINED)


def _slope_pullback_function(flows: Sequence[sp.Expr], changes: source.Changes, wanted: Sequence[int]) -> str:
    """It returns the gradient for the states, and that for the ``wanted`` inputs."""
    formulas, width = Formulas(source.DERIVATIVE_FLOOR), len(changes[0])
    weighted = source.weighted_flows(formulas, [formulas.term(flow) for flow in flows], changes)
    gradient = source.gradient_of(formulas, weighted, wanted)
    assignments = [(f"n{i} =", gradient.get(f"x{i}", 0.0)) for i in range(width)]
    assignments += [(f"g{j} =", gradient.get(f"p{index}", 0.0)) for j, index in enumerate(wanted)]
    lines = [*source.body(formulas, assignments), f"return {_tuple('n', width)}, {_tuple('g', len(wanted))}"]
    return source.function("slope_pullback(t, x, p, w)", [lines], _INLINED)


def _tuple(prefix: str, count: int) -> str:
    return f"({''.join(f'{prefix}{i}, ' for i in range(count))})"


def _step_lines(width: int) -> list[str]:
    """Write Xᵢ = x + h Σⱼ aᵢⱼ kⱼ and kᵢ = f(t + cᵢ h, Xᵢ) for each stage, and the error h Σⱼ eⱼ kⱼ."""
    lines = ["q, x0, k0 = load(p, 0, P), load(x, 0, X), load(slopes, 0, X)", "store(stages, 0, x0)"]
    for i in range(1, STAGES):
        stage = _sum([("1.0", "x0"), *_terms_times_h(TABLEAU[i], "k")])
        lines.append(f"x{i} = {stage}")
        lines.append(f"store(stages, {i * width}, x{i})")
        lines.append(f"k{i} = slope(t + {NODES[i]} * h, x{i}, q)")
    for i in (STAGES - 2, STAGES - 1):  # no other slope is read later
        lines.append(f"store(slopes, {i * width}, k{i})")
    lines.append(f"store(error, 0, {_sum(_terms_times_h(ERROR_WEIGHTS, 'k'))})")
    return lines


def _adjoint_lines(width: int, wanted: Sequence[int]) -> list[str]:
    """Write (bᵢ, gᵢ) = (∂f/∂x, ∂f/∂p)ᵀ h Σⱼ aⱼᵢ bⱼ for each stage from the last, and the sums of each over stages."""
    last = STAGES - 1
    lines = [f"q, b{last} = load(p, 0, P), load(x_bar, 0, X)"]
    for i in reversed(range(last)):
        weights = _sum(_terms_times_h(TABLEAU[:, i], "b")[::-1])
        lines.append(f"b{i}, g{i} = slope_pullback(t + {NODES[i]} * h, load(stages, {i * width}, X), q, {weights})")
    state_gradient = _sum([("1.0", f"b{i}") for i in reversed(range(STAGES))])
    lines.append(f"store(x_bar, 0, {state_gradient})")
    if wanted:
        input_gradient = _sum([("1.0", f"g{i}") for i in reversed(range(last))])
        lines.append(f"g = {input_gradient}")
        lines.extend(f"p_bar[{index}] += g[{j}]" for j, index in enumerate(wanted))
    return lines


def _terms_times_h(coefficients: Iterable[float], vector: str) -> list[Term]:
    return [(f"{coefficient} * h", f"{vector}{j}") for j, coefficient in enumerate(coefficients) if coefficient]


def _sum(terms: Sequence[Term]) -> str:
    weights = ", ".join(weight for weight, _ in terms)
    vectors = ", ".join(vector for _, vector in terms)
    return f"linear_combination(({weights},), ({vectors},))"
