"""Scenarios as results: over a fit's draws from the end of its data, or from a model's own start."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimation.parameters.priors import Prior
from estimation.projection.assumptions import (
    assumptions_of,
    changes_to_the_fit,
    descriptions_of,
    uncounted_states,
    unseen_outcomes,
)
from estimation.projection.binomial_steps import fitted_step
from estimation.projection.fits import Fit
from estimation.projection.forecasts import has_forecast, usual_horizon
from estimation.projection.planning import start_doubts
from estimation.reading.times import Clock
from estimation.results import scenarios as summaries
from estimation.results.results import TypedResults
from estimation.results.summaries.common import Spread, versions
from estimation.results.summaries.scenarios import ProjectedOutcomes, ScenarioComparison, ScenariosSummary, plan_label
from estimation.results.tables import with_dates
from estimation.study.decisions import horizon_after, stated_horizon
from estimation.study.scenario_file import ScenarioFile
from simulators.bands import spread
from simulators.errors import InputError, Problems
from simulators.inputs import Draws
from simulators.language.decision_checks import with_decision_checked
from simulators.language.decision_parts import BASELINE, Scenario
from simulators.language.expressions import parse_constraints
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import is_number
from simulators.outcomes.cost_effectiveness import ON_FRONTIER
from simulators.outcomes.over_draws import Chance, outcomes_over_draws
from simulators.scenarios.appraisal import EconomicAppraisal
from simulators.scenarios.playing import Played, Player
from simulators.scenarios.timeline import Horizon
from simulators.schedules import Schedule

_DEFAULT_DRAWS = 2000
_PROJECTED_DRAWS = 1000
_MOST_DRAWS = 20_000
_MOST_KNOTS = 1000


@dataclass(frozen=True)
class ScenarioOptions:
    """The arguments of :func:`epicalib.compare_scenarios`. ``plan`` is the fit's optimal plan, if it has one."""

    seed: int
    horizon: float | None = None
    draws: int | None = None
    limits: Sequence[str] = ()
    plan: Schedule | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None and not (is_number(self.horizon) and self.horizon > 0):
            raise InputError.at(
                "horizon", f"{self.horizon!r} is not a positive number.", "Give a length in model time."
            )
        if self.draws is not None and not (isinstance(self.draws, int | np.integer) and 1 <= self.draws <= _MOST_DRAWS):
            raise InputError.at(
                "draws", f"{self.draws!r} is not from 1 to {_MOST_DRAWS:,}.", "Give a number within that."
            )


def scenarios_over_fit(fit: Fit, file: ScenarioFile, options: ScenarioOptions) -> TypedResults[ScenariosSummary]:
    """The ``file`` has the fit's model. Each scenario meets the same draws, and the same future of any varying rate."""
    study = fit.unknowns.study
    if file.start is not None and np.datetime64(file.start) != study.clock.origin:
        raise InputError.at("start", "a fit's dates are those of its study.", "Remove 'start' from the scenarios file.")
    horizon = horizon_after(study, _length(file.model, options.horizon))
    if any(horizon.length / length > _MOST_KNOTS for length in study.step_lengths.values()):
        raise InputError.at("horizon", "this is too far beyond the data for a random walk.", "Give a shorter one.")
    count = options.draws or _useful_draws(fit, _DEFAULT_DRAWS, has_priors=bool(file.priors))
    draws = fit.draws(count, horizon.end, options.seed, from_end=True)
    results = _compare(file, horizon, draws, _chance(fit, options.seed), options, fit)
    warnings = [
        *fit.warnings,
        *fit.beyond_the_data(horizon.end),
        *start_doubts(fit, "projection"),
        *changes_to_the_fit(file, fit),
    ]
    summary = replace(results.summary, warnings=tuple(dict.fromkeys([*warnings, *results.summary.warnings])))
    return replace(results, summary=summary)


