"""Plans as results. One from a fit is optimised on one half of its draws, and reported on the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimation.number_text import exact, figure
from estimation.projection.fits import Fit, load_fit
from estimation.projection.futures import past_warnings, whole_path
from estimation.projection.paths import follow
from estimation.results.description import describe_fitted_model, versions, with_dates
from estimation.results.formats import RESULTS_FORMAT, plain
from estimation.results.partial import plan_results
from estimation.results.results import Results, ResultsSource
from estimation.study.plans import read_schedules, with_limits
from simulators.bands import spread
from simulators.control import Appraisal, ControlProblem, Plan, compare_strategies, optimal_plan, plan_over_draws
from simulators.control.comparison import measures
from simulators.control.stochastic_outcomes import affordable_method, play_at_random
from simulators.errors import InputError
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.language.model_file import ModelSource, load_model
from simulators.schedules import SEVERAL_OWN, Schedule, Schedules
from simulators.seeds import chosen_seed

DRAWS = 2000

_MOST_DRAWS = 20_000
_MOST_KNOTS = 1000
_PLAN_TABLES = ("strategies", "acceptability", "information", "stochastic", "alternatives")


def plan_from_fit(
    fit: Fit | ResultsSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    hold: float | None = None,
    risk: str | None = None,
    chance: float | None = None,
    limits: Sequence[str] = (),
    strategies: bool | None = None,
    own: Schedules | None = None,
    runs: int = 0,
    draws: int | None = None,
    force: bool = False,
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
) -> Results:
    """Plan over a fit's draws. What is left out comes from the study. See :func:`simulators.plan_over_draws`.

    Parameters
    ----------
    fit
        A fit, the results of a run, or their folder.
    limits
        Further constraints, such as ``"H <= 400"``.
    own
        A schedule to score against the plan: a :class:`simulators.Schedule`, a DataFrame or a file. Or several, in a
        list or in a dictionary by name. One has the key ``own`` in the results, and each of several ``own:NAME``.
    runs
        How many paths of the Markov chain to play the plan, the baseline and ``own`` on.
    draws
        How many to optimise on, and as many again to report on. By default 2,000.
    force
        Plan even from a fit that did not converge.
    values
        Numbers that hold from the plan's start, in the place of fitted or assumed ones.

    Returns
    -------
    Results
        Its ``summary`` is the JSON of ``control --from``, and its table ``plan`` the schedule.
    """
    place = "the fit" if isinstance(fit, Fit | Results) else str(fit)
    fit = replace(fit, changes={**fit.changes, **(values or {})}) if isinstance(fit, Fit) else load_fit(fit, values)
    study, seed = fit.unknowns.study, chosen_seed(fit.unknowns.study.seed if seed is None else seed)
    if not (fit.converged or force):
        remedy = "See the warnings in its report, and fit again. Or add --force, and do not rely on the plan."
        raise InputError.at(place, "this fit did not converge, so no plan is made from it.", remedy)
    _check_count("--draws", draws, 1)
    _check_count("--runs", runs, 0)
    model = with_limits(study.model.with_values(fit.changes, "--set"), limits)
    only = study.planned_controls if only is None else only
    problem = ControlProblem.of(model, horizon, only, study.end, hold)
    if any((problem.end - study.end) / walk.every > _MOST_KNOTS for walk in study.walks.values()):
        raise InputError.at("--horizon", "this is too far beyond the data for a random walk.", "Give a shorter one.")
    notes: list[str] = []
    rivals = read_schedules(own, model, study.clock, (problem.start, problem.end), notes)
    named = rivals.get("own") or {key.removeprefix(SEVERAL_OWN): schedule for key, schedule in rivals.items()}
    optimised, fresh = _halves(fit, draws or DRAWS, problem.end, seed)
    options: dict[str, Any] = {"fresh": fresh, "only": only, "start": study.end, "hold": hold, "own": named}
    options |= {"risk": risk or study.planning.risk, "chance": study.planning.chance if chance is None else chance}
    options["strategies"] = study.planning.strategies if strategies is None else strategies
    found = plan_over_draws(model, optimised, horizon, **options)
    warnings = [*fit.warnings, *fit.beyond_the_data(problem.end), *_doubts(fit, problem), *notes, *found.warnings]
    summary = {"format": RESULTS_FORMAT, "warnings": warnings, **found.to_dict(), "seed": seed}
    summary |= {"converged": found.converged and fit.converged, "fit_converged": fit.converged, "source": fit.source}
    summary["changes"] = dict(fit.changes)
    drifting = [name for name in study.walks if name in fresh.curves and name in names_in(*model.rates.values())]
    summary["drift"] = {name: spread(fresh.curves[name].at(np.array([problem.end]))[:, 0]) for name in drifting}
    summary |= {"start_date": study.clock.start_date}
    tables = {name: with_dates(table, study.clock) for name, table in found.tables().items()}
    if runs:
        summary["stochastic"], tables["stochastic"] = _at_random(found.plan, found.schedules, fresh, runs, seed)
    summary |= {"model": describe_fitted_model(model, study), "versions": versions()}
    return Results(plain(summary), tables, model=model)


def plan_at_values(
    model: ModelSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    hold: float | None = None,
    method: str = "auto",
    limits: Sequence[str] = (),
    strategies: bool = False,
    own: Schedules | None = None,
    runs: int = 0,
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
) -> Results:
    """Plan with no fit. The arguments are those of :func:`plan_from_fit` and :func:`simulators.optimal_plan`.

    Returns
    -------
    Results
        Its ``summary`` is the JSON of ``control MODEL``, and its table ``plan`` the schedule.
    """
    _check_count("--runs", runs, 0)
    model, notes = with_limits(load_model(model).with_values(values), limits), list[str]()
    problem = ControlProblem.of(model, horizon, only, hold=hold)
    rivals = read_schedules(own, model, None, (problem.start, problem.end), notes)
    options: dict[str, Any] = {"only": only, "hold": hold, "method": method}
    compared = compare_strategies(model, horizon, **options) if strategies else None
    plan = compared.plans[problem.free] if compared else optimal_plan(model, horizon, **options)
    schedules = {"plan": plan.schedule, "baseline": problem.constant()} | rivals
    appraisal = Appraisal.at_values(plan, schedules) if rivals else None
    results = plan_results(appraisal.plan if appraisal else plan, compared)
    results.summary["warnings"] = list(dict.fromkeys([*results.warnings, *notes]))
    if appraisal:
        results.summary["alternatives"] = plain(appraisal.alternatives())
    if runs:
        results.summary["seed"] = seed = chosen_seed(seed)
        stochastic, results.tables["stochastic"] = _at_random(plan, schedules, None, runs, seed)
        results.summary["stochastic"] = plain(stochastic)
    return results


def _check_count(option: str, count: int | None, least: int) -> None:
    if count is not None and not least <= count <= _MOST_DRAWS:
        raise InputError.at(option, f"{count:,} is not from {least} to {_MOST_DRAWS:,}.", "Give a number within that.")


def plan_part(plan: Results) -> dict[str, Any]:
    """Return what a run's summary holds under ``control``."""
    return {key: own for key, own in plan.summary.items() if key not in ("format", "model", "versions", "start_date")}


