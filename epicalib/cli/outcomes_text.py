"""The outcomes of a simulation or a forecast, as the terminal shows them."""

from __future__ import annotations

from collections.abc import Mapping

from epicalib.cli.output import aligned
from estimation.report.tables.scenario_tables import projection_table
from estimation.results.scenarios import described_outcomes
from estimation.results.summaries.common import Spread
from simulators.bands import spread
from simulators.language.model import Model
from simulators.outcomes.of_simulation import simulation_outcomes
from simulators.simulation import Simulation

type Spreads = Mapping[str, Mapping[str, float]]


def outcome_lines(model: Model, spreads: Spreads, title: str) -> list[str]:
    values = {name: Spread.from_dict(figures) for name, figures in spreads.items()}
    table = projection_table(values, described_outcomes(model))
    is_uncertain = any(figures.lower < figures.upper for figures in values.values())
    return ["", *aligned([title, table.headers[1] if is_uncertain else ""], table.rows)]


def simulated_outcomes(simulation: Simulation) -> tuple[Spreads, list[str]]:
    """Return them for JSON, and as lines."""
    outcomes = simulation_outcomes(simulation)
    spreads = {name: spread(values) for name, values in outcomes.items()}
    title = f"Outcome from t = {simulation.times[0]:g} to {simulation.times[-1]:g}"
    if simulation.seed is not None:
        title += f", on {len(next(iter(outcomes.values()))):,} further paths"
    return spreads, outcome_lines(simulation.model, spreads, title)
