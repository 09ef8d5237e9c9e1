"""The kinds of table and figure that a paper's description can ask for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import simulators
from estimation.number_text import exact, figure
from estimation.papers.workings import BASELINE, Workings
from estimation.report.figures import analysis_figures
from estimation.report.figures.drawing import BLUE, INK, ORANGE, Canvas, sentence, with_legend
from estimation.report.figures.flow_diagram import flow_diagram
from estimation.report.tables.analysis_tables import equilibrium_table, local_sensitivity_table
from estimation.report.tables.plan_tables import strategies_table
from estimation.report.tables.text_table import TextTable
from estimation.report.text import analysis_text
from estimation.results.model_description import describe_model
from estimation.results.summaries.plan import Strategy
from simulators.analysis.formulas import formula_text
from simulators.language.expressions import TIME, Formula, evaluate, names_in


class Latex(str):
    """A block of mathematics."""


Part = Figure | TextTable | Latex | str

_STYLES = [(ORANGE, "--"), (BLUE, "-"), ("#009E73", "-."), (INK, ":")]


class Exhibits:
    """Each public method is a kind. Its arguments are the exhibit's keys, and it yields the exhibit's parts."""

    def __init__(self, workings: Workings) -> None:
        self.scenarios, self.base = workings.scenarios, workings.scenarios[BASELINE]
        self.model = self.base.model
        self.canvas = Canvas(describe_model(self.model))

    def flow(self, states: list[str] | None = None, controls: bool = True) -> Iterator[Part]:
        diagram = flow_diagram(self.model, states, controls)
        if diagram is not None:
            yield diagram

    def notation(self) -> Iterator[Part]:
        for heading, table in (("State", self.model.states), ("Parameter", self.model.parameters)):
            rows = []
            for name, quantity in table.items():
                value = quantity.value.text if isinstance(quantity.value, Formula) else exact(quantity.value)
                rows.append([name, quantity.description, value])
            yield TextTable([heading, "Meaning", "Initial value" if heading == "State" else "Value"], rows, words=2)
        if controls := self.model.controls:
            rows = [
                [name, control.description, f"{control.lower:g} to {control.upper:g}", exact(control.baseline)]
                for name, control in controls.items()
            ]
            yield TextTable(["Control", "Meaning", "Bounds", "When off"], rows, words=2)

    def fractions(self, counts: list[Mapping[str, int]]) -> Iterator[Part]:
        start = self.model.initial_state()
        rows = [
            [state, exact(count), exact(sum(group.values())), f"{count / sum(group.values()):.7f}", exact(start[state])]
            for group in counts
            for state, count in group.items()
        ]
        yield TextTable(["State", "Count", "Of", "Fraction", "As rounded and used"], rows)

    def mathematics(self, blocks: list[str]) -> Iterator[Part]:
        latex = self.base.analysis.latex()
        yield from (Latex(latex[block]) for block in blocks if block in latex)

    def invariance(self) -> Iterator[Part]:
        yield from analysis_text.invariance_lines(self.base.analysis)

    def threshold(self) -> Iterator[Part]:
        yield from analysis_text.threshold_lines(self.base.analysis)

    def equilibria(self, jacobians: bool = False) -> Iterator[Part]:
        states = self.base.analysis.system.states
        for equilibrium in self.base.analysis.equilibria:
            yield f"Equilibrium: {analysis_text.heading(equilibrium)}."
            yield equilibrium_table(equilibrium)
            if jacobians:
                yield _matrix_table(["Jacobian", *states], states, equilibrium.jacobian)
            yield from analysis_text.linearisation_lines(equilibrium)

    def controllability(self) -> Iterator[Part]:
        states = self.base.analysis.system.states
        headers = [f"A^{k}·B, {name}" for k in range(len(states)) for name in self.model.controls]
        for equilibrium in self.base.analysis.equilibria:
            if control := equilibrium.controllability:
                yield f"At the {equilibrium.kind} equilibrium the rank is {control.rank} of {control.of}."
                yield _matrix_table(["State", *headers], states, control.matrix)

    def solution(self) -> Iterator[Part]:
        if (table := self.base.analysis.solution()) is not None:
            headers = ["State", "Constant", *(f"exp({rate:.5g}·t)" for rate in table.columns[1:])]
            yield _matrix_table(headers, list(table.index), table.to_numpy().real)

    def indices(self, targets: list[str], scenario: str = BASELINE) -> Iterator[Part]:
        sensitivity = self.scenarios[scenario].analysis.sensitivity
        if shown := {target: sensitivity[target] for target in targets if target in sensitivity}:
            yield analysis_figures.index_bars(shown)

    def index_table(self) -> Iterator[Part]:
        yield local_sensitivity_table(self.base.analysis)

    def paths(self, scenarios: list[str], states: list[str] | None = None, controls: bool = False) -> Iterator[Part]:
        """The last scenario's controls may be drawn after the states."""
        states = states or list(self.model.states)
        free = self.scenarios[scenarios[-1]].controls if controls else []
        titles = [self.canvas.state_title(state) for state in states]
        titles += [f"{sentence(self.model.controls[name].description)} ({name})" for name in free]
        styles = _STYLES if len(scenarios) > 1 else _STYLES[1:]  # the first is for what the others are set against
        drawn, axes = self.canvas.panels(titles, min(2, len(titles)))
        for panel, name in zip(axes, [*states, *free], strict=True):
            for key, (colour, dashes) in zip(scenarios, styles, strict=False):
                scenario = self.scenarios[key]
                panel.plot(scenario.path[TIME.name], scenario.path[name], dashes, color=colour, label=scenario.label)
        yield with_legend(drawn, axes[0]) if len(scenarios) > 1 else drawn

    def changes(self, scenario: str) -> Iterator[Part]:
        changed, rows = self.scenarios[scenario], []
        for state in self.model.states:
            peaks = _change_cells(self.base.peak(state), changed.peak(state))
            ends = _change_cells(self.base.final(state), changed.final(state))
            rows.append([state, *peaks, *ends])
        yield TextTable(["State", "Peak without", "With", "Change", "At the end, without", "With", "Change"], rows)

    def costs(self, scenario: str, totals: list[str]) -> Iterator[Part]:
        planned = self.scenarios[scenario]
        drawn, (left, right) = self.canvas.panels(["Running cost of each control", "Objective"], 2)
        terms = sp.Add.make_args(sp.expand(planned.plan.problem.effort))
        for name, (colour, dashes) in zip(planned.controls, _STYLES[1:], strict=False):
            cost = evaluate(sp.Add(*(term for term in terms if name in names_in(term))), planned.path)
            left.plot(planned.path[TIME.name], cost, dashes, color=colour, label=name)
        left.legend()
        bars = right.bar(totals, [self.scenarios[name].objective() for name in totals], color=BLUE)
        right.bar_label(bars, [figure(bar.get_height(), 4) for bar in bars], fontsize=8)
        right.set(xlabel="controls that are free")
        yield drawn

    def strategies(self) -> Iterator[Part]:
        rows = simulators.compare_strategies(self.model, self.base.horizon).rows
        yield strategies_table([Strategy.from_dict(row) for row in rows])

    def sweep(self, parameter: str, values: list[float], states: list[str]) -> Iterator[Part]:
        swept = simulators.sweep(self.model, {parameter: values}, f"final({states[0]})", self.base.horizon)
        yield analysis_figures.sweep_paths(describe_model(self.model), parameter, swept.paths(), states)

    def surfaces(self, state: str, ranges: Mapping[str, list[float]]) -> Iterator[Part]:
        sheets = []
        for name, (lower, upper) in ranges.items():
            swept = simulators.sweep(
                self.model, {name: np.linspace(lower, upper, 25)}, f"final({state})", self.base.horizon
            )
            table = swept.paths(25).query("state == @state").pivot(index="time", columns="setting", values="value")
            sheets.append(
                (
                    {"time": table.index.to_numpy(), name: table.columns.to_numpy()},
                    table.to_numpy(),
                    f"{state} over time and {name}",
                )
            )
        yield analysis_figures.surfaces(sheets, contours=False)

    def chain(self) -> Iterator[Part]:
        rows = []
        for name, transition in self.model.transitions.items():
            jumps = [
                f"{state} {transition.change(state):+d}" for state in self.model.states if transition.change(state)
            ]
            rows.append([name, ", ".join(jumps), formula_text(transition.rate.expr)])
        yield TextTable(["Event", "Jump", "Rate"], rows, words=3)

    def estimators(self) -> Iterator[Part]:
        rows = [
            [
                str(name),
                exact(row["true"]),
                *(f"{row[key] / row['true'] - 1:+.1%}" for key in ("printed", "mle")),
                f"{row['coverage']:.1%}",
            ]
            for name, row in self.base.estimates.iterrows()
        ]
        yield TextTable(
            ["Rate", "True value", "Bias as printed", "Bias of events ÷ exposure", "Its 95% coverage"], rows
        )


def _change_cells(before: float, after: float) -> list[str]:
    return [figure(before, 5), figure(after, 5), f"{after / before - 1:+.1%}"]


def _matrix_table(headers: list[str], names: list[str], matrix: Any) -> TextTable:
    return TextTable(
        headers, [[name, *(f"{value + 0.0:.5g}" for value in row)] for name, row in zip(names, matrix, strict=True)]
    )
