"""The compiled forward algorithm: the likelihood of what was seen of people's states, and its exact gradient.

A *run* starts in a known state, and takes steps. In each, the rates are constant for a gap, and at its end something is
seen: that the person is in one of some states, or has just made one of some moves. A batch has a run in each lane.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate import exponential
from estimation.observations.multistate.exponential import Room, Shifted, clear, larger
from simulators.compiler.marks import helper
from simulators.kernels.jump import vector_math
from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, InitialValueProblem
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import as_array, call_forward, call_pullback
from simulators.kernels.runtime.tables import IntegerMatrix, Integers, RealMatrix, reader
from simulators.kernels.runtime.vectors import WIDTH, Vector, count_true, max_of, row_of, spread, sum_of, vectors_of

_LEAST_CHANCE = 1e-300


class RateSet(NamedTuple):
    """The rates of one stratum at one time, which lies in this piece of the solver's grid."""

    stratum: int
    piece: int
    time: float


class Action(NamedTuple):
    """An effect's hazard ratio, to the power of a column of the covariates, multiplies a move's rate."""

    effect: int
    column: int
    move: int


class Runs(NamedTuple):
    """The data. The first ``link_count`` moves stay among the states; the others have the target ``state_count``."""

    state_count: int
    link_count: int
    sources: Integers  # [move]
    targets: Integers
    actions: Annotated[NDArray, Action]
    # For each kind of step, 1 or 0:
    possible: RealMatrix  # [kind, state]: whether the person may be there during the gap
    seen: RealMatrix  # [kind, state]: whether they may be there at its end
    made: RealMatrix  # [kind, move]: whether it may be the move that was seen at its end
    first_steps: Integers  # [batch], and one more
    first_states: IntegerMatrix  # [batch, lane]
    weights: RealMatrix  # [batch, lane]
    kinds: IntegerMatrix  # [step, lane]
    rate_sets: IntegerMatrix  # [step, lane]
    gaps: RealMatrix  # [step, lane]
    covariates: RealMatrix  # [step, column · lane]
    most_steps: int


class ForwardTable(NamedTuple):
    ivp: InitialValueProblem
    value_count: int
    first_ratio: int  # the hazard ratios' place among the values
    effect_count: int
    outputs: IntegerMatrix  # [stratum, move]: the solver's output that is its rate
    rate_sets: Annotated[NDArray, RateSet]
    runs: Runs


class MoveRates(NamedTuple):
    """What the likelihood is a function of, or its gradient. The gradient has a vector for each effect."""

    by_set: NDArray  # [rate set, move]
    log_ratios: NDArray


class _Step(NamedTuple):
    """One step of a batch. Each array has a vector for each state or move."""

    possible: NDArray
    seen: NDArray
    made: NDArray
    factors: NDArray  # from the effects
    rates: NDArray
    rates_bar: NDArray
    reached: NDArray  # the chances at the gap's end, before anything is seen
    reached_bar: NDArray
    times: NDArray  # one vector: the gap, halved for each squaring
    counts: NDArray  # two integers: the series' terms, and the squarings
    matrix: Shifted
    matrix_bar: Shifted
    room: Room


_read_table = reader(ForwardTable)
_read_runs = reader(Runs)


def forward_term(address: int, values_pointer: Any, values_bar_pointer: Any, means: Any, log_densities: Any) -> float:
    table = _read_table(address)
    ivp, effect_count, move_count = table.ivp, table.effect_count, table.runs.sources.size
    values = as_array(values_pointer, (table.value_count,))
    values_bar = as_array(values_bar_pointer, (table.value_count,))
    shape = (len(table.rate_sets), move_count)
    by_set, by_set_bar = np.empty(shape), np.zeros(shape)
    log_ratios, log_ratios_bar = np.empty(effect_count), np.zeros(effect_count * WIDTH)
    p, p_bar, states = integrate.first_inputs(ivp, values), np.zeros(ivp.n_inputs), np.zeros(ivp.n_states)
    for i in range(len(by_set)):
        at = table.rate_sets[i]
        integrate.load_piece(ivp, at.piece, values, p)
        for move in range(move_count):
            call_forward(ivp.functions[OUTPUT], table.outputs[at.stratum, move], at.time, states, p, by_set[i, move:])
            if not 0.0 <= by_set[i, move] < math.inf:
                return -math.inf
    for effect in range(effect_count):
        log_ratios[effect] = math.log(values[table.first_ratio + effect])

    total = _log_likelihood(table.runs, MoveRates(by_set, log_ratios), MoveRates(by_set_bar, log_ratios_bar))

    for effect in range(effect_count):
        place = table.first_ratio + effect
        values_bar[place] += sum_of(vectors_of(log_ratios_bar)[effect]) / values[place]
    for i in range(len(by_set)):
        at = table.rate_sets[i]
        integrate.load_piece(ivp, at.piece, values, p)
        for move in range(move_count):
            output, rate_bar = table.outputs[at.stratum, move], by_set_bar[i, move:]
            call_pullback(ivp.functions[OUTPUT_PULLBACK], output, at.time, states, p, rate_bar, states, p_bar)
        integrate.unload_piece(ivp, at.piece, p_bar, values_bar)
    for j in range(ivp.n_inputs):
        values_bar[j] += p_bar[j]
    return total


