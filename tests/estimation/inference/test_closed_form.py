import numpy as np
import pytest
from scipy import stats

from estimation import InputError, closed_form_rates, maximum_likelihood
from estimation.inference.closed_form.group_rates import poisson_interval
from simulators import simulate


@pytest.mark.parametrize("events", [1, 7, 1348])
def test_the_interval_leaves_two_and_a_half_percent_in_each_tail(events):
    lower, upper = poisson_interval(events, 20.0)
    assert (stats.poisson(20 * lower).sf(events - 1), stats.poisson(20 * upper).cdf(events)) == pytest.approx(
        [0.025] * 2
    )


def test_a_log_worked_by_hand(ward, write):
    events = {"file": write("e.csv", "time,transition\n1,discharge\n3,admission\n4,discharge\n"), "until": 5}
    rates = closed_form_rates({"model": ward, "events": events}).rates
    bed_days = 20 + 2 * 19 + 20 + 19
    assert (rates["cure"].estimate, rates["arrivals"].estimate) == pytest.approx((2 / bed_days, 1 / 5))
    none = rates["death"]
    assert (none.estimate, none.lower, none.upper) == pytest.approx((0, 0, -np.log(0.025) / bed_days))


def test_a_shared_rate_pools_its_transitions_and_runs_and_agrees_with_mle(write):
    simulated = simulate("covid_seihr", 100, 100, method="ssa", runs=20, seed=1, events="e.csv")
    study = {"model": "covid_seihr", "events": {"file": "e.csv", "until": 100}}
    rates = closed_form_rates(study).rates
    assert sum(rate.events for rate in rates.values()) == simulated.event_count
    assert len(rates["mu_h"].transitions) == 5
    for name, true in {"mu_h": 0.0167, "beta": 0.0732, "Lambda": 2}.items():
        assert abs(rates[name].estimate - true) < 4 * true / np.sqrt(rates[name].events)
    mle = maximum_likelihood({**study, "parameters": {name: {"between": [0.001, 1]} for name in ("mu_h", "beta")}})
    for name, parameter in mle.parameters.items():
        assert parameter.estimate == pytest.approx(rates[name].estimate, rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("1,leave\n2,leave\n", "row 3.*takes from X, which holds 0"), ("1,laeve\n", "row 2.*\n.*Did you mean 'leave'")],
)
def test_an_impossible_event_names_its_row(decay, write, rows, message):
    events = {"file": write("e.csv", "time,transition\n" + rows), "until": 5}
    with pytest.raises(InputError, match=message):
        closed_form_rates({"model": decay, "parameters": {"X0": 1}, "events": events})
