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
from estimation.report.figures import charts
from estimation.report.figures.drawing import BLUE, INK, ORANGE, Canvas, sentence, with_legend
from estimation.report.figures.flow_diagram import flow_diagram
from estimation.report.tables.grids import Grid
from estimation.report.text import analysis_text
from estimation.report.text.plan_text import strategies_grid
from estimation.results.description import describe_model
from simulators.analysis.formulas import formula_text
from simulators.language.expressions import TIME, Formula, evaluate, names_in


class Latex(str):
    """A block of mathematics."""


Part = Figure | Grid | Latex | str

_STYLES = [(ORANGE, "--"), (BLUE, "-"), ("#009E73", "-."), (INK, ":")]


class Exhibits:
    """Each public method is a kind. Its arguments are the exhibit's keys, and it yields the exhibit's parts."""

    def __init__(self, workings: Workings) -> None:
        self.scenarios, self.base = workings.scenarios, workings.scenarios[BASELINE]
        self.model = self.base.model
        self.canvas = Canvas(describe_model(self.model))

    def flow(self, states: list[str] | None = None, controls: bool = True) -> Iterator[Part]:
        yield from filter(None, [flow_diagram(self.model, states, controls)])

    def notation(self) -> Iterator[Part]:
        for heading, table in (("State", self.model.states), ("Parameter", self.model.parameters)):
            rows = [
                [name, q.description, exact(q.value.text if isinstance(q.value, Formula) else q.value)]
                for name, q in table.items()
            ]
            yield Grid([heading, "Meaning", "Initial value" if heading == "State" else "Value"], rows, words=2)
        if controls := self.model.controls:
            rows = [
                [name, c.description, f"{c.lower:g} to {c.upper:g}", exact(c.baseline)] for name, c in controls.items()
            ]
            yield Grid(["Control", "Meaning", "Bounds", "When off"], rows, words=2)

    def fractions(self, counts: list[Mapping[str, int]]) -> Iterator[Part]:
        start = self.model.initial_state()
        rows = [
            [state, exact(count), exact(sum(group.values())), f"{count / sum(group.values()):.7f}", exact(start[state])]
            for group in counts
            for state, count in group.items()
        ]
        yield Grid(["State", "Count", "Of", "Fraction", "As rounded and used"], rows)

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
            yield analysis_text.state_grid(equilibrium)
            if jacobians:
                yield _matrix_grid(["Jacobian", *states], states, equilibrium.jacobian)
            yield from analysis_text.linearisation_lines(equilibrium)

    def controllability(self) -> Iterator[Part]:
        states = self.base.analysis.system.states
        headers = [f"A^{k}·B, {name}" for k in range(len(states)) for name in self.model.controls]
        for equilibrium in self.base.analysis.equilibria:
            if control := equilibrium.controllability:
                yield f"At the {equilibrium.kind} equilibrium the rank is {control.rank} of {control.of}."
                yield _matrix_grid(["State", *headers], states, control.matrix)

    def solution(self) -> Iterator[Part]:
        if (table := self.base.analysis.solution()) is not None:
            headers = ["State", "Constant", *(f"exp({rate:.5g}·t)" for rate in table.columns[1:])]
            yield _matrix_grid(headers, list(table.index), table.to_numpy().real)

    def indices(self, targets: list[str], scenario: str = BASELINE) -> Iterator[Part]:
        sensitivity = self.scenarios[scenario].analysis.sensitivity
        if shown := {target: sensitivity[target] for target in targets if target in sensitivity}:
            yield charts.index_bars(shown)

    def index_table(self) -> Iterator[Part]:
        yield analysis_text.indices_grid(self.base.analysis)

    def paths(self, scenarios: list[str], states: list[str] | None = None, controls: bool = False) -> Iterator[Part]:
        """The last scenario's controls may be drawn after the states."""
        states, free = states or list(self.model.states), self.scenarios[scenarios[-1]].controls if controls else []
        titles = [
            *map(self.canvas.state_title, states),
            *(f"{sentence(self.model.controls[u].description)} ({u})" for u in free),
        ]
        drawn, axes = self.canvas.panels(titles, min(2, len(titles)))
        for panel, name in zip(axes, [*states, *free], strict=True):
            for scenario, (colour, dashes) in zip(
                map(self.scenarios.__getitem__, scenarios), _STYLES[len(scenarios) == 1 :], strict=False
            ):
                panel.plot(scenario.path[TIME.name], scenario.path[name], dashes, color=colour, label=scenario.label)
        yield with_legend(drawn, axes[0]) if len(scenarios) > 1 else drawn

    def changes(self, scenario: str) -> Iterator[Part]:
        rows = []
        for state in self.model.states:
            pairs = [
                [getattr(own, measure)(state) for own in (self.base, self.scenarios[scenario])]
                for measure in ("peak", "final")
            ]
            rows.append(
                [state, *(cell for a, b in pairs for cell in (figure(a, 5), figure(b, 5), f"{b / a - 1:+.1%}"))]
            )
        yield Grid(["State", "Peak without", "With", "Change", "At the end, without", "With", "Change"], rows)

    def costs(self, scenario: str, totals: list[str]) -> Iterator[Part]:
        own = self.scenarios[scenario]
        drawn, (left, right) = self.canvas.panels(["Running cost of each control", "Objective"], 2)
        terms = sp.Add.make_args(sp.expand(own.plan.problem.effort))
        for name, (colour, dashes) in zip(own.controls, _STYLES[1:], strict=False):
            cost = evaluate(sp.Add(*(term for term in terms if name in names_in(term))), own.path)
            left.plot(own.path[TIME.name], cost, dashes, color=colour, label=name)
        left.legend()
        bars = right.bar(totals, [self.scenarios[name].objective() for name in totals], color=BLUE)
        right.bar_label(bars, [figure(bar.get_height(), 4) for bar in bars], fontsize=8)
        right.set(xlabel="controls that are free")
        yield drawn

    def strategies(self) -> Iterator[Part]:
        yield strategies_grid(simulators.compare_strategies(self.model, self.base.horizon).rows)

    def sweep(self, parameter: str, values: list[float], states: list[str]) -> Iterator[Part]:
        swept = simulators.sweep(self.model, {parameter: values}, f"final({states[0]})", self.base.horizon)
        yield charts.sweep_paths(describe_model(self.model), parameter, swept.paths(), states)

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
        yield charts.surfaces(sheets, contours=False)

    def chain(self) -> Iterator[Part]:
        rows = [
            [
                name,
                ", ".join(f"{s} {t.change(s):+d}" for s in self.model.states if t.change(s)),
                formula_text(t.rate.expr),
            ]
            for name, t in self.model.transitions.items()
        ]
        yield Grid(["Event", "Jump", "Rate"], rows, words=3)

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
        yield Grid(["Rate", "True value", "Bias as printed", "Bias of events ÷ exposure", "Its 95% coverage"], rows)


def _matrix_grid(headers: list[str], names: list[str], matrix: Any) -> Grid:
    return Grid(
        headers, [[name, *(f"{value + 0.0:.5g}" for value in row)] for name, row in zip(names, matrix, strict=True)]
    )