@entry_point
def at_given_rates(address: int, rates: MoveRates, rates_bar: MoveRates, log_likelihood: NDArray) -> None:
    """Work out the likelihood of the ``Runs`` at this address, for a search that has rates but no model."""
    log_likelihood[0] = _log_likelihood(_read_runs(address), rates, rates_bar)


@helper
def _log_likelihood(runs: Runs, rates: MoveRates, rates_bar: MoveRates) -> float:
    n, link_count = runs.state_count, runs.link_count
    row = n * WIDTH
    by_state, by_move = np.empty((7, row)), np.empty((6, runs.sources.size * WIDTH))
    sources, targets = runs.sources[:link_count], runs.targets[:link_count]
    terms, squares = np.empty((exponential.MOST_TERMS + n, row)), np.empty((exponential.MOST_SQUARINGS, n, row))
    shrinkages, squares_bar, rows = np.empty(len(squares) * WIDTH), np.empty((2, n, row)), np.empty((2, row))
    times, counts = np.empty(WIDTH), np.empty(2, dtype=np.int64)
    step = _Step(
        by_state[0],
        by_state[1],
        by_move[0],
        by_move[1],
        by_move[2],
        by_move[3],
        by_state[2],
        by_state[3],
        times,
        counts,
        Shifted(n, sources, targets, by_state[4], by_move[4]),
        Shifted(n, sources, targets, by_state[5], by_move[5]),
        Room(terms, squares, shrinkages, squares_bar, rows),
    )
    # The chances at each step's start add up to 1. The last place is for those who have left the states.
    chances, chances_bar = np.empty((runs.most_steps + 1, row + WIDTH)), np.empty(row + WIDTH)
    totals = np.empty(runs.most_steps * WIDTH)
    log_likelihood = spread(0.0)
    for batch in range(len(runs.weights)):
        first, weights = runs.first_steps[batch], row_of(runs.weights, batch)[0]
        count = runs.first_steps[batch + 1] - first
        clear(n, chances[0])
        for lane in range(WIDTH):
            chances[0, runs.first_states[batch, lane] * WIDTH + lane] = 1.0
        for k in range(count):
            log_scale = _advance(runs, first + k, rates, chances[k], step)
            total = _observe(runs, step, chances[k + 1])
            if step.counts[0] == 0 or count_true(total > _LEAST_CHANCE) < WIDTH:
                return -math.inf
            vectors_of(totals)[k] = total
            log_likelihood = log_likelihood + weights * (log_scale + vector_math.log(total))
        for i in range(n + 1):
            vectors_of(chances_bar)[i] = weights
        for k in range(count - 1, -1, -1):
            if k < count - 1:
                _advance(runs, first + k, rates, chances[k], step)
            _pull_observation(runs, step, chances_bar, vectors_of(totals)[k])
            _pull_advance(runs, first + k, chances[k], chances_bar, step, rates_bar)
    return sum_of(log_likelihood)


@helper
def _gather(table: NDArray, rows: NDArray, out: NDArray) -> None:
    """Put a row of the table in each lane."""
    for lane in range(WIDTH):
        row = table[rows[lane]]
        for i in range(row.size):
            out[i * WIDTH + lane] = row[i]


@helper
def _load(runs: Runs, index: int, rates: MoveRates, step: _Step) -> None:
    _gather(runs.possible, runs.kinds[index], step.possible)
    _gather(runs.seen, runs.kinds[index], step.seen)
    _gather(runs.made, runs.kinds[index], step.made)
    _gather(rates.by_set, runs.rate_sets[index], step.rates)
    factors, hazards = vectors_of(step.factors), vectors_of(step.rates)
    clear(runs.sources.size, step.factors)
    for action in runs.actions:
        covariate = row_of(runs.covariates, index)[action.column]
        factors[action.move] = factors[action.move] + rates.log_ratios[action.effect] * covariate
    for move in range(runs.sources.size):
        factors[move] = vector_math.exp(factors[move])
        hazards[move] = hazards[move] * factors[move]


