"""A study with strata or stages has the likelihood and the gradient of the same one written out by hand."""

import numpy as np
import pytest

from estimation import log_likelihood
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.study.study_file import load_study
from tests.stratified_models import ages, by_hand
from tests.stratified_studies import study_of, wide_counts

pytestmark = pytest.mark.slow

RANGES = {"q": {"between": [0.02, 0.1]}, "gamma": {"between": [0.1, 0.4]}}
SHARE = {"between": [0.1, 0.9]}


def pair(groups, days, process, **keys):
    table = wide_counts(groups)[:days]
    stratified = study_of(table, groups, RANGES | {"share": SHARE | {"by": "age"}}, {"process": process}, **keys)
    series = {
        f"cases{i}": {"file": table, "time": "date", "value": band, "measures": f"share{i} * onset{i}"} | keys
        for i, band in enumerate(ages(groups))
    }
    parameters = {"q": RANGES["q"], **{f"share{i}": SHARE for i in range(groups)}, "gamma": RANGES["gamma"]}
    return stratified, {"model": by_hand(groups), "process": process, "parameters": parameters, "series": series}


@pytest.mark.parametrize(
    ("groups", "days", "process"),
    [(3, 30, "deterministic"), (12, 30, "deterministic"), (3, 30, "stochastic"), (12, 6, "stochastic")],
)
def test_strata_give_what_is_written_by_hand(groups, days, process):
    """By hand each series has its own dispersion. The shared one's gradient is the sum of theirs."""
    ours, theirs = (Likelihood(load_study(keys), tolerance=1e-10) for keys in pair(groups, days, process))
    theta = np.array([0.048, *np.linspace(0.4, 0.6, groups), 0.21, 0.05])
    one, other = ours(theta), theirs(np.append(theta, np.full(groups - 1, 0.05)))
    assert one.value == pytest.approx(other.value, rel=1e-7)
    summed = np.append(other.gradient[: groups + 2], other.gradient[groups + 2 :].sum())
    assert one.gradient == pytest.approx(summed, rel=1e-4, abs=1e-4)


def test_particles_agree_too():
    values = {"q": 0.05, "gamma": 0.2}
    stratified, written_out = pair(3, 12, "stochastic", noise="binomial")
    one = log_likelihood(stratified, values | {"share": 0.5}, particles=4000, seed=1)
    other = log_likelihood(written_out, values | {f"share{i}": 0.5 for i in range(3)}, particles=4000, seed=2)
    assert abs(one.log_likelihood - other.log_likelihood) < 4 * np.hypot(one.se, other.se) < 2


@pytest.mark.parametrize("process", ["deterministic", "stochastic"])
def test_stages_give_the_chain_that_is_written_by_hand(process):
    parameters = {"beta": 0.6, "gamma": 0.25, "I0": 20}
    staged = {
        "states": {"S": 5000, "I": {"value": "I0", "stages": 2}},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 5000"},
            "recovery": {"from": "I", "rate": "gamma * I"},
        },
    }
    chain = {
        "states": {"S": 5000, "I1": "I0", "I2": 0},
        "transitions": {
            "infection": {"from": "S", "to": "I1", "rate": "beta * S * (I1 + I2) / 5000"},
            "progress": {"from": "I1", "to": "I2", "rate": "2 * gamma * I1"},
            "recovery": {"from": "I2", "rate": "2 * gamma * I2"},
        },
    }
    table, evaluations = wide_counts()[:15], []
    for model, ill in ((staged, "I"), (chain, "(I1 + I2)")):
        series = {
            "recovered": {"file": table, "time": "date", "value": "0-4", "measures": "0.1 * recovery"},
            "ill": {"file": table, "time": "date", "value": "5-9", "measures": f"0.02 * {ill}"},
        }
        priors = {name: {"between": [value / 2, value * 2]} for name, value in parameters.items()}
        keys = {"model": model | {"parameters": parameters}, "process": process, "parameters": priors, "series": series}
        evaluations.append(Likelihood(load_study(keys), tolerance=1e-10)(np.array([0.55, 0.27, 20, 0.1, 0.2])))
    assert evaluations[0].value == pytest.approx(evaluations[1].value, rel=1e-7)
    assert evaluations[0].gradient == pytest.approx(evaluations[1].gradient, rel=1e-5)
