"""The source of a FORWARD function that gives the values of ``branches[k]``, and of its pullback, for a large model.

Branches of one form, such as a series for each age group, share their code, and ``k`` picks their row of its tables.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from simulators.kernels.loops.graph import INPUT, NUMBER, STATE, Graph
from simulators.kernels.loops.steps import Column, Form, Steps, columns_of, shaped
from simulators.kernels.loops.writing import Writer, element, template
from simulators.kernels.runtime import source
from simulators.kernels.runtime.formulas import Formulas, text

_LONGEST_FORM = 150  # in nodes
_MOST_LONG_BRANCHES = 8  # any more are worked out together, so that the source stays short


class ForwardSource(Writer):
    """Each of the ``branches`` lists nodes of the ``graph``."""

    arguments = "t, x, p, out"

    def __init__(self, graph: Graph, branches: Sequence[Sequence[int]]) -> None:
        super().__init__()
        self._graph, self._branches = graph, branches

    def function(self, name: str) -> str:
        cases = self._cases()
        calls = [self.helper(f"row, {self.arguments}", lines, ["helper"]) for _, lines in cases]
        lines = [f"{calls[0]}(0, {self.arguments})"]
        if len(self._branches) > 1:
            picked = [(-1, 0)] * len(self._branches)
            for case, (members, _) in enumerate(cases):
                for row, k in enumerate(members):
                    picked[k] = case, row
            table = self.table(picked)
            lines = [f"case, row = {table}[k, 0], {table}[k, 1]"]
            for case, call in enumerate(calls):
                lines += [f"if case == {case}:", f"    {call}(row, {self.arguments})"]
        return "".join(self.helpers) + source.function(f"{name}(k, {self.arguments})", [lines])

    def _cases(self) -> list[tuple[list[int], list[str]]]:
        """Return the branches that each piece of code serves, with its lines."""
        sizes, by_form, long_ones, cases = self._graph.sizes_written_out(), defaultdict(list), [], []
        for k, nodes in enumerate(self._branches):
            if len(nodes) > 1:
                cases.append(([k], self._of_steps(Steps(self._graph, nodes))))
            elif nodes and sizes[nodes[0]] > _LONGEST_FORM:
                long_ones.append(k)
            elif nodes:
                form, places = shaped(self._graph.nodes, nodes[0], {})
                by_form[form].append((k, places))
        for form, members in by_form.items():
            numbers, rows = zip(*members, strict=True)
            cases.append((list(numbers), self._of_form(form, columns_of(rows))))
        if len(long_ones) > _MOST_LONG_BRANCHES:
            steps = Steps(self._graph, [self._branches[k][0] for k in long_ones])
            return [*cases, (long_ones, self._of_one_among(steps, len(long_ones)))]
        return cases + [([k], self._of_steps(Steps(self._graph, self._branches[k]))) for k in long_ones]

    def _of_steps(self, steps: Steps) -> list[str]:
        return self.forward(steps)

    def _of_one_among(self, steps: Steps, count: int) -> list[str]:
        every = self.helper(self.arguments, self._of_steps(steps), ["helper"])
        return [f"values = access.room({count})", f"{every}(t, x, p, values)", "out[0] = values[row]"]

    def _of_form(self, form: Form, operands: Sequence[Column]) -> list[str]:
        formulas, (expr, columns) = Formulas(), template(form, operands)
        result = formulas.term(expr)
        return [*self._loads(columns), *formulas.lines([result]), f"out[0] = {text(result)}"]

    def _loads(self, columns: dict[str, Column]) -> list[str]:
        lines = []
        for name, column in columns.items():
            if len(set(column.indices)) == 1:
                lines.append(f"{name} = {element(column.array, column.indices[0])}")
            elif column.array == NUMBER:
                lines.append(f"{name} = {self._in_row(column)}")
            else:
                lines.append(f"{name} = {column.array}[{self._in_row(column)}]")
        return lines

    def _in_row(self, column: Column) -> str:
        return f"{self.table(column.indices)}[row]"


class PullbackSource(ForwardSource):
    """The gradient is for the states, and for these ``inputs``, or else for all."""

    arguments = "t, x, p, w, x_bar, p_bar"

    def __init__(self, graph: Graph, branches: Sequence[Sequence[int]], inputs: Collection[int] | None) -> None:
        super().__init__(graph, branches)
        self._inputs = inputs

    def _of_steps(self, steps: Steps) -> list[str]:
        return self.pullback(steps, self._inputs)

    def _of_one_among(self, steps: Steps, count: int) -> list[str]:
        every = self.helper(self.arguments, self._of_steps(steps), ["helper"])
        weights = [f"weights = access.room({count})", "access.clear(weights)", "weights[row] = w[0]"]
        return [*weights, f"{every}(t, x, p, weights, x_bar, p_bar)"]

    def _of_form(self, form: Form, operands: Sequence[Column]) -> list[str]:
        formulas, (expr, columns) = Formulas(source.DERIVATIVE_FLOOR), template(form, operands)
        gradient = formulas.gradient([(formulas.term(expr), "weight")], lambda name: name[0] in (STATE, INPUT))
        lines = [*self._loads(columns), "weight = w[0]", *formulas.lines(gradient.values())]
        for name, term in gradient.items():
            lines.append(f"{columns[name].array}_bar[{self._in_row(columns[name])}] += {text(term)}")
        return lines