@helper
def _advance(runs: Runs, index: int, rates: MoveRates, start: NDArray, step: _Step) -> Vector:
    """Fill ``step.reached``, and return the logarithm of its scale. If the rates are too large, no term is counted.

    States where the person cannot be are left out. Else the dead would hold all the chance after a long gap.
    """
    _load(runs, index, rates, step)
    n, gaps = runs.state_count, row_of(runs.gaps, index)[0]
    hazards, possible = vectors_of(step.rates), vectors_of(step.possible)
    diagonal, links, row_sums = (
        vectors_of(step.matrix.diagonal),
        vectors_of(step.matrix.links),
        vectors_of(step.reached),
    )
    clear(n, step.matrix.diagonal)
    for move in range(runs.sources.size):
        source = runs.sources[move]
        diagonal[source] = diagonal[source] + hazards[move] * possible[source]
    fastest, widest = spread(0.0), spread(0.0)
    for i in range(n):
        fastest = larger(fastest, diagonal[i])
    for i in range(n):
        diagonal[i] = (fastest - diagonal[i]) * possible[i]
        row_sums[i] = diagonal[i]
    for link in range(runs.link_count):
        source = runs.sources[link]
        links[link] = hazards[link] * possible[source] * possible[runs.targets[link]]
        row_sums[source] = row_sums[source] + links[link]
    for i in range(n):
        widest = larger(widest, row_sums[i])
    norm = max_of(widest * gaps)
    if not norm < exponential.LARGEST_NORM:
        step.counts[0] = 0
        return spread(0.0)
    squarings = exponential.squarings_for(norm)
    share = 1.0 / (1 << squarings)
    times = gaps * share
    for i in range(n):
        diagonal[i] = diagonal[i] * times
    for link in range(runs.link_count):
        links[link] = links[link] * times
    vectors_of(step.times)[0] = times
    step.counts[0], step.counts[1] = exponential.terms_for(norm * share, n), squarings
    return (
        exponential.propagate(step.matrix, step.counts[0], squarings, start, step.reached, step.room) - fastest * gaps
    )


@helper
def _observe(runs: Runs, step: _Step, chances: NDArray) -> Vector:
    """Return the chance or density of what was seen, and fill the ``chances`` of each state given that."""
    n, reached, after = runs.state_count, vectors_of(step.reached), vectors_of(chances)
    for i in range(n):
        after[i] = reached[i] * vectors_of(step.seen)[i]
    after[n] = spread(0.0)
    for move in range(runs.sources.size):
        target, hazard = runs.targets[move], vectors_of(step.rates)[move] * vectors_of(step.made)[move]
        after[target] = after[target] + reached[runs.sources[move]] * hazard
    total = spread(0.0)
    for i in range(n + 1):
        total = total + after[i]
    inverse = 1.0 / total
    for i in range(n):
        after[i] = after[i] * inverse
    return total


@helper
def _pull_observation(runs: Runs, step: _Step, chances_bar: NDArray, total: Vector) -> None:
    reached, reached_bar, after_bar = vectors_of(step.reached), vectors_of(step.reached_bar), vectors_of(chances_bar)
    inverse = 1.0 / total
    for i in range(runs.state_count):
        reached_bar[i] = after_bar[i] * inverse * vectors_of(step.seen)[i]
    for move in range(runs.sources.size):
        source, flow_bar = runs.sources[move], after_bar[runs.targets[move]] * inverse * vectors_of(step.made)[move]
        reached_bar[source] = reached_bar[source] + flow_bar * vectors_of(step.rates)[move]
        vectors_of(step.rates_bar)[move] = flow_bar * reached[source]


@helper
def _pull_advance(
    runs: Runs, index: int, start: NDArray, start_bar: NDArray, step: _Step, rates_bar: MoveRates
) -> None:
    clear(runs.state_count, step.matrix_bar.diagonal)
    clear(runs.link_count, step.matrix_bar.links)
    bars = (step.reached_bar, start_bar)
    exponential.pull_back(step.matrix, step.counts[0], step.counts[1], start, bars, step.matrix_bar, step.room)
    hazards_bar, possible, times = vectors_of(step.rates_bar), vectors_of(step.possible), vectors_of(step.times)[0]
    for move in range(runs.sources.size):
        source = runs.sources[move]
        entry_bar = -vectors_of(step.matrix_bar.diagonal)[source]
        if move < runs.link_count:
            entry_bar = entry_bar + vectors_of(step.matrix_bar.links)[move] * possible[runs.targets[move]]
        hazards_bar[move] = hazards_bar[move] + entry_bar * possible[source] * times
    log_ratios_bar = vectors_of(rates_bar.log_ratios)
    for action in runs.actions:
        slope = vectors_of(step.rates)[action.move] * row_of(runs.covariates, index)[action.column]
        log_ratios_bar[action.effect] = log_ratios_bar[action.effect] + hazards_bar[action.move] * slope
    for lane in range(WIDTH):
        row = rates_bar.by_set[runs.rate_sets[index, lane]]
        for move in range(row.size):
            row[move] += step.rates_bar[move * WIDTH + lane] * step.factors[move * WIDTH + lane]
