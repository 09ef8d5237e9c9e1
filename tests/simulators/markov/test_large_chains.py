"""The Markov chain of a model that is compiled as loops."""

import numpy as np
import pytest
from stratified_models import with_strata

from simulators import load_model, simulate
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.kernels.loops.steps import is_huge
from simulators.kernels.runtime.source import Variables
from simulators.language.expressions import NUMPY_OPERATIONS, evaluate
from simulators.markov import speeds
from simulators.markov.coupled import CoupledChain

GROUPS, RUNS, DAYS = 30, 200, 6

pytestmark = pytest.mark.slow


def model_with(force="q * contacts @ (I / N)"):
    return load_model(with_strata(GROUPS) | {"definitions": {"force": force}})


def assert_follows_the_ode(last_rows, model):
    """Hardly anyone is immune yet, so the rates are linear in the infected, and the ODE gives the chain's mean."""
    expected = simulate(model, DAYS).paths[list(model.states)].to_numpy()[-1]
    errors = (last_rows.mean(axis=0) - expected) / last_rows.std(axis=0) * np.sqrt(len(last_rows))
    assert np.abs(errors).max() < 4.5  # one in 1,200 seeds fails, among 120 states
    totals = last_rows[:, GROUPS:].sum(axis=1)
    assert abs(totals.mean() - expected[GROUPS:].sum()) < 4 * totals.std() / np.sqrt(len(totals))


@pytest.mark.parametrize("force", ["q * contacts @ (I / N)", "q * contacts @ (I * (1 + 0.9 * sin(t + N)) / N)"])
@pytest.mark.parametrize("options", [{"method": "ssa"}, {"method": "tau"}], ids=["exact", "leaping"])
def test_its_mean_is_the_odes(force, options):
    model = model_with(force)
    paths = simulate(model, DAYS, every=DAYS, runs=RUNS, seed=1, **options).paths
    assert_follows_the_ode(paths[paths["time"] == DAYS][list(model.states)].to_numpy(float), model)


@pytest.mark.parametrize(("is_binomial", "steps"), [(False, 3), (False, 200), (True, 600)])
def test_coupled_paths_have_that_mean_too(is_binomial, steps):
    model = model_with()
    chain = CoupledChain(model, np.linspace(0, DAYS, steps + 1), [], is_binomial)
    paths = chain.run(np.tile(model.whole_initial_state(), (100, 1)), Draws(), np.array([steps]), seed=1).paths
    assert_follows_the_ode(paths[:, 0], model)


def test_a_negative_rate_is_named():
    with pytest.raises(SolverError, match=r"the rate of 'infection\[\S+\]' is negative"):
        simulate(model_with("q * (1 - t) * contacts @ (I / N)"), DAYS, method="tau", step=0.5, seed=1)


def test_the_bound_on_the_fastest_rate_is_above_every_slope_and_near_their_sum():
    model = model_with("q * contacts @ (I / (S + E + I + R)) * (1 + (sum(I) / 9000)^1.5)")
    variables = Variables(model.states, model.inputs)
    rates, states = [variables.rename(rate) for rate in model.rates.values()], list(variables.states.values())
    assert is_huge(rates)
    x = np.random.default_rng(0).uniform(0, 1, len(states)) * np.repeat([5e4, 500, 500, 9000], GROUPS)
    inputs = {f"p{i}": value for i, value in enumerate(model.inputs.values())}

    def at(exprs, points):
        named = inputs | {f"x{i}": column for i, column in enumerate(points.T)}
        return np.array([evaluate(expr, named, {**NUMPY_OPERATIONS, speeds.Larger: np.maximum}) for expr in exprs])

    steps = 1e-3 * np.eye(len(x))
    slopes = np.abs(at(rates, x + steps) - at(rates, x - steps)) / 2e-3
    (bound,) = at([speeds.fastest_rate(rates, states)], x)
    assert slopes.sum(axis=1).max() <= bound * (1 + 1e-6) < 1.5 * slopes.sum(axis=1).max()
