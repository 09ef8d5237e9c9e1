"""Scenarios as the terminal shows them."""

from __future__ import annotations

from collections.abc import Iterator

from epicalib.cli.output import aligned
from estimation.report.tables import scenario_tables
from estimation.report.text import scenario_findings
from estimation.results.summaries.scenarios import ScenariosSummary


def scenario_lines(summary: ScenariosSummary) -> Iterator[str]:
    comparison = summary.comparison
    for table in (
        scenario_tables.outcomes_table(summary),
        scenario_tables.differences_table(summary),
        scenario_tables.economics_table(summary),
        scenario_tables.information_table(summary),
    ):
        if table.rows:
            yield from [*aligned(**vars(table)), ""]
    yield scenario_findings.headline(summary)
    for sentence in (*scenario_findings.gains_and_costs(summary), *scenario_findings.certainty(summary)):
        yield f"- {sentence}"
    drawn = f" Figures are means over {comparison.draws:,} draws, with seed {summary.seed}."
    yield f"The horizon is {comparison.period}.{drawn if comparison.draws > 1 else ''}"
