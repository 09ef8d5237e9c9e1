"""The step of ``explicit`` and its adjoint, written out for one model, for the loops of :mod:`fused_loops`.

That runs several times as fast, so it is for a small model that is solved often.
The formulas are those of :mod:`explicit`. In the generated source, ``x3`` is stage 3, ``k3`` its slope, ``b3`` its
adjoint and ``g3`` its share of the inputs' gradient.

An exponential whose exponent is linear in time, as a random walk's is, is taken for all the stages at once, in one
vector. If the step before had the same size, its values are only multiplied by their growth over a step. A step's row
of the tape holds those exponentials, their growths, and then the few states of each stage that the adjoint reads.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from simulators.kernels.ode.explicit import ERROR_WEIGHTS, NODES, STAGES, TABLEAU
from simulators.kernels.runtime import source
from simulators.kernels.runtime.formulas import Formulas
from simulators.language.expressions import TIME, names_in

Term = tuple[str, str]  # the source of a weight, and of the vector that it multiplies

_LAST = STAGES - 1  # it shares its time with the stage before, and the adjoint does not read it
_MOST_EXPONENTIALS = 8  # any others are taken one at a time
_INLINED = ("inlined", "fused")
_IMPORTS = """from simulators.kernels.ode import fused_loops
from simulators.kernels.runtime.tuples import linear_combination, load, store, store_exponentials
"""
_LOOPS = """
MODEL = fused_loops.FusedModel(exponentials, step, step_pullback, without_counters, add_to_inputs, X, P, G, PADDING)

@marks.scalar
def step_forward({forward}):
    fused_loops.step_forward(MODEL, {forward})

@marks.scalar
def step_backward({backward}):
    fused_loops.step_backward(MODEL, {backward})
