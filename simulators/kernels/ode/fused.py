"""The step of ``explicit`` and its adjoint, written out for one model, with its states in registers.

That takes a second or two to compile and runs several times as fast, so it is for a small model that is solved often.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from simulators.kernels.ode.explicit import ERROR_WEIGHTS, NODES, STAGES, TABLEAU
from simulators.kernels.runtime import source

_IMPORTS = (
    "from simulators.kernels.runtime.cache import absorbed\n"
    "from simulators.kernels.runtime.tuples import load, mix, store\n"
)


def suits(flows: int, columns: int, inputs: int) -> bool:
    return flows <= 48 and columns <= 24 and inputs <= 200


def step_source(flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]], inputs: int, wanted: Sequence[int]) -> str:
    """Write ``step`` and ``step_pullback``, which has the gradient for the ``wanted`` inputs alone."""
    width = len(changes[0])
    shapes = f"\nX, P = (0.0,) * {width}, (0.0,) * {max(inputs, 1)}\n"
    functions = {
        "step(t, h, x, p, stages, slopes, error)": _forward(width),
        "step_pullback(t, h, p, stages, x_bar, p_bar, unused)": _backward(width, wanted),
    }
    written = "".join(source.function(header, [lines]) for header, lines in functions.items())
    return source.HEADER + _IMPORTS + shapes + source.tuple_flow_functions(flows, changes, wanted) + written


def _forward(width: int) -> list[str]:
    lines = ["q, x0, k0 = load(p, 0, P), load(x, 0, X), load(slopes, 0, X)", "store(stages, 0, x0)"]
    for i in range(1, STAGES):
        lines += [f"x{i} = {_mix([('1.0', 'x0'), *_steps(TABLEAU[i], 'k')])}", f"store(stages, {i * width}, x{i})"]
        lines += [f"k{i} = slope(t + {NODES[i]} * h, x{i}, q)"]
    lines += [f"store(slopes, {i * width}, k{i})" for i in (STAGES - 2, STAGES - 1)]  # all that is read later
    return [*lines, f"store(error, 0, {_mix(_steps(ERROR_WEIGHTS, 'k'))})"]


def _backward(width: int, wanted: Sequence[int]) -> list[str]:
    last = STAGES - 1
    lines = [f"q, b{last} = load(p, 0, P), load(x_bar, 0, X)"]
    for i in reversed(range(last)):
        weights = _mix(_steps(TABLEAU[:, i], "b")[::-1])
        lines += [f"b{i}, g{i} = slope_pullback(t + {NODES[i]} * h, load(stages, {i * width}, X), q, {weights})"]
    lines += [f"store(x_bar, 0, {_mix([('1.0', f'b{i}') for i in reversed(range(STAGES))])})"]
    lines += [f"g = {_mix([('1.0', f'g{i}') for i in reversed(range(last))])}"] if wanted else []
    return lines + [f"p_bar[{index}] += g[{j}]" for j, index in enumerate(wanted)]


def _steps(coefficients: Iterable[float], letter: str) -> list[tuple[str, str]]:
    return [(f"{own} * h", f"{letter}{j}") for j, own in enumerate(coefficients) if own]


def _mix(terms: Sequence[tuple[str, str]]) -> str:
    weights, vectors = (", ".join(part) for part in zip(*terms, strict=True))
    return f"mix(({weights},), ({vectors},))"
