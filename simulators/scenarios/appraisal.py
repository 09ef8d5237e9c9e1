"""Choosing among scenarios under uncertainty: net benefit, acceptability, and the value of information."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray

from simulators.control.decisions import partial_information, perfect_information
from simulators.inputs import Draws
from simulators.language.decision_parts import BASELINE, Economics
from simulators.language.expressions import evaluate
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.outcomes.cost_effectiveness import health_of
from simulators.outcomes.measures import discount_rate, in_rates, inputs_at
from simulators.scenarios.timeline import Horizon

type OutcomesByScenario = Mapping[str, Mapping[str, NDArray]]

_THRESHOLD_MULTIPLES = np.arange(61) / 20
_LEAST_DRAWS = 50  # for a regression on one input


class EconomicAppraisal:
    """Where the ``outcomes`` are paths of the Markov chain, ``expected`` has the ODE's.

    Knowing a draw tells those, and not the luck that follows, so the value of information chooses by them.
    """

    def __init__(
        self, economics: Economics, outcomes: OutcomesByScenario, expected: OutcomesByScenario | None = None
    ) -> None:
        self.economics, self._outcomes, self._expected = economics, outcomes, expected or outcomes

    def increments(self, outcomes: Mapping[str, NDArray]) -> tuple[NDArray, NDArray]:
        """Return each draw's extra cost and extra health, against the baseline."""
        return _increments(outcomes, self._outcomes[BASELINE], self.economics)

    def net_benefit(self, outcomes: Mapping[str, NDArray]) -> NDArray:
        cost, health = self.increments(outcomes)
        return self.economics.threshold * health - cost

    def best(self) -> str:
        """Return the scenario with the highest mean net benefit. A tie goes to the earlier, here and below."""
        return list(self._outcomes)[self._benefits(self._outcomes, self.economics.threshold).mean(axis=0).argmax()]

    def chances_best(self, threshold: float) -> dict[str, float]:
        best = self._benefits(self._outcomes, threshold).argmax(axis=1)
        return dict(zip(self._outcomes, np.bincount(best, minlength=len(self._outcomes)) / len(best), strict=True))

    def perfect_information(self, threshold: float) -> dict[str, float]:
        """Return the EVPI and its standard error."""
        return perfect_information(self._benefits(self._outcomes, threshold), self._benefits(self._expected, threshold))

    def partial_information(self, inputs: Mapping[str, NDArray]) -> dict[str, dict[str, float]]:
        """Return the value of knowing each input alone, largest first."""
        benefits = self._benefits(self._outcomes, self.economics.threshold)
        if len(benefits) < _LEAST_DRAWS or not self.perfect_information(self.economics.threshold)["value"]:
            return {}
        parts = {name: partial_information(benefits, values) for name, values in inputs.items()}
        return dict(sorted(parts.items(), key=lambda pair: -pair[1]["value"]))

    def acceptability(self) -> pd.DataFrame:
        rows = []
        for threshold in self.economics.threshold * _THRESHOLD_MULTIPLES:
            evpi = self.perfect_information(threshold)["value"]
            for name, chance in self.chances_best(threshold).items():
                rows.append({"threshold": threshold, "scenario": name, "chance_best": chance, "evpi": evpi})
        return pd.DataFrame(rows)

    def _benefits(self, outcomes: OutcomesByScenario, threshold: float) -> NDArray:
        """Return net benefits as [draw, scenario]."""
        increments = [_increments(of_scenario, outcomes[BASELINE], self.economics) for of_scenario in outcomes.values()]
        return np.column_stack([threshold * health - cost for cost, health in increments])


def _increments(
    outcomes: Mapping[str, NDArray], baseline: Mapping[str, NDArray], economics: Economics
) -> tuple[NDArray, NDArray]:
    cost = outcomes[economics.cost] - baseline[economics.cost]
    return cost, health_of(outcomes, economics) - health_of(baseline, economics)


def uncertain_inputs(model: Model, draws: Draws, horizon: Horizon) -> dict[str, NDArray]:
    """Return the parameters that differ between draws. One that varies over time stands at the horizon's start."""
    at_start = {name: np.ravel(value) for name, value in draws.at(np.array([horizon.start])).items()}
    return {
        name: values
        for name, values in at_start.items()
        if name not in model.states and np.ptp(values) > 1e-9 * np.abs(values).max()
    }


def cohort_size(economics: Economics, model: Model, draws: Draws, horizon: Horizon) -> float:
    """Return how many people the model follows. Its initial states must be inputs."""
    expr = sp.Add(*map(sp.Symbol, model.states))
    if economics.cohort is not None:
        expr = in_rates(model.expand(model.strata.resolved(economics.cohort).expr), model)
    return _mean_at_start(expr, model, draws, horizon)


def people_affected(economics: Economics, model: Model, draws: Draws, horizon: Horizon) -> float | None:
    """Add up each year's people. Those of later years are discounted as the cost is."""
    if economics.people is None:
        return None
    rate = _mean_at_start(discount_rate(model.decision.outcomes[economics.cost], model), model, draws, horizon)
    a_year, years = rate * DAYS_PER_UNIT["year"] / DAYS_PER_UNIT[model.time_unit], economics.years or 1
    return economics.people * (years if a_year == 0 else float(np.expm1(-a_year * years) / np.expm1(-a_year)))


def _mean_at_start(expr: sp.Expr, model: Model, draws: Draws, horizon: Horizon) -> float:
    return float(np.mean(evaluate(expr, inputs_at(expr, model, draws, np.array([horizon.start])))))
