"""What is worked out for several rows at once, against mpmath, SciPy and NumPy."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from estimation.observations.noise.count_vectors import LANES, rounded_count_terms, rows_from
from estimation.observations.noise.negative_binomial import NegativeBinomial
from estimation.observations.series import banded
from estimation.observations.series.noise_density import row_densities
from simulators.kernels.runtime.cache import entry_point

COUNTS = np.array([0, 1, 2, 5, 9, 10, 11, 40, 0, 300, 2500, 40_000, 3, 0, 7, 80, 1, 12, 600.0])
MEANS = (COUNTS + 0.3) * np.random.default_rng(1).uniform(0.7, 1.4, len(COUNTS))


def negative_binomial(least, most, means, dispersion):
    """Return each row's term, and the gradient of their sum for the means and for the dispersion."""
    rows, noise = len(means), NegativeBinomial()
    function = row_densities(NegativeBinomial.log_density, np.ones(rows), 1)
    out = function(np.concatenate([means, [dispersion], *noise.density_data(least, most), np.ones(rows)]))
    return out[:rows], out[rows:-1], out[-1]


def exact_term(count, mean, dispersion):
    size = 1 / mpmath.mpf(dispersion)
    choices = mpmath.loggamma(count + size) - mpmath.loggamma(size) - mpmath.loggamma(count + 1)
    return choices + count * mpmath.log(mean / (size + mean)) + size * mpmath.log(size / (size + mean))


@pytest.mark.parametrize("dispersion", [1e-9, 1e-5, 0.05, 0.3, 40.0])
def test_counts_have_their_exact_densities_however_small_the_dispersion(dispersion):
    terms, by_means, by_dispersion = negative_binomial(COUNTS, COUNTS, MEANS, dispersion)
    with mpmath.workdps(50):
        rows = [(mpmath.mpf(count), mpmath.mpf(mean)) for count, mean in zip(COUNTS, MEANS, strict=True)]
        expected = [float(exact_term(*row, dispersion)) for row in rows]
        slope = mpmath.diff(lambda value: sum(exact_term(*row, value) for row in rows), mpmath.mpf(dispersion))
    assert np.all(np.abs(terms - expected) < 2e-14 * (COUNTS + 10))  # rounding, in terms as large as y·log(y)
    np.testing.assert_allclose(by_means, (COUNTS - MEANS) / (MEANS + dispersion * MEANS**2), rtol=1e-13)
    assert by_dispersion == pytest.approx(float(slope), rel=1e-9)


@pytest.mark.parametrize("dispersion", [0.0, 0.2])
@pytest.mark.parametrize("row", [0, 8, 13, 18])
def test_a_row_that_is_a_range_leaves_its_neighbours_as_they_are(row, dispersion):
    def exact_terms(dispersion):
        distribution = stats.poisson(MEANS)
        if dispersion:
            distribution = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * MEANS))
        terms = distribution.logpmf(COUNTS)
        terms[row] = np.log(sum(distribution.pmf(COUNTS + more)[row] for more in range(4)))
        return terms

    most = COUNTS.copy()
    most[row] += 3
    terms, _, by_dispersion = negative_binomial(COUNTS, most, MEANS, dispersion)
    np.testing.assert_allclose(terms, exact_terms(dispersion), rtol=1e-9)
    if dispersion:
        slope = (exact_terms(dispersion + 1e-5) - exact_terms(dispersion - 1e-5)).sum() / 2e-5
        assert by_dispersion == pytest.approx(slope, rel=1e-5)


@entry_point
def rounded_terms(given, out):
    rows_from(out[0], 0)[0], rows_from(out[1], 0)[0], rows_from(out[2], 0)[0] = rounded_count_terms(
        rows_from(given[0], 0)[0], rows_from(given[1], 0)[0], rows_from(given[2], 0)[0], rows_from(given[3], 0)[0]
    )


@pytest.mark.parametrize("parts", [[1] * LANES, [8, 3, 1, 2, 8, 1, 5, 8]])
def test_a_count_that_is_rounded_from_parts_has_the_chance_of_all_that_round_to_it(parts):
    def exact(means, dispersions):
        whole = np.arange(5000)[:, np.newaxis]
        chances = stats.nbinom.pmf(whole, 1 / dispersions, 1 / (1 + dispersions * means * parts))
        return np.log((chances * np.maximum(1 - np.abs(whole / parts - counts), 0)).sum(axis=0))

    counts, means, dispersions = COUNTS[2:10], MEANS[2:10], np.geomspace(3, 0.001, LANES)
    out, up, down = np.empty((3, LANES)), 1 + 1e-4, 1 - 1e-4
    rounded_terms(np.array([counts, means, dispersions, parts]), out)
    np.testing.assert_allclose(out[0], exact(means, dispersions), rtol=1e-11)
    by_log_mean = (exact(means * up, dispersions) - exact(means * down, dispersions)) / 2e-4
    by_log_dispersion = (exact(means, dispersions * up) - exact(means, dispersions * down)) / 2e-4
    np.testing.assert_allclose(out[1:] * [means, dispersions], [by_log_mean, by_log_dispersion], rtol=1e-6, atol=1e-8)


def test_a_banded_matrix_multiplies_as_a_full_one_does():
    rng = np.random.default_rng(2)
    rows = rng.choice([*range(10), *range(35, 50)], 400)  # some are repeated, and a whole block is empty
    columns, entries, given = 2 * rows + rng.integers(0, 9, 400), rng.normal(size=400), rng.normal(size=110)
    full, out = np.zeros((64, 110)), np.full(64, np.nan)
    np.add.at(full, (rows, columns), entries)
    entry_point(banded.multiply)(banded.banded_matrix(rows, columns, entries), given, out)
    np.testing.assert_allclose(out, full @ given, atol=1e-13)
