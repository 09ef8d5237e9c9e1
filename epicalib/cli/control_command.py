"""The ``control`` command."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import estimation
import simulators
from epicalib.cli.options import Folder, Json, Seed, Settings, values_of
from epicalib.cli.output import finish
from simulators.errors import InputError, listed

_COMMA_BETWEEN_NAMES = re.compile(r",(?![^\[\]]*\])")  # not that in v[0-19,female]


def control(
    model: Annotated[str | None, typer.Argument(metavar="MODEL", help="A model file, or a built-in name.")] = None,
    fit: Annotated[Path | None, typer.Option("--from", metavar="DIR", help="Plan over this fit's draws.")] = None,
    horizon: Annotated[float | None, typer.Option(help="The plan's length. By default the objective's own.")] = None,
    only: Annotated[str | None, typer.Option(metavar="U1,U2", help="The controls that may move.")] = None,
    method: Annotated[
        str, typer.Option(help="For a MODEL: sweep, direct, shooting, or auto to pick the one that suits.")
    ] = "auto",
    hold: Annotated[float | None, typer.Option(help="Change the controls only this often.")] = None,
    after: Annotated[
        float | None, typer.Option(metavar="T", help="Also count this long after the horizon, controls at baseline.")
    ] = None,
    limit: Annotated[list[str] | None, typer.Option(metavar='"H <= 400"', help="A further limit. Repeatable.")] = None,
    risk: Annotated[str | None, typer.Option(help="With --from: mean, or cvar:0.9 for the worst 10%.")] = None,
    chance: Annotated[float | None, typer.Option(help="With --from: that limits on states hold, as 0.95.")] = None,
    strategies: Annotated[
        bool, typer.Option("--strategies", help="Solve and rank every subset of the controls.")
    ] = False,
    plan: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Score this CSV of time or date, and controls. Repeatable."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Also play the plan on N paths of the Markov chain.")] = 0,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="With --from: optimise on N, and report on N others.")
    ] = None,
    review: Annotated[
        float | None,
        typer.Option(metavar="T", help="With --from: also a rule that sets the controls every T from the series."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="With --from: plan even if the fit did not converge.")] = False,
    output: Folder = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Find the optimal plan: at a model's given values, or the one schedule that is best over a fit's draws.

    Example: epicalib control cvd_seihr --strategies -o plan

    Example: epicalib control --from results --limit "H <= 400" --chance 0.95 -o plan
    """
    over_draws = {"--risk": risk, "--chance": chance, "--draws": draws, "--review": review, "--force": force or None}
    _check_options(model, fit, method, over_draws)
    from epicalib.cli.results_text import plan_lines
    from estimation.plans import check_plan_destination
    from estimation.results.summaries.plan import PlanSummary

    if output is not None:
        check_plan_destination(output, fit)
    free = None if only is None else [name.strip() for name in _COMMA_BETWEEN_NAMES.split(only) if name.strip()]
    options: dict[str, Any] = {
        "only": free,
        "hold": hold,
        "after": after,
        "limits": limit or (),
        "own": plan,
        "runs": runs,
        "seed": seed,
    }
    if fit is None:
        loaded = simulators.load_model(str(model)).with_values(values_of(settings))
        results = estimation.plan_at_values(loaded, horizon, method=method, strategies=strategies, **options)
    else:
        options |= {"risk": risk, "chance": chance, "draws": draws, "force": force, "strategies": strategies or None}
        results = estimation.plan_from_fit(fit, horizon, values=values_of(settings), review=review, **options)
    if output is not None:
        estimation.write_plan(results, output, fit)
    lines = list(plan_lines(PlanSummary.from_dict(results.summary), results.tables))
    if output is not None:
        lines.append(f"Tables and plots, and a report, are in {output}.")
    finish(results.summary, as_json, lines)
    raise typer.Exit(0 if results.converged else 3)


def _check_options(model: str | None, fit: Path | None, method: str, over_draws: dict[str, Any]) -> None:
    if (model is None) == (fit is None):
        raise InputError.at(
            "MODEL, --from", "it is not clear what to plan for.", "Give one of them: a fit brings its own model."
        )
    given = [name for name, value in over_draws.items() if value is not None]
    if fit is None and given:
        raise InputError.at(listed(given), "this is about the draws of a fit, and a model has none.", "Use --from DIR.")
    if fit is not None and method != "auto":
        raise InputError.at("--method", "plans over draws have one method.", "Leave it out.")