"""


def is_small_enough(flows: int, columns: int, inputs: int) -> bool:
    return flows <= 48 and columns <= 24 and inputs <= 200


class FusedSteps:
    """The gradient is for the ``wanted`` inputs alone. The last ``n_counters`` columns are counters.

    Attributes
    ----------
    stage_rows
        How many rows as wide as the path the tape must have for each step. These steps lie closer, at its start.
    """

    def __init__(
        self, flows: Sequence[sp.Expr], changes: source.Changes, n_counters: int, inputs: int, wanted: Sequence[int]
    ) -> None:
        self._flows, self._changes, self._inputs, self._wanted = flows, changes, inputs, wanted
        self._width = len(changes[0])
        self._n_states = self._width - n_counters
        self._exponentials = _exponentials_of_time(flows)
        names = names_in(*flows)
        self._read = [i for i in range(self._width) if f"x{i}" in names]  # the others only fill and empty
        self._slope_pullback, self._kept = self._slope_pullback_function()
        self._row_length = STAGES * len(self._exponentials) + _LAST * len(self._kept)
        self.stage_rows = max(STAGES, math.ceil(self._row_length / self._width))

    def source(self) -> str:
        """Write ``step_forward`` and ``step_backward``, with the signatures that :mod:`fused_loops` gives."""
        lengths = {
            "X": self._width,
            "P": self._inputs,
            "G": len(self._wanted),
            "U": len(self._exponentials),
            "KEPT": len(self._kept),
            "PADDING": max(2, 1 << (self._width - 1).bit_length()) - self._width,
        }
        without_counters = _tuple(f"x[{i}]" if i < self._n_states else "0.0" for i in range(self._width))
        additions = [f"p_bar[{index}] += g[{j}]" for j, index in enumerate(self._wanted)]
        parts = [
            source.HEADER,
            _IMPORTS,
            *(f"{name} = (0.0,) * {length}\n" for name, length in lengths.items()),
            self._exponents_function(),
            self._slope_function(),
            self._slope_pullback,
            source.function("exponentials(t, h, p, stages, index, earlier)", [self._exponential_lines()], _INLINED),
            source.function("step(t, h, x0, k0, p, stages, index)", [self._step_lines()], _INLINED),
            source.function("step_pullback(t, h, p, stages, index, x_bar, g)", [self._adjoint_lines()], _INLINED),
            source.function("without_counters(x)", [[f"return {without_counters}"]], _INLINED),
            source.function("add_to_inputs(g, p_bar)", [additions], _INLINED),
            _LOOPS.format(forward=_arguments(14), backward=_arguments(12)),
        ]
        return "".join(parts)

    def _new_formulas(self, floor: float = 0.0) -> Formulas:
        formulas = Formulas(floor)
        for j, exponential in enumerate(self._exponentials):
            formulas.take_as_given(exponential, f"u[{j}]")
        return formulas

    def _exponents_function(self) -> str:
        formulas = Formulas()
        assignments = [(f"n{j} =", formulas.term(each.args[0])) for j, each in enumerate(self._exponentials)]
        lines = [*source.body(formulas, assignments), f"return {_numbered('n', range(len(assignments)))}"]
        return source.function("exponents(t, p)", [lines], _INLINED)

    def _slope_function(self) -> str:
        formulas = self._new_formulas()
        slopes = source.net_flows(formulas, [formulas.term(flow) for flow in self._flows], self._changes)
        lines = source.body(formulas, [(f"n{i} =", slope) for i, slope in enumerate(slopes)])
        return source.function(
            "slope(t, x, p, u)", [[*lines, f"return {_numbered('n', range(self._width))}"]], _INLINED
        )

    def _slope_pullback_function(self) -> tuple[str, list[int]]:
        """It gives the gradient for the states that are read, and for the wanted inputs. Say too which it reads."""
        formulas = self._new_formulas(source.DERIVATIVE_FLOOR)
        weighted = source.weighted_flows(formulas, [formulas.term(flow) for flow in self._flows], self._changes)
        gradient = source.gradient_of(formulas, weighted, self._wanted)
        assignments = [(f"n{i} =", gradient.get(f"x{i}", 0.0)) for i in self._read]
        assignments += [(f"g{j} =", gradient.get(f"p{index}", 0.0)) for j, index in enumerate(self._wanted)]
        used = formulas.variables(*(term for _, term in assignments))
        kept = [i for i in self._read if f"x{i}" in used]
        lines = [
            f"x = {_spread('kept', kept, ['0.0'] * self._width)}",
            *source.body(formulas, assignments),
            f"return {_numbered('n', self._read)}, {_numbered('g', range(len(self._wanted)))}",
        ]
        return source.function("slope_pullback(t, kept, p, u, w)", [lines], _INLINED), kept

    def _row_line(self) -> str:
        return f"row = index * {self._row_length}"

    def _exponentials_at(self, stage: int) -> str:
        return f"load(stages, row + {min(stage, _LAST - 1) * len(self._exponentials)}, U)"

    def _place_of_states(self, stage: int) -> str:
        return f"row + {STAGES * len(self._exponentials) + stage * len(self._kept)}"

    def _exponential_lines(self) -> list[str]:
        """Write how they come from those of the step ``earlier``, or afresh if that is −1. See ``FusedModel``."""
        count = len(self._exponentials)
        if not count:
            return ["return False"]
        grown = [f"u[{i}] * u[{_LAST * count + i % count}]" for i in range(_LAST * count)]
        growths = [f"u[{_LAST * count + j}]" for j in range(count)]
        exponents = [f"*exponents(t + {node} * h, p)" for node in NODES[:_LAST]]
        change = _sum([("1.0", "exponents(t + h, p)"), ("-1.0", "exponents(t, p)")])
        return [
            self._row_line(),
            "if earlier < 0:",
            f"    return store_exponentials(stages, row, {_tuple([*exponents, f'*{change}'])})",
            f"u = load(stages, earlier * {self._row_length}, {_tuple(['*U'] * STAGES)})",
            f"store(stages, row, {_tuple([*grown, *growths])})",
            "return True",
        ]

    def _step_lines(self) -> list[str]:
        """Write Xᵢ = x + h Σⱼ aᵢⱼ kⱼ and kᵢ = f(t + cᵢ h, Xᵢ) for each stage, and the error h Σⱼ eⱼ kⱼ.

        The changes in the slope and in the state between the last two stages are for the test of stiffness.
        """
        lines = [self._row_line()]
        for i in range(1, STAGES):
            kept = _tuple(f"x{i - 1}[{column}]" for column in self._kept)
            lines.append(f"store(stages, {self._place_of_states(i - 1)}, {kept})")
            lines.append(f"x{i} = {_sum([('1.0', 'x0'), *_terms_times_h(TABLEAU[i], 'k')])}")
            lines.append(f"k{i} = slope(t + {NODES[i]} * h, x{i}, p, {self._exponentials_at(i)})")
        error = _sum(_terms_times_h(ERROR_WEIGHTS, "k"))
        rise, run = (_sum([("1.0", f"{name}{_LAST}"), ("-1.0", f"{name}{_LAST - 1}")]) for name in "kx")
        return [*lines, f"return x{_LAST}, k{_LAST}, {error}, {rise}, {run}"]

    def _adjoint_lines(self) -> list[str]:
        """Write (bᵢ, gᵢ) = (∂f/∂x, ∂f/∂p)ᵀ h Σⱼ aⱼᵢ bⱼ for each stage from the last, and their sums over stages."""
        lines = [self._row_line(), f"b{_LAST} = {_tuple(f'x_bar[{i}]' for i in self._read)}"]
        for i in reversed(range(_LAST)):
            lines.append(f"w = {_sum(_terms_times_h(TABLEAU[:, i], 'b')[::-1])}")
            of_the_unread = [f"{TABLEAU[_LAST, i]} * h * x_bar[{column}]" for column in range(self._width)]
            if not TABLEAU[_LAST, i]:
                of_the_unread = ["0.0"] * self._width
            kept, weights = f"load(stages, {self._place_of_states(i)}, KEPT)", _spread("w", self._read, of_the_unread)
            lines.append(
                f"b{i}, g{i} = slope_pullback(t + {NODES[i]} * h, {kept}, p, {self._exponentials_at(i)}, {weights})"
            )
            lines.append(f"g = {_sum([('1.0', 'g'), ('1.0', f'g{i}')])}")
        lines.append(f"b = {_sum([('1.0', f'b{i}') for i in reversed(range(STAGES))])}")
        return [*lines, f"return {_spread('b', self._read, [f'x_bar[{i}]' for i in range(self._width)])}, g"]


def _exponentials_of_time(flows: Sequence[sp.Expr]) -> list[sp.Expr]:
    found = {each for flow in flows for each in flow.atoms(sp.exp) if _is_linear_in_time(each.args[0])}
    return sorted(found, key=sp.default_sort_key)[:_MOST_EXPONENTIALS]


def _is_linear_in_time(expr: sp.Expr) -> bool:
    """It must hold the time, and no state."""
    moving = [part for part in expr.args if any(not symbol.name.startswith("p") for symbol in part.free_symbols)]
    if expr.is_Add or (expr.is_Mul and len(moving) == 1):
        return bool(moving) and all(map(_is_linear_in_time, moving))
    return bool(expr == TIME)


def _tuple(items: Iterable[str]) -> str:
    return f"({''.join(f'{item}, ' for item in items)})"


def _numbered(prefix: str, numbers: Iterable[int]) -> str:
    return _tuple(f"{prefix}{i}" for i in numbers)


def _arguments(count: int) -> str:
    return ", ".join(f"a{i}" for i in range(count))


def _spread(packed: str, columns: Sequence[int], others: Sequence[str]) -> str:
    """Write a tuple that has the items of ``packed`` in these ``columns``, and the ``others`` in the rest."""
    return _tuple(f"{packed}[{columns.index(i)}]" if i in columns else other for i, other in enumerate(others))


def _terms_times_h(coefficients: Iterable[float], vector: str) -> list[Term]:
    return [(f"{coefficient} * h", f"{vector}{j}") for j, coefficient in enumerate(coefficients) if coefficient]


def _sum(terms: Sequence[Term]) -> str:
    weights = ", ".join(weight for weight, _ in terms)
    vectors = ", ".join(vector for _, vector in terms)
    return f"linear_combination(({weights},), ({vectors},))"
