"""Plans as results. One from a fit is optimised on one half of its draws, and reported on the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from estimation.number_text import exact, figure
from estimation.projection.assumptions import assumptions_of_plan
from estimation.projection.binomial_steps import fitted_step, step_warnings
from estimation.projection.extinction import chance_nobody_infected
from estimation.projection.fits import Fit
from estimation.projection.futures import known_end_state, past_warnings
from estimation.projection.paths import solve_paths
from estimation.projection.plan_outcomes import OutcomeMeasurer, with_named_outcomes
from estimation.projection.plan_runs import on_markov_chain
from estimation.projection.plan_warnings import overrun_warnings, postponement_warnings
from estimation.projection.reviews import Reviews
from estimation.results.description import describe_fitted_model
from estimation.results.model_description import describe_model
from estimation.results.results import TypedResults
from estimation.results.summaries.common import Spread, versions
from estimation.results.summaries.plan import (
    Alternative,
    ControlSummary,
    PlanSummary,
    Strategy,
)
from estimation.results.tables import with_dates
from estimation.study.plans import read_schedules, with_limits
from estimation.study.process_options import STOCHASTIC
from simulators.bands import spread
from simulators.control import (
    Appraisal,
    Comparison,
    ControlProblem,
    Plan,
    compare_strategies,
    optimal_plan,
    plan_over_draws,
)
from simulators.control.postponement import time_ahead
from simulators.control.sizes import check_draws, usual_draws
from simulators.errors import InputError
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.outcomes.over_draws import Chance
from simulators.schedules import SEVERAL_OWN, Schedule, Schedules
from simulators.seeds import chosen_seed

NO_PLAN = "No plan was made, since it would rest on a fit that did not converge."

_MOST_DRAWS = 20_000
_MOST_KNOTS = 1000
_DRAWS_FOR_LOOKING_AHEAD = 200


@dataclass(frozen=True)
class PlanOptions:
    """The arguments of :func:`epicalib.plan_from_fit`. What is None comes from the study or the model.

    ``user_schedules`` is its ``own``. ``risk``, ``chance``, ``draws`` and ``review`` need a fit.
    """

    horizon: float | None = None
    only: Sequence[str] | None = None
    hold: float | None = None
    after: float | None = None
    limits: Sequence[str] = ()
    strategies: bool | None = None
    user_schedules: Schedules | None = None
    runs: int = 0
    risk: str | None = None
    chance: float | None = None
    draws: int | None = None
    review: float | None = None

    def __post_init__(self) -> None:
        _check_count("draws", self.draws, 1)
        _check_count("runs", self.runs, 0)


def _check_count(argument: str, count: int | None, least: int) -> None:
    if count is not None and not least <= count <= _MOST_DRAWS:
        raise InputError.at(
            argument, f"{count:,} is not from {least} to {_MOST_DRAWS:,}.", "Give a number within that."
        )


def plan_over_fit(fit: Fit, options: PlanOptions, seed: int) -> TypedResults[PlanSummary]:
    """Plan from the end of the data, over the fit's draws."""
    study = fit.unknowns.study
    model = with_limits(study.model.with_values(fit.changes), options.limits)
    only = study.planned_controls if options.only is None else options.only
    problem = ControlProblem.of(model, options.horizon, only, study.end, options.hold, options.after)
    for place, end in (("horizon", problem.end), ("after", problem.counted_end)):
        if any((end - study.end) / length > _MOST_KNOTS for length in study.step_lengths.values()):
            raise InputError.at(place, "this is too far beyond the data for a random walk.", "Give a shorter one.")
    notes: list[str] = []
    user_schedules = read_schedules(options.user_schedules, model, study.clock, (problem.start, problem.end), notes)
    count = options.draws or usual_draws(problem)
    check_draws(problem, count)
    reviews = None if options.review is None else Reviews.every(options.review, fit, problem)
    halves = _halves(fit, count, seed)
    optimised_on, held_out = (
        fit.draws_of(rows, problem.counted_end, np.random.default_rng([seed, 4, index]), from_end=True)
        for index, rows in enumerate(halves)
    )
    step = fitted_step(study)
    appraise = partial(
        plan_over_draws,
        model,
        optimised_on,
        options.horizon,
        fresh=held_out,
        only=only,
        start=study.end,
        after=options.after,
        risk=options.risk or study.planning.risk,
        chance=study.planning.chance if options.chance is None else options.chance,
        stochastic=study.process.is_stochastic,
        step=step,
        seed=seed,
    )
    strategies = study.planning.strategies if options.strategies is None else options.strategies
    appraisal = appraise(hold=options.hold, own=_by_users_names(user_schedules), strategies=strategies)
    warnings = [
        *fit.warnings,
        *fit.beyond_the_data(problem.counted_end),
        *_doubts(fit, problem),
        *notes,
        *overrun_warnings(problem, user_schedules),
        *appraisal.warnings,
    ]
    warnings += _looking_ahead(fit, appraisal.plan, len(held_out), seed)
    consequence = "The figures are for those steps, but the search follows the ODE, so a better plan may exist."
    warnings += step_warnings(study, model, held_out, study.end, consequence)
    control = replace(
        ControlSummary.from_dict(appraisal.to_dict()),
        converged=appraisal.converged and fit.converged,
        seed=seed,
        fit_converged=fit.converged,
        source=fit.source,
        changes=dict(fit.changes),
        drift=_walks_at_end(fit, problem, held_out),
        assumptions=assumptions_of_plan(problem, held_out),
    )
    tables = {name: with_dates(table, study.clock) for name, table in appraisal.tables().items()}
    if study.process.is_stochastic:
        at_start = {name: path[:, 0] for name, path in appraisal.plan.outcomes.states.items()}
        control = replace(control, process=STOCHASTIC, step=step, chance_over=chance_nobody_infected(study, at_start))
    chance, as_fitted = Chance(seed, step), study.process.is_stochastic
    measurer = OutcomeMeasurer(appraisal.plan.problem, held_out, chance if as_fitted else None)
    by_strategy = {} if appraisal.decision is None else appraisal.decision.plans
    control, tables, on_prices = with_named_outcomes(control, tables, measurer, appraisal.schedules, by_strategy)
    warnings += on_prices
    if options.runs:
        stochastic, played = on_markov_chain(
            appraisal.plan, appraisal.schedules, held_out, options.runs, chance, as_fitted
        )
        control, tables = replace(control, stochastic=stochastic), tables | played
    if reviews is not None:
        held, changes_at = appraisal, reviews.problem.changes_at
        if problem.objective.hold != options.review or changes_at:
            held = appraise(hold=options.review, changes_at=changes_at)
        rule = reviews.best_rule(held, appraisal, halves, held_out, seed)
        control = replace(control, adaptive=reviews.summary(rule), converged=control.converged and rule.meets_limits)
        tables |= reviews.tables(rule)
        warnings += [*reviews.warnings, *rule.warnings]
    summary = PlanSummary(
        warnings=tuple(warnings),
        control=control,
        start_date=study.clock.start_date,
        null_keys=frozenset({"start_date"}),
        model=describe_fitted_model(model, study),
        versions=versions(),
    )
    return TypedResults(summary.as_written(), tables, model=model)


