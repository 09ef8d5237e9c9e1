"""The ``scenarios`` command."""

from __future__ import annotations

from typing import Annotated

import typer

import estimation
from epicalib.cli.options import Folder, Json, Seed, Settings, values_of
from epicalib.cli.output import finish


def scenarios(
    source: Annotated[str, typer.Argument(metavar="DIR|MODEL", help="A results folder, or a model.")],
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="Scenarios, outcomes and economics; or an example's name.")
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(help="How far to play them. By default that of [scenarios], or the objective's.")
    ] = None,
    draws: Annotated[int | None, typer.Option(metavar="N", help="Play each on N draws. By default 2,000.")] = None,
    limit: Annotated[
        list[str] | None, typer.Option(metavar='"H <= 400"', help="Give the chance of passing this. Repeatable.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Play them even if the fit did not converge.")] = False,
    output: Folder = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Compare named changes and rules on the same draws: their outcomes, and their cost-effectiveness.

    Example: epicalib scenarios results options.toml --horizon 90 -o options
    """
    from epicalib.cli.scenarios_text import scenario_lines
    from estimation.results.summaries.scenarios import ScenariosSummary

    results = estimation.compare_scenarios(
        source, file, horizon, draws=draws, limits=limit or (), force=force, seed=seed, values=values_of(settings),
        output=output,
    )  # fmt: skip
    lines = list(scenario_lines(ScenariosSummary.from_dict(results.summary)))
    if output is not None:
        lines.append(f"Tables and plots are in {output}, and the report is {output / 'report.html'}.")
    finish(results.summary, as_json, lines)
    raise typer.Exit(0 if results.converged else 3)
