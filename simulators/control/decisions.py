"""Choosing among strategies under uncertainty: the chance that each is best, and what more knowledge is worth."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its parts load at first use
from numpy.typing import NDArray

from simulators.bands import spread, standard_error
from simulators.control.aims import Aims
from simulators.control.outcomes import Increments, Outcomes
from simulators.control.planning import Plan
from simulators.control.strategies import Strategies, indifference, rank_by_cost, strategy_name, strategy_row
from simulators.inputs import Draws
from simulators.language.strata.totals import without_stages

WILLINGNESS = np.append(0.0, 10 ** np.linspace(-2, 2, 41))

_FOLDS = 10
_LEAST_DRAWS = 50
_SPLINE_KNOTS = np.array([0, 0, 0, 0, 0.1, 0.3, 0.5, 0.7, 0.9, 1, 1, 1, 1])


class Decision:
    """Each strategy keeps its own optimal schedule. Only those that converged and meet the limits can be chosen.

    A net benefit is the burden averted, times the willingness to pay for a unit of it, less the extra cost. At a
    willingness of 1 it is the gain in the objective.

    Where the plans' outcomes are paths of the Markov chain, ``expected`` has the ODE's. Knowing a draw tells those, and
    not the luck that follows, so the value of information chooses by them.
    """

    def __init__(
        self,
        plans: Mapping[tuple[str, ...], Plan],
        aims: Aims,
        draws: Draws,
        expected: Mapping[tuple[str, ...], Outcomes] | None = None,
    ) -> None:
        self.plans, self.draws, self.problem = plans, draws, plans[()].problem
        baseline, sign = plans[()].outcomes, self.problem.sign
        self.increments = {free: Increments.of(plan.outcomes, baseline, sign) for free, plan in plans.items()}
        self._foreseen = self.increments
        if expected is not None:
            self._foreseen = {free: Increments.of(outcomes, expected[()], sign) for free, outcomes in expected.items()}
        self.eligible = [free for free, plan in plans.items() if plan.converged]
        self.indifference = indifference(baseline)
        chances = dict(zip(self.eligible, self.chances_best(1.0), strict=True))
        rows = []
        for free, plan in plans.items():
            row = strategy_row(plan, baseline, feasible=plan.converged or not aims.broken(plan.outcomes, 0.0))
            row["chance_best"] = chances.get(free)
            row["risk_value"] = sign * aims.risk.value(sign * plan.outcomes.objective)
            increments = self.increments[free]
            for key, values in (("burden_averted", increments.burden_averted), ("cost", increments.cost)):
                interval = spread(values)
                row[f"{key}_lower"], row[f"{key}_upper"] = interval["lower"], interval["upper"]
            rows.append(row)
        rank_by_cost([row for row in rows if row["converged"]], self.indifference)
        self.strategies = Strategies(
            plans, sorted(rows, key=lambda row: (not row["feasible"], sign * row["risk_value"]))
        )

    @property
    def converged(self) -> bool:
        return self.strategies.converged

    @property
    def warnings(self) -> list[str]:
        return self.strategies.warnings

    def benefits(self, willingness: float) -> NDArray:
        """Return [draw, strategy that can be chosen]."""
        return self._net_benefits(self.increments, willingness)

    def chances_best(self, willingness: float) -> NDArray:
        """A tie goes to the strategy with fewer controls."""
        if not self.eligible:
            return np.empty(0)
        benefits = self.benefits(willingness)
        best = (benefits >= benefits.max(axis=1, keepdims=True) - self.indifference).argmax(axis=1)
        return np.bincount(best, minlength=len(self.eligible)) / len(best)

    def information(self) -> dict[str, Any]:
        """Return the expected value of perfect information: of all, and of each input alone, largest first."""
        if not self.eligible:
            return {"evpi": None, "evpi_se": None, "evppi": {}}
        benefits = self.benefits(1.0)
        whole = self._perfect_information(1.0)
        inputs = self._inputs() if len(benefits) >= _LEAST_DRAWS else {}
        parts = {name: partial_information(benefits, values) for name, values in inputs.items()}
        ranked = sorted(parts.items(), key=lambda pair: -pair[1]["value"])
        return {"evpi": whole["value"], "evpi_se": whole["se"], "evppi": dict(ranked)}

    def to_dict(self) -> dict[str, Any]:
        return {"strategies": self.strategies.rows, **self.information()}

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"strategies": self.strategies.table()}
        if self.eligible:
            tables |= {"acceptability": self._acceptability_table(), "information": self._information_table()}
        return tables

    def _net_benefits(self, increments: Mapping[tuple[str, ...], Increments], willingness: float) -> NDArray:
        columns = [willingness * increments[free].burden_averted - increments[free].cost for free in self.eligible]
        return np.reshape(columns, (len(self.eligible), len(increments[()].cost))).T

    def _perfect_information(self, willingness: float) -> dict[str, float]:
        return perfect_information(self.benefits(willingness), self._net_benefits(self._foreseen, willingness))

    def _acceptability_table(self) -> pd.DataFrame:
        rows = []
        for willingness in WILLINGNESS:
            evpi = self._perfect_information(willingness)["value"]
            for free, chance in zip(self.eligible, self.chances_best(willingness), strict=True):
                strategy = strategy_name(free)
                rows.append({"willingness": willingness, "strategy": strategy, "chance_best": chance, "evpi": evpi})
        return pd.DataFrame(rows)

    def _information_table(self) -> pd.DataFrame:
        information = self.information()
        rows = [{"parameter": "everything", "value": information["evpi"], "se": information["evpi_se"]}]
        rows += [{"parameter": name, **evppi} for name, evppi in information["evppi"].items()]
        return pd.DataFrame(rows)

    def _inputs(self) -> dict[str, NDArray]:
        """A state is its value at the plan's start. A walk counts twice: where it stands, and where it will go."""
        inputs = without_stages(self.problem.model.strata, self.draws.values)
        span = np.linspace(self.problem.start, self.problem.end, 20)
        for name, curve in self.draws.curves.items():
            if curve.values.ndim == 2:
                path = np.log(curve.at(span)) if curve.log else curve.at(span)
                inputs |= {name: path[:, 0], f"future of {name}": (path - path[:, :1]).mean(axis=1)}
        return {name: values for name, values in inputs.items() if np.ptp(values) > 1e-9 * np.abs(values).max()}