def plan_without_fit(model: Model, options: PlanOptions, method: str, seed: int | None) -> TypedResults[PlanSummary]:
    """Plan from t = 0, at the model's values."""
    model = with_limits(model, options.limits)
    horizon, only, hold, after = options.horizon, options.only, options.hold, options.after
    problem = ControlProblem.of(model, horizon, only, hold=hold, after=after)
    notes: list[str] = []
    user_schedules = read_schedules(options.user_schedules, model, None, (problem.start, problem.end), notes)
    if options.strategies:
        strategies = compare_strategies(model, horizon, only=only, hold=hold, after=after, method=method)
        plan = strategies.plans[problem.free]
    else:
        strategies = None
        plan = optimal_plan(model, horizon, only=only, hold=hold, after=after, method=method)
    schedules = {"plan": plan.schedule, "baseline": problem.constant()} | plan.rule_schedules
    schedules |= {key: schedule.between_baselines(model) for key, schedule in user_schedules.items()}
    appraisal = Appraisal.at_values(plan, schedules) if user_schedules or plan.rules else None
    comparison = Comparison.of(plan if appraisal is None else appraisal.plan)
    control, tables = ControlSummary.from_dict(comparison.to_dict()), comparison.tables()
    control = replace(control, assumptions=assumptions_of_plan(problem, Draws()))
    warnings = [*comparison.plan.warnings, *postponement_warnings(plan), *overrun_warnings(problem, user_schedules)]
    if strategies is not None:
        warnings += strategies.warnings
        rows = tuple(Strategy.from_dict(row) for row in strategies.rows)
        control = replace(control, strategies=rows, converged=control.converged and strategies.converged)
        tables["strategies"] = strategies.table()
    if appraisal is not None:
        alternatives = {name: Alternative.from_dict(entry) for name, entry in appraisal.alternatives().items()}
        control = replace(control, alternatives=alternatives)
        if plan.rules:
            tables["alternatives"] = appraisal.outcomes_table()
    measurer, by_strategy = OutcomeMeasurer(problem, Draws()), {} if strategies is None else strategies.plans
    control, tables, on_prices = with_named_outcomes(control, tables, measurer, schedules, by_strategy)
    warnings += on_prices
    if options.runs:
        seed = chosen_seed(seed)
        stochastic, played = on_markov_chain(plan, schedules, Draws(), options.runs, Chance(seed))
        control, tables = replace(control, seed=seed, stochastic=stochastic), tables | played
    summary = PlanSummary(
        warnings=tuple(dict.fromkeys([*warnings, *notes])),
        control=control,
        model=describe_model(plan.problem.model),
        versions=versions(),
    )
    return TypedResults(summary.as_written(), tables, model=plan.problem.model)


