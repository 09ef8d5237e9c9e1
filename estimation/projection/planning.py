"""A plan from the end of the data: optimised at the posterior mean, then played on each draw's own future."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimation.likelihood.unknowns import Unknowns
from estimation.projection.paths import FittedPaths
from estimation.studies.events import EventLog
from estimation.studies.study import Study
from simulators.control import Comparison, Draws, optimal_plan
from simulators.inputs import Curve


def plan_from_fit(
    paths: FittedPaths, step_sds: Mapping[str, NDArray], rng: np.random.Generator
) -> tuple[Comparison, list[str]]:
    """``step_sds`` holds each walk's step sd in each draw of ``paths``."""
    study = paths.unknowns.study
    assert study.model.objective is not None and study.model.objective.horizon is not None
    values = {**paths.draws.values, **end_states(paths)}
    curves = walk_on(paths.unknowns, paths.draws, step_sds, study.end + study.model.objective.horizon, rng)
    centre = {name: float(column.mean()) for name, column in values.items()}
    centre |= {name: float(curve.at(np.array([study.end])).mean()) for name, curve in curves.items()}
    plan = optimal_plan(study.model, only=study.planned_controls, values=centre, start=study.end)
    comparison = Comparison.of(plan, Draws(values, curves))
    return comparison, [*plan.warnings, *_doubts(comparison, paths)]


def walk_on(
    unknowns: Unknowns, draws: Draws, step_sds: Mapping[str, NDArray], until: float, rng: np.random.Generator
) -> dict[str, Curve]:
    """Return the curves, each random walk with new steps beyond its last knot, as far as ``until``."""
    curves = dict(draws.curves)
    for name, block in unknowns.walks.items():
        known, times = draws.curves[name].values, block.walk.knots(max(until, block.times[-1]))
        # Each knot has a stream of its own, so that going further or adding draws leaves the other steps as they were.
        streams = rng.spawn(1)[0].spawn(len(times) - len(block.times))
        steps = (step_sds[name] * np.reshape([own.standard_normal(len(known)) for own in streams], (-1, len(known)))).T
        curves[name] = Curve(times, np.hstack([known, known[:, -1:] + np.cumsum(steps, axis=1)]), log=True)
    return curves


def _whole_path(study: Study) -> EventLog | None:
    return log if (log := study.event_log) and log.runs == 1 and log.end == study.end else None


def end_states(paths: FittedPaths) -> dict[str, NDArray]:
    """Where one whole path was observed to the end, its last state is known and needs no fit."""
    study = paths.unknowns.study
    if log := _whole_path(study):
        last = log.initial[0] + np.array(list(log.counts.values())) @ study.model.stoichiometry
        return {name: np.full(len(paths.thetas), value) for name, value in zip(paths.states, last, strict=True)}
    return {name: np.maximum(path[:, -1], 0.0) for name, path in paths.states.items()}


def _doubts(comparison: Comparison, paths: FittedPaths) -> list[str]:
    study, problem, doubts = paths.unknowns.study, comparison.plan.problem, []
    loss = problem.sign * (comparison.planned.objective - comparison.baseline.objective).mean()
    chances = comparison.planned.chances_broken()
    if loss > 1e-4 * comparison.baseline.objective_size.mean() and not comparison.baseline.broken_limits():
        doubts.append("The plan is best at the posterior mean, but over the draws it does worse than current measures.")
    doubts += [
        f"The plan meets the limit {text} at the posterior mean, but breaks it in {chance:.0%} of the draws."
        for text, chance in chances.items()
        if chance >= 0.01 and comparison.plan.converged
    ]
    if not (study.series or _whole_path(study)):
        doubts.append("These records give rates alone, so the state that the plan starts from is assumed, not fitted.")
    return doubts