def scenarios_of_model(file: ScenarioFile, options: ScenarioOptions) -> TypedResults[ScenariosSummary]:
    """Play from t = 0, on the ODE. Without priors there is one draw."""
    horizon = Horizon(0.0, _length(file.model, options.horizon), file.model.time_unit, file.start)
    count = (options.draws or _DEFAULT_DRAWS) if file.priors else 1
    return _compare(file, horizon, Draws(count=count), None, options, None)


def projected_outcomes(fit: Fit, length: float | None, seed: int) -> ProjectedOutcomes | None:
    """Return the outcomes over so long after the data, by default a forecast's horizon, if nothing is changed."""
    study = fit.unknowns.study
    if not study.model.decision.outcomes:
        return None
    if length is None:
        length = float(f"{usual_horizon(study):.3g}") if has_forecast(study) else _length(study.model, None)
    model, end = study.model.with_values(fit.changes), study.end + length
    draws = fit.draws(_useful_draws(fit, _PROJECTED_DRAWS), end, seed, from_end=True)
    outcomes = outcomes_over_draws(model, study.end, end, draws, _chance(fit, seed)).values
    values = {name: Spread.from_dict(spread(column)) for name, column in outcomes.items()}
    return ProjectedOutcomes(horizon=length, values=values, described=summaries.described_outcomes(model))


def _length(model: Model, given: float | None) -> float:
    length = given or stated_horizon(model)
    if not length:
        remedy = "Give `horizon`, or add horizon = 90 under [scenarios]."
        raise InputError.at("horizon", "nothing says how far to play the scenarios.", remedy)
    return float(length)


def _useful_draws(fit: Fit, most: int, has_priors: bool = False) -> int:
    """A draw of the fit is worth taking twice only if it has another future each time."""
    study = fit.unknowns.study
    has_futures = has_priors or study.process.is_stochastic or bool(study.step_lengths.keys() - fit.changes.keys())
    return most if has_futures else min(most, len(fit.thetas))


def _chance(fit: Fit, seed: int) -> Chance | None:
    study = fit.unknowns.study
    return Chance(seed, fitted_step(study)) if study.process.is_stochastic else None


def _with_priors(draws: Draws, model: Model, priors: Mapping[str, Prior], seed: int) -> Draws:
    """Each prior gives one value from each of as many equal slices as there are draws, in an order of its own."""
    count, drawn = len(draws), dict[str, np.ndarray]()
    for name in sorted(priors, key=lambda name: -len(model.strata.elements(name))):  # an element after its array
        rng = np.random.default_rng([seed, 5, zlib.crc32(name.encode())])
        shares = (rng.permutation(count) + rng.uniform(1e-9, 1 - 1e-9, count)) / count
        drawn |= dict.fromkeys(model.strata.elements(name), priors[name].distribution.ppf(shares))
    return replace(draws, values={**draws.values, **drawn})


def _with_limits(model: Model, texts: Sequence[str]) -> Model:
    scenarios, problems = model.decision.scenarios, Problems()
    added = [limit for text in texts for limit in parse_constraints(text, "limits")]
    decision = replace(model.decision, scenarios=replace(scenarios, limits=(*scenarios.limits, *added)))
    model = with_decision_checked(replace(model, decision=decision), problems)
    if not scenarios.named.keys() - {BASELINE}:
        remedy = "Add one, as in [scenarios.closure] with changes = [{ set = { u = 0.4 } }], or give a file of them."
        problems.add(model.file, "there are no scenarios to compare.", remedy)
    if not model.decision.outcomes:
        problems.add(
            model.file, "there are no outcomes to compare.", 'Add [outcomes], with entries like cases = "infection".'
        )
    problems.raise_if_any()
    return model