def with_plan(fitted: Results, plan: Results) -> Results:
    """Return a run's results with this plan in the place of any that it had."""
    earlier = fitted.summary.get("control", {}).get("warnings", [])
    warnings = [text for text in fitted.warnings if text not in earlier and not text.startswith("No plan was made")]
    summary = {
        "control": plan_part(plan),
        "converged": plan.converged,
        "warnings": list(dict.fromkeys([*warnings, *plan.warnings])),
    }
    tables = {name: table for name, table in fitted.tables.items() if name not in _PLAN_TABLES} | plan.tables
    changed = plan.summary["changes"]
    assumed = fitted.summary["study"]["assumed"] | {
        name: {"value": own, "description": "set for the plan"} for name, own in changed.items()
    }
    return replace(
        fitted,
        summary=fitted.summary | summary | {"study": fitted.summary["study"] | {"assumed": assumed}},
        tables=tables,
    )


def _at_random(
    plan: Plan, schedules: Mapping[str, Schedule], draws: Draws | None, runs: int, seed: int
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Play the plan, the baseline and any schedule of the user's on the Markov chain."""
    problem, method = plan.problem, affordable_method(plan.baseline_outcomes, runs)
    summary: dict[str, Any] = {"runs": runs, "method": method}
    rows = []
    for name in ("baseline", "plan", *(name for name in schedules if name.startswith("own"))):
        played = play_at_random(problem, schedules[name], draws or Draws(), runs, seed, method)
        summary[name] = {"objective": played.objective.mean(), "chance_limit_broken": played.chances_broken()}
        for (measure, of), values in measures(played, problem.sign).items():
            rows.append({"scenario": name, "measure": measure, "of": of, **spread(values)})
    return summary, pd.DataFrame(rows)


def _halves(fit: Fit, count: int, until: float, seed: int) -> tuple[Draws, Draws]:
    """No draw of the fit is in both. One that comes twice has another future each time."""
    order, walks = fit.rows(len(fit.thetas), seed), fit.unknowns.walks.keys() - fit.changes.keys()
    halves = np.array_split(order, 2) if len(order) > 1 else [order, order]
    first, second = (
        fit.draws_of(
            np.resize(half, count) if walks else half[:count], until, np.random.default_rng([seed, 4, k]), True
        )
        for k, half in enumerate(halves)
    )
    return first, second


def _doubts(fit: Fit, problem: ControlProblem) -> list[str]:
    study, model = fit.unknowns.study, problem.model
    sides = [side for limit in (*problem.limits, *problem.budgets) for side in (limit.smaller, limit.larger)]
    doubts = [*fit.idle_changes(model, problem.integrand, problem.terminal, *sides), *_levels_missed(fit)]
    doubts += past_warnings(fit.unknowns, fit.thetas)
    if not (study.series or whole_path(study)):
        doubts.append("These records give rates alone, so the state that the plan starts from is assumed, not fitted.")
    return doubts


def _levels_missed(fit: Fit) -> list[str]:
    """A plan starts from the model's own state, which autocorrelated errors let stand apart from the data."""
    levels = [
        series.observed()
        for series in fit.unknowns.study.series
        if series.noise.is_autocorrelated and not series.counts_events
    ]
    thetas, doubts = fit.thetas[:: max(1, len(fit.thetas) // 100)], []
    means = follow(fit.unknowns, thetas, fit.unknowns.model_draws(thetas), levels, np.zeros(1))[1] if levels else {}
    for series in levels:
        fitted, seen = np.median(means[series.name][:, -1]), series.values[-1]
        if abs(fitted - seen) > 0.1 * abs(seen) + 2 * np.sqrt(abs(seen)) * series.noise.is_discrete:
            doubts.append(
                f"The plan starts from the model's level of {series.name!r}, {figure(fitted)}, but the last row has "
                f"{exact(seen)}. Allow for that gap in its peak and in any limit, or let a rate vary to close it."
            )
    return doubts
