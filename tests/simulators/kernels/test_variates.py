"""Poisson and binomial draws in lanes, against scipy's distributions. A chi-square test fails once in 10,000."""

import numpy as np
import pytest
from scipy import stats

from simulators.kernels.jump import variates, vector_math
from simulators.kernels.jump.variates import LANES, LARGE_MEAN, STREAM_WORDS, WORK_SHAPE
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.vectors import WIDTH, row_of, vectors_of

FALSE_ALARM = 1e-4


@entry_point
def _fill(is_binomial, lanes, trials, chances, words, work, out):
    for repeat in range(len(out)):
        if is_binomial:
            variates.binomial(
                lanes, vectors_of(trials), vectors_of(chances), vectors_of(words), work, row_of(out, repeat)
            )
        else:
            variates.poisson(lanes, vectors_of(trials), vectors_of(words), work, row_of(out, repeat))


@entry_point
def _exp_expm1_and_log(x, out):
    for j in range(len(x) // WIDTH):
        row_of(out, 0)[j] = vector_math.exp(vectors_of(x)[j])
        row_of(out, 1)[j] = vector_math.expm1(vectors_of(x)[j])
        row_of(out, 2)[j] = vector_math.log(abs(vectors_of(x)[j]))


def draws(trials, chances=None, repeats=8000, spare=0.0, words=None):
    """Return [repeat, lane]. With no ``chances``, the ``trials`` are Poisson means. ``spare`` fills all unused room."""
    lanes, given, out = len(trials), np.full((2, LANES), spare), np.empty((repeats, LANES))
    given[0, :lanes] = trials
    if chances is not None:
        given[1, :lanes] = chances
    if words is None:
        words = np.random.PCG64(1).random_raw(STREAM_WORDS)
    _fill(chances is not None, lanes, *given, words, np.full(WORK_SHAPE, spare), out)
    return out[:, :lanes]


def p_value(sample, distribution):
    """Pearson's test, in up to 100 even classes and two far tails that each expect about 20 draws."""
    sample, tail = sample.ravel(), 20 / sample.size
    assert np.all(sample == np.round(sample))
    assert distribution.ppf(1e-12) <= sample.min() <= sample.max() <= distribution.isf(1e-12)
    ends = np.unique(distribution.ppf([tail, *np.linspace(0.01, 0.99, 99), 1 - tail]))
    ends = ends[distribution.sf(ends) >= tail / 4]
    expected = sample.size * np.diff([0, *distribution.cdf(ends), 1])
    return stats.chisquare(np.bincount(np.searchsorted(ends, sample), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize("mean", [0.01, 0.7, 5, LARGE_MEAN - 1e-9, LARGE_MEAN, LARGE_MEAN + 0.5, 100, 1e4, 1e9])
def test_poisson_draws(mean):
    assert p_value(draws(np.full(LANES, mean)), stats.poisson(mean)) > FALSE_ALARM


@pytest.mark.parametrize(
    ("trials", "chance"),
    [
        (1, 0.3),
        (3, 0.5),
        (7, 0.9),
        (2 * LARGE_MEAN - 1, 0.5),
        (2 * LARGE_MEAN, 0.5),
        (1000, (LARGE_MEAN - 0.01) / 1000),
        (1000, (LARGE_MEAN + 0.01) / 1000),
        (1000, 0.6),
        (1000, 0.995),
        (1e9, 3e-10),
        (1e9, 2e-8),
        (1e9, 1e-7),
        (1e9, 0.3),
        (1e9, 1 - 1e-8),
        (1e15, 1e-14),
    ],
)
def test_binomial_draws(trials, chance):
    assert p_value(draws(np.full(LANES, trials), chance), stats.binom(int(trials), chance)) > FALSE_ALARM


def test_what_is_certain_is_drawn_every_time():
    assert np.all(draws([0, 0, 0, 5, 5, 1e9, 1e9], [0, 0.5, 1, 0, 1, 0, 1]) == [0, 0, 0, 0, 5, 0, 1e9])
    assert np.all(draws([0, 1e3, 0])[:, [0, 2]] == 0)


@pytest.mark.parametrize("lanes", [1, 2, WIDTH - 1, WIDTH, WIDTH + 1, LANES - 3, LANES])
@pytest.mark.slow
def test_each_of_any_number_of_mixed_lanes_has_its_distribution_and_is_independent(lanes):
    rng = np.random.default_rng(lanes)
    trials, chances = np.round(10 ** rng.uniform(0.5, 3.5, lanes)), rng.uniform(0.05, 0.95, lanes)
    for sample, distributions in (
        (draws(trials, chances), map(stats.binom, trials.astype(int), chances, strict=True)),
        (draws(trials * chances), map(stats.poisson, trials * chances)),
    ):
        assert min(map(p_value, sample.T, distributions, strict=True)) > FALSE_ALARM / lanes
        with_next_draw = np.hstack([sample[:-1], sample[1:]])
        correlations = np.corrcoef(with_next_draw.T)[np.triu_indices(2 * lanes, 1)]
        assert np.abs(correlations).max() * len(sample) ** 0.5 < stats.norm.isf(FALSE_ALARM / 2 / correlations.size)


@pytest.mark.parametrize("spare", [np.nan, np.inf, -1.0, 1e3])
def test_what_lies_beyond_the_lanes_changes_no_draw(spare):
    trials = np.geomspace(1, 1000, WIDTH + 5).round()
    for chances in (None, 0.3):
        assert np.array_equal(draws(trials, chances, 50, spare), draws(trials, chances, 50))


def test_the_highest_uniform_draw_stays_in_the_tail_and_ends_in_each_lane_alone():
    """With these words, xoshiro256++ first gives all ones. Rounding may leave the sum of the terms below that."""
    words = np.repeat(np.array([0, 1, 1, 2**64 - 1], dtype=np.uint64), WIDTH)
    trials, chances = np.array([2, 10, 40, 1e3, 1e9, 1e9]), np.array([0.5, 0.1, 0.5, 1e-4, 1.1e-10, 2.3e-8])
    together = draws(trials, chances, 1, words=words.copy())[0]
    assert np.all(stats.binom.sf(together, trials, chances) < 1e-12)
    assert np.all(stats.binom.pmf(together, trials, chances) > 1e-45)
    for count, n, p in zip(together, trials, chances, strict=True):
        assert draws([n], [p], 1, words=words.copy())[0, 0] == count


def test_exponentials_and_logarithms_have_all_their_digits():
    small = np.geomspace(1e-300, 1, 1600)
    x = np.concatenate([np.linspace(-699.9, 700, 16_000), small, -small])
    out = np.empty((3, len(x)))
    _exp_expm1_and_log(x, out)
    np.testing.assert_allclose(out, [np.exp(x), np.expm1(x), np.log(np.abs(x))], rtol=2e-15)


def test_an_exponential_far_below_zero_is_zero():
    x, out = np.resize([-np.inf, -1e300, -701.0], WIDTH), np.empty((3, WIDTH))
    _exp_expm1_and_log(x, out)
    assert np.all(out[:2] == [[0], [-1]])
