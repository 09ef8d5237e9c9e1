import pytest
from calibration import one_fit, outbreak, verdicts
from scipy import stats


@pytest.mark.slow
def test_ranks_are_uniform_and_intervals_cover_on_a_few_simulated_outbreaks():
    found = verdicts([one_fit(outbreak, seed) for seed in range(24)], bins=4)
    assert found["p"].min() > 0.01 / len(found)
    assert found["coverage"].min() >= stats.binom(24, 0.95).ppf(0.01 / len(found)) / 24