def _compare(
    file: ScenarioFile, horizon: Horizon, draws: Draws, chance: Chance | None, options: ScenarioOptions, fit: Fit | None
) -> TypedResults[ScenariosSummary]:
    model = _with_limits(file.model, options.limits)
    draws = _with_priors(draws, model, file.priors, options.seed)
    player = Player(model, horizon, draws, chance, options.plan)
    played, appraisal = player.scenarios(), None
    if model.decision.economics is not None:
        expected = None if chance is None else _outcomes(Player(model, horizon, draws).scenarios())
        appraisal = EconomicAppraisal(model.decision.economics, _outcomes(played), expected)
    named = {BASELINE: Scenario(), **model.decision.scenarios.named}
    results = {
        name: summaries.scenario_result(named[name], played[name], played[BASELINE], appraisal) for name in named
    }
    results = summaries.with_chances_lowest(results, played)
    unseen = {} if fit is None else unseen_outcomes(model, fit)
    comparison = ScenarioComparison(
        name=file.name or (model.name if fit is None else fit.unknowns.study.name),
        description=file.description,
        horizon=float(f"{horizon.length:.12g}"),
        start=horizon.start,
        period=horizon.text.partition(" (")[0],
        start_date=None if horizon.origin is None else str(horizon.origin),
        time_unit=model.time_unit,
        draws=len(draws),
        source=None if fit is None else fit.source,
        is_stochastic=chance is not None,
        outcomes=summaries.described_outcomes(model),
        descriptions=descriptions_of(model, draws, [name for names in unseen.values() for name in names]),
        assumptions=assumptions_of(model, file.priors, draws),
        unseen=unseen,
        ceilings={name: tuple(sorted(set(limits))) for name, limits in player.ceilings().items()},
    )
    tables, frontier = {}, []
    if appraisal is not None:
        results = summaries.with_standings(results, played, appraisal)
        comparison = replace(comparison, economics=summaries.economics_summary(appraisal, player, horizon))
        frontier = [name for name, result in results.items() if result.standing == ON_FRONTIER]
        frontier.sort(key=lambda name: results[name].outcomes[appraisal.economics.cost].mean)
        tables["scenario_plane"] = summaries.plane_table(played, appraisal)
        tables["scenario_acceptability"] = appraisal.acceptability()
    shown, shown_results = dict(played), dict(results)
    warnings = [*model.warnings, *player.timeline.warnings, *player.idle_changes(), *uncounted_states(model)]
    if options.plan is not None:
        plan = player.plan()
        comparison = replace(comparison, plan=summaries.scenario_result(Scenario(), plan, played[BASELINE], appraisal))
        assert comparison.plan is not None
        label = plan_label(results)
        shown[label], shown_results[label] = plan, comparison.plan
        if options.plan.times[-1] < horizon.end - 1e-6:
            warnings.append(
                "The optimal plan ends before the horizon. From then on its controls are at their baselines."
            )
    summary = ScenariosSummary(
        warnings=tuple(dict.fromkeys([*warnings, *_path_warnings(shown)])),
        scenarios=results,
        frontier=tuple(frontier),
        comparison=comparison,
        converged=fit is None or fit.converged,
        seed=options.seed,
        versions=versions(),
    )
    tables["scenarios"] = summaries.outcomes_table(shown_results)
    tables["scenario_courses"] = _dated(summaries.courses_table(shown), horizon)
    tables["scenario_draws"] = summaries.draws_table(shown)
    return TypedResults(summary.as_written(), tables, model=model)


def _outcomes(played: Mapping[str, Played]) -> dict[str, Mapping[str, np.ndarray]]:
    return {name: each.outcomes for name, each in played.items()}


def _path_warnings(played: Mapping[str, Played]) -> list[str]:
    """What the baseline has too is said once."""
    common = played[BASELINE].warnings
    further_warnings = [
        f"Under {name!r}: {text}" for name, each in played.items() for text in each.warnings if text not in common
    ]
    return [*common, *further_warnings]


def _dated(table: pd.DataFrame, horizon: Horizon) -> pd.DataFrame:
    origin = None if horizon.origin is None else np.datetime64(horizon.origin)
    return with_dates(table, Clock(origin, DAYS_PER_UNIT[horizon.time_unit]))
