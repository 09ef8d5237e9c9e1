"""What a run adds to its fit: the outcomes over its forecast, and the study's scenarios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from estimation.projection.fits import Fit, load_fit
from estimation.projection.forecasts import has_forecast, usual_horizon
from estimation.projection.scenarios import ScenarioOptions, projected_outcomes, scenarios_over_fit
from estimation.results.results import TypedResults
from estimation.results.summaries.fit import FitSummary
from estimation.study.decisions import stated_horizon
from estimation.study.scenario_file import ScenarioFile
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.language.decision_parts import BASELINE
from simulators.language.model import Model
from simulators.schedules import Schedule

NO_SCENARIOS = "The scenarios were not played, since they would rest on a fit that did not converge."


def with_outcomes(
    results: TypedResults[FitSummary], say: Callable[[str], None] | None = None
) -> TypedResults[FitSummary]:
    """A fit is worth keeping even if these cannot be had, so a failure here is a warning."""
    assert results.study is not None
    summary, study = results.summary, results.study
    has_scenarios = bool(study.model.decision.scenarios.named.keys() - {BASELINE})
    has_projection = bool(study.model.decision.outcomes) and "forecast" in results.tables
    if not (has_scenarios or has_projection):
        return results
    if not summary.fit_converged:
        return replace(results, summary=_warned(summary, NO_SCENARIOS))
    try:
        fit = load_fit(results)
        if has_projection:
            summary = replace(summary, outcomes=projected_outcomes(fit, None, summary.seed))
        if has_scenarios:
            if say is not None:
                say("Playing the scenarios")
            return _with_scenarios(replace(results, summary=summary), fit)
    except InputError as error:
        summary = _failed(summary, error)
    return replace(results, summary=summary.as_written())


def with_scenarios_replayed(results: TypedResults[FitSummary]) -> TypedResults[FitSummary]:
    """Play a run's scenarios again beside its new plan, with any values that were set for that plan."""
    summary = results.summary
    if summary.scenarios is None or summary.control is None:
        return results
    try:
        return _with_scenarios(results, load_fit(results, summary.control.changes))
    except InputError as error:
        summary = replace(summary, scenarios=None, frontier=None, comparison=None)
        return replace(results, summary=_failed(summary, error))


def _with_scenarios(results: TypedResults[FitSummary], fit: Fit) -> TypedResults[FitSummary]:
    study = fit.unknowns.study
    model = study.model.with_values(fit.changes)
    options = ScenarioOptions(results.summary.seed, _horizon(study), plan=plan_of(results, model))
    played = scenarios_over_fit(replace(fit, warnings=()), ScenarioFile(model), options)
    tables = {**results.tables, **{name: table for name, table in played.tables.items() if name != "scenario_draws"}}
    summary = replace(
        _warned(results.summary, *played.summary.warnings),
        scenarios=played.summary.scenarios,
        frontier=played.summary.frontier,
        comparison=played.summary.comparison,
        tables=tuple(tables),
    )
    return replace(results, summary=summary.as_written(), tables=tables)


def _failed(summary: FitSummary, error: InputError) -> FitSummary:
    return _warned(summary, f"The outcomes and scenarios could not be worked out: {' '.join(str(error).split())}")


def plan_of(results: TypedResults[FitSummary], model: Model) -> Schedule | None:
    """Return the run's optimal plan, if it has one that converged."""
    control, table = results.summary.control, results.tables.get("plan")
    if control is None or table is None or not control.converged:
        return None
    controls = {name: table[name].to_numpy(float) for name in model.controls if name in table}
    return Schedule(table["time"].to_numpy(float), controls) if controls else None


def _horizon(study: Study) -> float | None:
    return stated_horizon(study.model) or (usual_horizon(study) if has_forecast(study) else None)


def _warned(summary: FitSummary, *warnings: str) -> FitSummary:
    return replace(summary, warnings=tuple(dict.fromkeys([*summary.warnings, *warnings])))
