"""The plan, the baseline and the user's schedules on paths of the Markov chain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from estimation.projection.plan_outcomes import OutcomeMeasurer, has_outcomes
from estimation.results.scenarios import outcomes_table
from estimation.results.summaries.plan import StochasticOutcome, StochasticSummary
from simulators.bands import spread
from simulators.control import Plan
from simulators.control.comparison import measures
from simulators.control.coupled_evaluation import CoupledEvaluator
from simulators.control.markov_evaluation import affordable_method, evaluate_on_markov_chain
from simulators.inputs import Draws
from simulators.outcomes.over_draws import Chance
from simulators.schedules import Schedule


def on_markov_chain(
    plan: Plan, schedules: Mapping[str, Schedule], draws: Draws, runs: int, chance: Chance, as_fitted: bool = False
) -> tuple[StochasticSummary, dict[str, pd.DataFrame]]:
    """With ``as_fitted``, the paths are made in the way that a stochastic fit's plan is judged."""
    problem, run_draws = plan.problem, draws.take(np.arange(runs) % len(draws))
    if as_fitted:
        method = "hybrid" if chance.step is None else "binomial"
        play = partial(CoupledEvaluator(problem, run_draws, chance.step, chance.seed).evaluate)
    else:
        method = affordable_method(plan.baseline_outcomes, runs)
        play = partial(evaluate_on_markov_chain, problem, draws=draws, runs=runs, seed=chance.seed, method=method)
    users = [name for name in schedules if name.startswith("own")]
    played = {name: schedules[name] for name in ("baseline", "plan", *users)}
    outcomes, rows = {}, []
    for name, schedule in played.items():
        simulated = play(schedule)
        outcomes[name] = StochasticOutcome(
            objective=simulated.objective.mean(), chance_limit_broken=simulated.chances_broken()
        )
        for (measure, of), values in measures(simulated, problem).items():
            rows.append({"scenario": name, "measure": measure, "of": of, **spread(values)})
    tables = {"stochastic": pd.DataFrame(rows)}
    if has_outcomes(problem):
        measurer = OutcomeMeasurer(problem, run_draws, chance)
        results = measurer.summarise(measurer.measure(played))
        tables["stochastic_outcomes"] = outcomes_table(results)
        for name, result in results.items():
            outcomes[name] = replace(outcomes[name], outcomes=result.outcomes, difference=result.difference)
    return StochasticSummary(runs=runs, method=method, outcomes=outcomes), tables
