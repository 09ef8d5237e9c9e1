"""The job of planning: from a fit or a model to a plan, and to its folder."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from estimation.projection.fits import Fit, load_fit
from estimation.projection.planning import NO_PLAN, PlanOptions, plan_over_fit, plan_without_fit
from estimation.projection.within_fit import with_scenarios_replayed
from estimation.public_results import Results, public_results
from estimation.results.folder import check_destination
from estimation.results.results import ResultsSource, TypedResults, read_results
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.plan import PlanSummary
from estimation.results.summaries.study import AssumedValue
from simulators.errors import InputError
from simulators.file_systems import is_within
from simulators.language.model_file import ModelSource, load_model
from simulators.schedules import Schedules
from simulators.seeds import chosen_seed

# Those that a plan may lack, so that an earlier plan's would be left beside it.
_OPTIONAL_TABLES = (
    "acceptability", "allocation", "alternatives", "information", "plan_outcomes", "rule", "rule_controls",
    "rule_outcomes", "stochastic", "stochastic_outcomes", "strategies",
)  # fmt: skip


def plan_from_fit(
    fit: Fit | ResultsSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    hold: float | None = None,
    after: float | None = None,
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
    review: float | None = None,
) -> Results:
    """Plan over a fit's draws. What is left out comes from the study. See :func:`epicalib.plan_over_draws`.

    Parameters
    ----------
    fit
        A fit, the results of a run, or their folder.
    limits
        Further constraints, such as ``"H <= 400"``.
    own
        A schedule to score against the plan: a :class:`epicalib.Schedule`, a DataFrame or a file. Or several, in a
        list or in a dictionary by name. One has the key ``own`` in the results, and each of several ``own:NAME``.
    runs
        How many paths of the Markov chain to play the plan, the baseline and ``own`` on.
    draws
        How many to optimise on, and as many again to report on. By default 2,000, or fewer of a large model.
    force
        Plan even from a fit that did not converge.
    values
        Numbers that hold from the plan's start, in the place of fitted or assumed ones.
    review
        Also find a rule that sets the controls this often, from what the study's series will have shown by then.

    Returns
    -------
    Results
        Its ``summary`` has the plan's figures, and its table ``plan`` the schedule.
    """
    place = str(fit) if isinstance(fit, str | os.PathLike) else "the fit"
    fit = replace(fit, changes={**fit.changes, **(values or {})}) if isinstance(fit, Fit) else load_fit(fit, values)
    seed = chosen_seed(fit.unknowns.study.seed if seed is None else seed)
    if not (fit.converged or force):
        remedy = "See the warnings in its report, and fit again. Or add `force=True`, and do not rely on the plan."
        raise InputError.at(place, "this fit did not converge, so no plan is made from it.", remedy)
    options = PlanOptions(
        horizon=horizon,
        only=only,
        hold=hold,
        after=after,
        limits=limits,
        strategies=strategies,
        user_schedules=own,
        runs=runs,
        risk=risk,
        chance=chance,
        draws=draws,
        review=review,
    )
    return public_results(plan_over_fit(fit, options, seed))


def plan_at_values(
    model: ModelSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    hold: float | None = None,
    after: float | None = None,
    method: str = "auto",
    limits: Sequence[str] = (),
    strategies: bool = False,
    own: Schedules | None = None,
    runs: int = 0,
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
) -> Results:
    """Plan with no fit. The arguments are those of :func:`plan_from_fit` and :func:`epicalib.optimal_plan`.

    Returns
    -------
    Results
        Its ``summary`` has the plan's figures, and its table ``plan`` the schedule.
    """
    options = PlanOptions(
        horizon=horizon,
        only=only,
        hold=hold,
        after=after,
        limits=limits,
        strategies=strategies,
        user_schedules=own,
        runs=runs,
    )
    return public_results(plan_without_fit(load_model(model).with_values(values), options, method, seed))


def write_plan(plan: Results, output: str | os.PathLike[str], fit: ResultsSource | None = None) -> None:
    """Write a plan's tables, plots and report.

    Parameters
    ----------
    plan
        From :func:`epicalib.plan_from_fit` or :func:`epicalib.plan_at_values`.
    output
        The folder. It may hold earlier results, and nothing else.
    fit
        The results that the plan was made from, or their folder. With them the report covers the fit too.
    """
    from estimation.report.folders import write_partial_folder  # matplotlib is slow to import

    planned = plan.typed().of_kind(PlanSummary)
    if planned is None or "plan" not in planned.tables:
        raise InputError.at("plan", "these results are not a plan.", "Give those of plan_from_fit or plan_at_values.")
    if fit is None:
        check_plan_destination(Path(output), None)
        write_partial_folder(planned, Path(output))
        return
    fitted = read_results(fit).as_fit()
    if planned.summary.control.source is None:
        raise InputError.at("fit", "this plan was made at given values, and not from a fit.", "Leave it out.")
    check_plan_destination(Path(output), fitted.folder)
    write_partial_folder(planned, Path(output), _with_plan(fitted, planned))


def check_plan_destination(output: Path, fit: Path | None) -> None:
    if fit is not None and is_within(fit, output):
        cause = "this holds the fit, which the plan would replace."
        raise InputError.at(str(output), cause, "Give `output` another folder.")
    check_destination(output)


def _with_plan(fitted: TypedResults[FitSummary], plan: TypedResults[PlanSummary]) -> TypedResults[FitSummary]:
    """Return a run's results with this plan in the place of any that it had."""
    summary, control = fitted.summary, plan.summary.within_fit()
    outdated = {NO_PLAN}
    if summary.control is not None:
        outdated.update(summary.control.warnings or ())
    warnings = [warning for warning in summary.warnings if warning not in outdated]
    assumed = dict(summary.study.assumed)
    for name, value in (control.changes or {}).items():
        assumed[name] = AssumedValue(value=value, description="set for the plan")
    summary = replace(
        summary,
        control=control,
        converged=control.converged,
        warnings=tuple(dict.fromkeys([*warnings, *plan.summary.warnings])),
        study=replace(summary.study, assumed=assumed),
    )
    tables = {name: table for name, table in fitted.tables.items() if name not in _OPTIONAL_TABLES}
    return with_scenarios_replayed(replace(fitted, summary=summary, tables={**tables, **plan.tables}))