def _looking_ahead(fit: Fit, plan: Plan, most_draws: int, seed: int) -> list[str]:
    """Varying rates take no random steps here. Given a year, a walk brings a wave of its own under any plan."""
    until = plan.problem.counted_end + time_ahead(plan.problem)
    no_steps = {
        name: np.zeros_like(fit.step_sds[name]) for name in fit.unknowns.study.step_lengths if name in fit.step_sds
    }
    steady = replace(fit, step_sds={**fit.step_sds, **no_steps})
    draws = steady.draws(min(most_draws, _DRAWS_FOR_LOOKING_AHEAD), until, seed, from_end=True)
    return postponement_warnings(plan, draws)


def _by_users_names(schedules: Mapping[str, Schedule]) -> Schedule | dict[str, Schedule]:
    """Undo the keys that the results give to a user's schedules."""
    if "own" in schedules:
        return schedules["own"]
    return {key.removeprefix(SEVERAL_OWN): schedule for key, schedule in schedules.items()}


def _walks_at_end(fit: Fit, problem: ControlProblem, draws: Draws) -> dict[str, Spread]:
    """Return where each random walk that moves the model may be at the plan's end."""
    in_rates = names_in(*problem.model.rates.values())
    return {
        name: Spread.from_dict(spread(draws.curves[name].at(np.array([problem.end]))[:, 0]))
        for name in fit.unknowns.study.step_lengths
        if name in draws.curves and name in in_rates
    }


def _halves(fit: Fit, count: int, seed: int) -> list[NDArray]:
    """Return the rows to optimise on, and those to report on. A row that comes twice gets another future each time."""
    order = fit.rows(len(fit.thetas), seed)
    halves = np.array_split(order, 2) if len(order) > 1 else [order, order]
    study = fit.unknowns.study
    has_walks = bool(study.step_lengths.keys() - fit.changes.keys())
    # The search follows the ODE, in which only a walk gives a draw another future.
    have_random_futures = (has_walks, has_walks or study.process.is_stochastic)
    return [
        np.resize(half, count) if is_random else half[:count]
        for half, is_random in zip(halves, have_random_futures, strict=True)
    ]


def _doubts(fit: Fit, problem: ControlProblem) -> list[str]:
    sides = [side for limit in (*problem.limits, *problem.budgets) for side in (limit.smaller, limit.larger)]
    return [*fit.idle_changes(problem.model, problem.integrand, problem.terminal, *sides), *start_doubts(fit)]


def start_doubts(fit: Fit, subject: str = "plan") -> list[str]:
    """Say what is doubtful about the state at the end of the data, from which a plan or a projection starts."""
    study, doubts = fit.unknowns.study, [*_levels_missed(fit, subject), *past_warnings(fit.unknowns, fit.thetas)]
    if not study.path_observations and known_end_state(study) is None:
        doubts.append(
            f"These records give rates alone, so the state that the {subject} starts from is assumed, not fitted."
        )
    return doubts


def _levels_missed(fit: Fit, subject: str) -> list[str]:
    """A plan starts from the model's state, which autocorrelated errors let stand apart from the data."""
    study = fit.unknowns.study
    levels = [
        observation.observed()
        for observation in study.path_observations
        if observation.is_autocorrelated and not study.model.transitions_in(observation.measures)
    ]
    if not levels:
        return []
    thetas = fit.thetas[:: max(1, len(fit.thetas) // 100)]
    means = solve_paths(fit.unknowns, thetas, fit.unknowns.model_draws(thetas), levels, np.zeros(1)).means
    doubts = []
    for level in levels:
        last = np.flatnonzero(level.is_complete)[-1]
        fitted, seen = np.median(means[level.name][:, last]), level.values[last]
        tolerance = 0.1 * abs(seen)
        if level.is_discrete:
            tolerance += 2 * np.sqrt(abs(seen))
        if abs(fitted - seen) > tolerance:
            doubts.append(
                f"The {subject} starts from the model's level of {level.name!r}, {figure(fitted)}, but the last row "
                f"has {exact(seen)}. Allow for that gap in its peak and in any limit, or let a rate vary to close it."
            )
    return doubts
