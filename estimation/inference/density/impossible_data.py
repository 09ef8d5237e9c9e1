"""Saying why a model cannot give the data at any value that was tried."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.study_likelihood import Evaluation, Likelihood
from estimation.observations.path_observation import PathObservation
from simulators.errors import InputError, listed
from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model

_FACTORS = [10.0 ** (sign * power) for power in (0.5, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16) for sign in (-1, 1)]


def refuse_impossible_data(likelihood: Likelihood, thetas: NDArray, possible: list[NDArray]) -> None:
    """Raise if the data cannot come from the model.

    ``thetas`` lie across the priors, with their centre first. ``possible`` are points that give the data a likelihood.
    """
    study, model = likelihood.study, likelihood.study.model
    if not possible:
        _refuse_prior_out_of_range(likelihood, thetas[0])
    elif likelihood(possible[0]).means.all():  # continuous noise gives a likelihood even to a model that stays at 0
        return
    tried = [likelihood(theta) for theta in (*thetas, *possible)]
    solved = [evaluation for evaluation in tried if not np.isnan(evaluation.terms).all()]
    if solved:
        for observation in study.path_observations:
            _refuse_impossible_row(likelihood, observation.observed(), solved)
    elif study.path_observations:
        likelihood.solver.solve()  # raises with the cause and the time, if the ODE is at fault
    if not possible:
        raise InputError.at(
            study.file,
            f"the data have no likelihood at any of {len(thetas)} points across the priors.",
            f"Check that the priors keep every rate and initial state at zero or above, and that the fixed values are "
            f"for the model's unit of time, the {model.time_unit}.",
        )


def _refuse_impossible_row(likelihood: Likelihood, observation: PathObservation, tried: list[Evaluation]) -> None:
    """Raise at the first of its rows to which no point that was ``tried`` gives a chance."""
    rows, clock = likelihood.rows[observation.name], likelihood.study.clock
    values = next(term.values for source, term in likelihood.path_terms if source.name == observation.name)
    means = np.array([evaluation.means[rows] for evaluation in tried])
    impossible = ~np.isfinite([evaluation.terms[rows] for evaluation in tried]).any(axis=0)
    none_expected = (means == 0).all(axis=0)
    if not observation.allows_negative or none_expected.all():
        impossible |= none_expected & (values > 0)
    if not impossible.any():
        return
    row = int(impossible.argmax())
    when = f"t = {observation.times[row]:g}"
    if clock.origin is not None:
        when += f", {clock.day_ending(observation.times[row])}"
    seen, expected, remedy = f"{values[row]:g}", means[0, row], _remedy(likelihood, observation.measures)
    if observation.out_of is not None:
        seen, expected = f"{seen} out of {observation.out_of[row]:g}", expected / observation.out_of[row]
        if not 0 <= expected < 1:
            remedy = "With 'out_of', 'measures' is a share from 0 to 1, as in \"k * infection / N\". Correct it."
    raise InputError.at(
        observation.place(row),
        f"{observation.kind} {observation.name!r} has {seen} at {when}, but the model gives "
        f"{observation.measures.text} = {expected:g} there, and no value of the estimated parameters mends that.",
        remedy,
    )


def _refuse_prior_out_of_range(likelihood: Likelihood, centre: NDArray) -> None:
    """The search keeps within each prior's limits. If one unknown beyond them can give the data, that is the cause."""
    best_value, blamed = -math.inf, None
    for i, (name, prior) in enumerate(likelihood.study.priors.items()):
        lower, upper = prior.support
        for factor in _FACTORS:
            theta = centre.copy()
            theta[i] *= factor
            if not lower <= theta[i] <= upper and (value := likelihood(theta).value) > best_value:
                best_value, blamed = value, (name, prior, theta[i])
    if blamed is not None:
        name, prior, value = blamed
        raise InputError.at(
            f"{likelihood.study.file}, parameters.{name}",
            f"the model cannot give the data at any {name} that its prior allows ({prior}), but it can at {value:.2g}.",
            f"Correct the prior. Rates are per {likelihood.study.model.time_unit}.",
        )


def _remedy(likelihood: Likelihood, measures: Formula) -> str:
    model = likelihood.study.model
    sources = _names_behind(measures, model)
    empty = [name for name, value in model.initial_state().items() if value == 0 and name in sources]
    if empty:
        return (
            f"These states start empty: {listed(empty)}. "
            "Give the initial state a value or a prior, start the study earlier, or check 'measures'."
        )
    fixed = [name for name in model.constants if name in sources and name not in likelihood.study.estimated]
    values = listed(f"{name} = {model.inputs[name]:g}" for name in fixed)
    return f"Check 'measures', and the values that it rests on: {values}." if fixed else "Check 'measures'."


def _names_behind(measures: Formula, model: Model) -> set[str]:
    """Return the names in what is measured, and in the rates that fill the states among those, and so on."""
    names = names_in(model.expand(measures.expr))
    names |= names_in(*(model.rates[name] for name in model.transitions_in(measures)))
    while True:
        states = names & model.states.keys()
        inflows = [
            model.rates[name]
            for name, transition in model.transitions.items()
            if any(transition.change(state) > 0 for state in states)
        ]
        if names_in(*inflows) <= names:
            return names
        names |= names_in(*inflows)