def perfect_information(benefits: NDArray, foreseen: NDArray | None = None) -> dict[str, float]:
    """Choose in each draw by the ``foreseen`` benefits, by default the ``benefits`` themselves."""
    return _gain(benefits, (benefits if foreseen is None else foreseen).argmax(axis=1))


def partial_information(benefits: NDArray, values: NDArray) -> dict[str, float]:
    """Regress each strategy's benefit on one input (Strong, Oakley and Brennan 2014), and choose by that.

    Each draw's choice comes from a fit to other draws, so noise cannot pass for information.
    """
    shares = (scipy.stats.rankdata(values) - 0.5) / len(values)
    design = scipy.interpolate.BSpline.design_matrix(shares, _SPLINE_KNOTS, 3).toarray()
    gains, folds = benefits - benefits[:, [benefits.mean(axis=0).argmax()]], np.arange(len(values)) % _FOLDS
    choices = np.empty(len(values), dtype=int)
    for fold in range(_FOLDS):
        fitted = np.linalg.lstsq(design[folds != fold], gains[folds != fold])[0]
        choices[folds == fold] = (design[folds == fold] @ fitted).argmax(axis=1)
    return _gain(benefits, choices)


def _gain(benefits: NDArray, choices: NDArray) -> dict[str, float]:
    gains = benefits[np.arange(len(benefits)), choices] - benefits[:, benefits.mean(axis=0).argmax()]
    return {"value": max(float(gains.mean()), 0.0), "se": standard_error(gains)}
