"""A block of particles in binomial steps, exact events and leaps. A chi-square test fails once in 10,000."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

from simulators.kernels.jump import block_functions, block_steps
from simulators.kernels.jump.block_steps import Drift, Stepping, moves_and_changes, new_work, read_work
from simulators.kernels.jump.variates import LANES, STREAM_WORDS
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.tables import Packed, reader, records
from simulators.kernels.runtime.vectors import vectors_of

pytestmark = pytest.mark.slow

FALSE_ALARM = 1e-4
X, Y, Z = sp.symbols("x:3")
BINOMIAL, EXACT, LEAPS = {"is_binomial": True}, {"most_events": math.inf}, {"most_events": 0.0}

_read_stepping = reader(Stepping)


@entry_point
def _advance_each(stepping_address, work_address, lanes, steps, blocks, inputs, words):
    stepping, work = _read_stepping(stepping_address), read_work(work_address)
    for i in range(len(blocks)):
        block_steps.advance(stepping, lanes, 0.0, 1.0, steps, blocks[i], inputs, vectors_of(words), work)


def at_time_one(transitions, start, scheme, steps=1, blocks=2000, lanes=LANES, spare=0.0):
    """Return [column, particle], with the faults last. Each of the ``transitions`` is a rate and its changes."""
    rates, changes = zip(*((sp.sympify(rate), tuple(row)) for rate, row in transitions), strict=True)
    needs = tuple(tuple(max(-change, 0) for change in row) for row in changes)
    moves, entries = moves_and_changes(np.array(changes))
    stepping = Stepping(
        rates=block_functions.rates_address(rates, needs),
        event=0 if scheme is BINOMIAL else block_functions.event_address(rates, needs, changes),
        fastest=block_functions.value_address(sp.S.One, 0),
        outputs=0,
        moves=moves,
        changes=entries,
        drifts=records(Drift, []),
        is_binomial=False,
        is_homogeneous=True,
        step_share=math.inf,
        most_events=0.0,
    )
    table, work = Packed(stepping._replace(**scheme)), new_work(len(rates))
    states = np.full((blocks, len(start) + 1, LANES), spare)
    states[:, :, :lanes] = np.array([*start, 0])[:, np.newaxis]
    words = np.random.PCG64(1).random_raw(STREAM_WORDS)
    _advance_each(table.address, work.address, lanes, steps, states, np.zeros(1), words)
    return np.hstack(states[:, :, :lanes])


def assert_drawn_from(sample, chances):
    """``chances`` are those of 0, 1, 2, ... All that expect under 10 draws make one class."""
    seen, expected = np.bincount(sample.astype(int), minlength=len(chances)), len(sample) * np.asarray(chances)
    assert len(seen) == len(expected)
    assert not seen[expected == 0].any()
    is_common = expected >= 10
    seen, expected = seen[is_common], expected[is_common]
    if len(sample) - expected.sum() >= 1:
        seen, expected = np.append(seen, len(sample) - seen.sum()), np.append(expected, len(sample) - expected.sum())
    assert stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1) > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [BINOMIAL, EXACT, LEAPS])
def test_lane_by_lane_gives_the_same_particles(scheme, monkeypatch):
    transitions = [(0.01 * X * Y, [-1, -1, 1]), (0.5 * Z, [0, 2, -1]), (3, [-2, 0, 0]), (0.3 * (Y - 10.5), [0, -1, 0])]
    side_by_side = at_time_one(transitions, [9, 12, 0], scheme, 2, 3)
    assert 0 < np.mean(side_by_side[-1] == 4) < 1  # the last rate can fall below zero
    monkeypatch.setattr(block_functions, "is_huge", lambda _: True)
    for name in ("rates_address", "event_address", "value_address"):
        monkeypatch.setattr(block_functions, name, getattr(block_functions, name).__wrapped__)
    np.testing.assert_array_equal(at_time_one(transitions, [9, 12, 0], scheme, 2, 3)[:-1], side_by_side[:-1])


THREE_WAYS_OUT = [(0.2 * X, [-1, 1, 0, 0]), (0.9 * X, [-1, 0, 1, 0]), (0.4 * X, [-1, 0, 0, 1])]


@pytest.mark.parametrize(("scheme", "steps"), [(BINOMIAL, 1), (BINOMIAL, 5), (EXACT, 1)])
def test_several_ways_out_are_multinomial(scheme, steps):
    stayed, *left, _ = at_time_one(THREE_WAYS_OUT, [6, 0, 0, 0], scheme, steps)
    assert np.all(stayed + sum(left) == 6)
    outcomes = np.indices((7, 7, 7)).reshape(3, -1).T
    chances = [*(-math.expm1(-1.5) * np.array([0.2, 0.9, 0.4]) / 1.5), math.exp(-1.5)]
    exact = stats.multinomial(6, chances).pmf(np.column_stack([outcomes, 6 - outcomes.sum(axis=1)]))
    assert_drawn_from(49 * left[0] + 7 * left[1] + left[2], exact)


def test_several_ways_out_of_a_large_state_are_each_binomial():
    _, *left, _ = at_time_one(THREE_WAYS_OUT, [2000, 0, 0, 0], BINOMIAL, steps=3)
    for counts, rate in zip(left, (0.2, 0.9, 0.4), strict=True):
        assert_drawn_from(counts, stats.binom(2000, -math.expm1(-1.5) * rate / 1.5).pmf(np.arange(2001)))


def test_a_tiny_hazard_in_a_huge_state_keeps_its_digits():
    _, left, _ = at_time_one([(3e-15 * X, [-1, 1])], [1e15, 0], BINOMIAL, steps=40)
    assert_drawn_from(left, stats.poisson(3).pmf(np.arange(40)))


def test_arrivals_are_poisson_and_cannot_leave_in_the_step_that_brought_them():
    present, _ = at_time_one([(40.0, [1]), (0.8 * X, [-1])], [0], BINOMIAL, steps=4)
    mean = sum(10 * math.exp(-0.2 * later_steps) for later_steps in range(4))
    assert_drawn_from(present, stats.poisson(mean).pmf(np.arange(120)))


PAIRING = [(0.1 * X * Y, [-1, -1, 1])]


def test_in_a_step_two_reactants_give_a_poisson_count_as_far_as_they_last():
    first, second, pairs, _ = at_time_one(PAIRING, [9, 4, 0], BINOMIAL)
    assert np.all((first == 9 - pairs) & (second == 4 - pairs))
    assert_drawn_from(pairs, [*stats.poisson(3.6).pmf(range(4)), stats.poisson(3.6).sf(3)])


def test_in_a_step_an_odd_one_is_left_when_each_event_takes_two():
    singles, pairs, _ = at_time_one([(0.1 * X * (X - 1), [-2, 1])], [5, 0], BINOMIAL)
    assert np.all(singles == 5 - 2 * pairs)
    assert_drawn_from(pairs, [*stats.poisson(2).pmf(range(2)), stats.poisson(2).sf(1)])


@pytest.mark.parametrize("lanes", [1, 37, LANES])
def test_exact_events_of_two_reactants_follow_the_master_equation(lanes):
    rates = np.array([0.1 * (9 - pairs) * (4 - pairs) for pairs in range(5)])
    exact = linalg.expm(np.diag(rates[:-1], 1) - np.diag(rates))[0]
    assert_drawn_from(at_time_one(PAIRING, [9, 4, 0], EXACT, lanes=lanes)[2], exact)


def test_the_error_of_leaps_is_of_second_order_in_the_mean_and_the_variance():
    """For births at the rate b·x and deaths at d·x, with g = exp(b − d), Kendall's (1948) moments are known."""
    births, deaths, start = 0.5, 1.5, 10_000
    growth = math.exp(births - deaths)
    exact = start * growth * np.array([1, (births + deaths) / (births - deaths) * (growth - 1)])
    errors = {}
    for steps in (2, 8):
        sample = at_time_one([(births * X, [1]), (deaths * X, [-1])], [start], LEAPS, steps, blocks=30_000)[0]
        errors[steps] = np.abs([sample.mean(), sample.var()] - exact)
    standard_errors = np.sqrt(np.array([exact[1], 2 * exact[1] ** 2]) / len(sample))
    # Steps a quarter as long leave a sixteenth of the error. A method of first order would leave a quarter.
    allowed = errors[2] / 16 + 4 * standard_errors
    assert np.all(errors[8] < allowed)
    assert np.all(allowed + 4 * standard_errors < errors[2] / 4)


def test_leaps_take_no_more_than_a_state_holds():
    stayed, *left, _ = at_time_one(THREE_WAYS_OUT, [3, 0, 0, 0], LEAPS, blocks=100)
    assert stayed.min() == 0
    assert np.all(stayed + sum(left) == 3)


@pytest.mark.parametrize("scheme", [BINOMIAL, EXACT, LEAPS])
def test_what_lies_beyond_the_lanes_changes_no_particle(scheme):
    clean, *soiled = (
        at_time_one(THREE_WAYS_OUT, [200, 0, 0, 0], scheme, 4, blocks=5, lanes=21, spare=spare)
        for spare in (0.0, math.nan, 1e12)
    )
    assert all(np.array_equal(clean, sample) for sample in soiled)
