"""A plan that is reviewed: the rule for a fit, and the rule as results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.projection.binomial_steps import fitted_step
from estimation.projection.figure_words import figure_in_words, first_day
from estimation.projection.fits import Fit
from estimation.projection.review_dates import near_miss_warnings, times_by_rows
from estimation.projection.surveillance import SeriesToWatch, StudySurveillance
from estimation.reading.times import Clock
from estimation.results.scenarios import paired_difference
from estimation.results.summaries.adaptive import AdaptiveSummary
from estimation.results.tables import with_dates
from simulators.bands import band_table, spread
from simulators.control.adaptive.periods import review_times
from simulators.control.adaptive.review import ReviewedPlan, reviewed
from simulators.control.adaptive.rule import VALUE, Signal
from simulators.control.adaptive.surveillance import Futures
from simulators.control.appraisal import Appraisal
from simulators.control.comparison import change_table
from simulators.control.planning_on_chain import chain_seeds
from simulators.control.problem import ControlProblem
from simulators.errors import listed
from simulators.inputs import Draws
from simulators.outcomes.over_draws import Chance

_LEAST_DRAWS = 200  # where fewer are asked for, since a rule has more values to fit than a plan has


@dataclass(frozen=True)
class Reviews:
    """Making one checks the request, before any plan is searched for."""

    fit: Fit
    problem: ControlProblem
    watched: SeriesToWatch

    @classmethod
    def every(cls, period: float, fit: Fit, problem: ControlProblem) -> Reviews:
        study = fit.unknowns.study
        held = reviewed(problem, period)
        held = replace(held, changes_at=times_by_rows(period, study, held.end))
        return cls(fit, held, SeriesToWatch(study, review_times(held)))

    @property
    def warnings(self) -> list[str]:
        all_series = [coming.rows for coming in self.watched.coming]
        warnings = near_miss_warnings(self.problem, self.fit.unknowns.study)
        if single := [rows.name for rows in all_series if len(rows.observed().times) == 1]:
            warnings.append(
                f"There is only one row of {listed(single)}, yet the rule counts on a new one in every period. If "
                "they will come less often, give the series a longer 'period'."
            )
        return warnings

    def best_rule(
        self, held: Appraisal, fixed: Appraisal, halves: Sequence[NDArray], fresh: Draws, seed: int
    ) -> ReviewedPlan:
        """``halves`` are the fit's rows on which the plans were optimised, and those of the ``fresh`` draws.

        The first are split again, for training and validation. A row that comes twice meets other luck each time.
        """
        search_rows, fresh_rows = halves
        distinct = search_rows[np.sort(np.unique(search_rows, return_index=True)[1])]
        parts = np.array_split(distinct, 2) if len(distinct) > 1 else [distinct, distinct]
        count, futures = max(len(fresh_rows), _LEAST_DRAWS), []
        for number, (part, size) in enumerate(zip(parts, (max(count // 2, _LEAST_DRAWS), count), strict=True)):
            rows, rng = np.resize(part, size), np.random.default_rng([seed, 6, number])
            futures.append(self._futures(rows, self.fit.draws_of(rows, self.problem.counted_end, rng, from_end=True)))
        chance = None
        if held.is_stochastic:
            chance = Chance(chain_seeds(seed)[0], fitted_step(self.fit.unknowns.study))
        others = {name: fixed.schedules[name] for name in ("plan", "baseline")}
        return ReviewedPlan.found(held, others, futures[0], futures[1], self._futures(fresh_rows, fresh), chance, seed)

    def summary(self, plan: ReviewedPlan) -> AdaptiveSummary:
        summary = plan.to_dict() | {"rule": self._lines(plan)}
        adaptive, held = plan.named_outcomes["rule"], plan.named_outcomes["held"]
        if adaptive:
            summary["outcomes"] = {name: spread(values) for name, values in adaptive.items()}
            summary["held_outcomes"] = {name: spread(values) for name, values in held.items()}
            summary["difference"] = {name: spread(paired_difference(adaptive[name], held[name])) for name in adaptive}
        return AdaptiveSummary.from_dict(summary)

    def tables(self, plan: ReviewedPlan) -> dict[str, pd.DataFrame]:
        clock, problem = self.fit.unknowns.study.clock, plan.problem
        schedule = plan.trial.schedule(problem)
        efforts = band_table(schedule.times, schedule.controls, "control")
        efforts["fixed"] = np.repeat(plan.fixed.values, 2, axis=0).T.ravel()
        return {
            "rule": _rule_table(self._lines(plan)),
            "rule_controls": with_dates(efforts, clock),
            "rule_outcomes": _outcomes_table(plan),
        }

    def _futures(self, rows: NDArray, draws: Draws) -> Futures:
        return Futures(draws, StudySurveillance(self.watched, self.fit, rows, draws))

    def _lines(self, plan: ReviewedPlan) -> list[dict[str, Any]]:
        clock, times, lines = self.fit.unknowns.study.clock, review_times(plan.problem), []
        for review, place, lookup, _ in plan.rule.places():
            signal = lookup.signal
            lines.append(
                {
                    "time": times[review],
                    "date": None if clock.origin is None else str(first_day(times[review], clock)),
                    "action": "add" if place else "set",
                    "signal": None if signal is None else _signal_facts(signal, self.watched, review, clock),
                    "at": [] if signal is None else lookup.knots.tolist(),
                    "controls": dict(zip(plan.problem.free, lookup.values.T.tolist(), strict=True)),
                }
            )
        return lines


def _signal_facts(signal: Signal, watched: SeriesToWatch, review: int, clock: Clock) -> dict[str, Any]:
    figure = watched.figures[signal.figure]
    words, previous = figure_in_words(watched.rows_of(signal.figure, review), clock), [None, None]
    if signal.kind != VALUE:
        previous = figure.spans[review - 1].tolist()
        earlier = figure_in_words(watched.rows_of(signal.figure, review - 1), clock)
        words += f", {'divided by' if signal.kind == 'ratio' else 'less'} {earlier}"
    return {
        "series": figure.series,
        "statistic": figure.statistic,
        "change": None if signal.kind == VALUE else signal.kind,
        "start": figure.spans[review, 0],
        "end": figure.spans[review, 1],
        "previous_start": previous[0],
        "previous_end": previous[1],
        "rows": words,
    }


def _rule_table(lines: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    rows = []
    for line in lines:
        signal = line["signal"] or {}
        when = {"time": line["time"]} | ({"date": line["date"]} if line["date"] else {})
        what = {"action": line["action"], "series": signal.get("series", ""), "figure": signal.get("rows", "")}
        for name, values in line["controls"].items():
            for at, value in zip(line["at"] or [np.nan], values, strict=True):
                rows.append(when | what | {"at": at, "control": name, "value": value})
    return pd.DataFrame(rows)


def _outcomes_table(plan: ReviewedPlan) -> pd.DataFrame:
    """The change is from the fixed plan to the rule."""
    return change_table(plan.problem, {name: plan.outcomes[name] for name in ("held", "rule")})
