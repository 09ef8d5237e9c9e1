"""A model's [outcomes] over a span of time, in each draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.inputs import Draws
from simulators.language.model import Model
from simulators.outcomes.measures import Measure, Measurer, batches, joined, outcome_measures, starting_at
from simulators.outcomes.on_chain import ChainMeasurer
from simulators.outcomes.on_ode import OdeMeasurer


@dataclass(frozen=True)
class Chance:
    """Follow the Markov chain: in binomial steps of the length ``step``, or else in continuous time.

    Random numbers belong to intervals of time, which end at the knots of the curves. To pair runs whose curves have
    different knots, give them all the same ``knots``: each curve then counts by its mean in an interval.
    """

    seed: int
    step: float | None = None
    knots: NDArray | None = None


@dataclass(frozen=True)
class OutcomeDraws:
    """``values`` has a number for each draw, by the outcome's name."""

    values: dict[str, NDArray]
    warnings: tuple[str, ...] = ()


def outcomes_over_draws(
    model: Model, start: float, end: float, draws: Draws | None = None, chance: Chance | None = None
) -> OutcomeDraws:
    """Return the model's outcomes from ``start`` to ``end``, on the ODE unless there is ``chance``.

    The initial states, the model's or the draws', hold at ``start``, and discounting counts from then. A schedule of
    controls goes among the draws' curves.
    """
    if not model.decision.outcomes:
        return OutcomeDraws({})
    model, draws = starting_at(model, Draws() if draws is None else draws, start)
    measurer = measurer_for(model, outcome_measures(model, start), start, end, draws, chance)
    parts = [
        measurer.measure(draws.take(rows), batch_seed(chance, rows)).values
        for rows in batches(len(draws), measurer.batch_size)
    ]
    return OutcomeDraws(joined(parts), tuple(measurer.warnings()))


def measurer_for(
    model: Model, measures: Mapping[str, Measure], start: float, end: float, draws: Draws, chance: Chance | None
) -> Measurer:
    if chance is None:
        return OdeMeasurer(model, measures, start, end, draws)
    return ChainMeasurer(model, measures, start, end, draws, chance.step, chance.knots)


def batch_seed(chance: Chance | None, rows: NDArray) -> int:
    """Each batch of draws has random numbers of its own."""
    if chance is None:
        return 0
    return int(np.random.SeedSequence([chance.seed, int(rows[0])]).generate_state(1, np.uint64)[0])
