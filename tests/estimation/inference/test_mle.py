import numpy as np
import pytest
from scipy import optimize, stats

from estimation import InputError, maximum_likelihood

COUNTS = np.array([4, 9, 6, 3, 8])


@pytest.fixture
def arrivals(ward, write_rows):
    def make(parameters, measures="admission"):
        file = write_rows("d.csv", "t,n", range(1, 6), COUNTS)
        series = {"file": file, "time": "t", "value": "n", "measures": measures, "noise": "poisson"}
        return {"model": ward, "parameters": parameters, "series": {"s": series}}

    return make


def test_a_poisson_mean_and_its_likelihood_ratio_interval_whatever_the_prior(arrivals):
    mle = maximum_likelihood(arrivals({"arrivals": {"between": [50, 60]}}))
    best = stats.poisson(6).logpmf(COUNTS).sum()

    def excess(mean):
        return 2 * (best - stats.poisson(mean).logpmf(COUNTS).sum()) - stats.chi2(1).ppf(0.95)

    estimate = mle.parameters["arrivals"]
    assert (estimate.estimate, mle.log_likelihood) == pytest.approx((6, best), rel=1e-6)
    ends = optimize.brentq(excess, 1, 6), optimize.brentq(excess, 6, 20)
    assert (estimate.lower, estimate.upper) == pytest.approx(ends, rel=1e-3)
    assert mle.to_dict()["aic"] == pytest.approx(2 - 2 * best)


def test_a_priors_support_bounds_the_estimate(arrivals):
    mle = maximum_likelihood(arrivals({"arrivals": {"prior": "Uniform", "lower": 1, "upper": 5}}))
    assert mle.parameters["arrivals"].estimate == pytest.approx(5, rel=1e-4)


def test_factors_of_a_product_get_no_interval(arrivals):
    priors = {"arrivals": {"between": [1, 20]}, "share": {"between": [0.1, 1]}}
    mle = maximum_likelihood(arrivals(priors, "share * admission"))
    assert [(e.identifiable, e.lower, e.upper) for e in mle.parameters.values()] == [(False, None, None)] * 2
    assert "determine only arrivals × share" in mle.warnings[0]


def test_a_walk_is_labelled_penalised_and_has_no_aic(arrivals):
    summary = maximum_likelihood(
        arrivals({"arrivals": {"between": [1, 9], "varies": "random_walk", "every": 3}})
    ).to_dict()
    assert (summary["penalised"], summary["aic"]) == (True, None)


def test_cases_while_nobody_is_infected_are_named(write):
    series = {"file": write("d.csv", "t,n\n1,0\n2,3\n"), "time": "t", "value": "n", "measures": "infection"}
    study = {"model": "sir", "parameters": {"I0": 0, "beta": {"between": [0.1, 1]}}, "series": {"cases": series}}
    with pytest.raises(InputError, match=r"d.csv, row 3: series 'cases' has 3 at t = 2"):
        maximum_likelihood(study)
