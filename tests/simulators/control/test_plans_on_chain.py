"""Plans that are judged on the Markov chain, against the exact laws of simple chains."""

import numpy as np
import pytest
from scipy import linalg, stats

from simulators import Draws, InputError, Schedule, load_model, plan_over_draws, simulate
from simulators.control import ControlProblem
from simulators.control.coupled_evaluation import CoupledEvaluator

pytestmark = pytest.mark.slow

RUNS = 4000


def birth_death(start, **objective):
    return {
        "infected": ["I"],
        "parameters": {"b": 0.6, "d": 0.5},
        "states": {"I": start},
        "transitions": {"birth": {"to": "I", "rate": "(1 - u) * b * I"}, "death": {"from": "I", "rate": "d * I"}},
        "controls": {"u": {"between": [0, 1]}},
        "objective": {"minimize": "birth + 20 * u^2", "horizon": 4, **objective},
    }


def evaluator_of(model, step=None):
    return CoupledEvaluator(ControlProblem.of(load_model(model)), Draws(count=RUNS), step, seed=1)


def constant(level):
    return Schedule(np.array([0.0, 4.0]), {"u": np.full(2, level)})


def assert_share(marks, chance):
    assert abs(np.mean(marks) - chance) < 4 * np.sqrt(chance * (1 - chance) / len(marks))


def chance_of_passing(limit, start, schedule):
    """Solve the forward equations of the birth-death chain, with the count above the limit absorbing."""
    counts, law = np.arange(limit + 2.0), np.eye(limit + 2)[start]
    counts[-1] = 0
    for time in np.arange(0.01, 4, 0.02):
        births, deaths = (1 - np.interp(time, schedule.times, schedule.controls["u"])) * 0.6 * counts, 0.5 * counts
        law = law @ linalg.expm(0.02 * (np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)))
    return law[-1]


@pytest.mark.parametrize("start", [3, 1_000_000])
def test_paths_have_the_law_of_a_birth_death_process(start):
    outcomes = evaluator_of(birth_death(start)).evaluate(constant(0.0))
    growth, final = np.exp(0.4), outcomes.states["I"][:, -1]
    variance = start * 11 * growth * (growth - 1)
    assert abs(final.mean() - start * growth) < 4 * np.sqrt(variance / RUNS)
    squares = (final - start * growth) ** 2
    assert abs(squares.mean() - variance) < 4 * squares.std() / np.sqrt(RUNS)
    np.testing.assert_allclose(outcomes.objective, outcomes.events["birth"])  # births are counted, not integrated
    if start == 3:
        assert_share(final == 0, (0.5 * (growth - 1) / (0.6 * growth - 0.5)) ** 3)


@pytest.mark.parametrize(("start", "step"), [(30, None), (1_000_000, None), (30, 0.5)])
def test_two_schedules_meet_nearly_the_same_luck(start, step):
    evaluator = evaluator_of(birth_death(start), step)
    without, slight = (evaluator.evaluate(constant(level)).events["birth"] for level in (0.0, 0.01))
    assert np.corrcoef(without, slight)[0, 1] > 0.9


def test_an_effort_is_integrated_exactly_through_a_jump_within_a_step():
    schedule = Schedule(np.array([0, 1.1, 1.1, 4]), {"u": np.array([1.0, 1, 0, 0])})
    outcomes = evaluator_of(birth_death(3, budget="u <= 1.1"), step=0.5).evaluate(schedule)
    np.testing.assert_allclose(outcomes.effort, 22, rtol=1e-6)
    np.testing.assert_allclose(outcomes.objective, outcomes.events["birth"] + 22, rtol=1e-6)
    assert outcomes.chances_broken() == {"the total of u <= 1.1": 0.0}


def test_a_limit_is_met_on_the_chain_although_the_ode_never_nears_it():
    model = birth_death(3, constraints=["I <= 8"])
    appraisal = plan_over_draws(model, Draws(), chance=0.95, stochastic=True, seed=1)
    summary, error = appraisal.to_dict(), 4 * np.sqrt(0.05 * 0.95 / 2000)
    assert appraisal.converged and "was moved" in appraisal.warnings[0]
    broken = chance_of_passing(8, 3, appraisal.plan.schedule)
    assert abs(broken - 0.05) < error + 0.005  # it aims one standard error within
    assert abs(summary["chance_limit_broken"]["I <= 8"] - broken) < error
    assert_share(appraisal.outcomes["baseline"].peaks["I"] > 8, chance_of_passing(8, 3, constant(0.0)))


def test_a_limit_that_chance_puts_out_of_reach_is_said_to_be():
    model = birth_death(3, constraints=["I <= 4"]) | {"controls": {"u": {"between": [0, 0.3]}}}
    appraisal = plan_over_draws(model, Draws(), chance=0.95, stochastic=True, seed=1)
    assert not appraisal.converged and "No plan was found that meets I <= 4" in appraisal.warnings[0]


def test_outbreaks_that_are_all_over_need_no_effort():
    draws = Draws({"I": np.zeros(200), "b": np.linspace(0.5, 0.7, 200)})
    model = birth_death(3, constraints=["I <= 8"])
    appraisal = plan_over_draws(model, draws, fresh=draws, chance=0.9, strategies=True, stochastic=True, seed=1)
    summary = appraisal.to_dict()
    assert appraisal.converged and not appraisal.warnings
    assert summary["objective"] == pytest.approx(0, abs=1e-9) and summary["chance_better"] == 0
    assert all(row["acer"] is None and row["icer"] is None for row in summary["strategies"])


def test_luck_does_not_pass_for_information():
    appraisal = plan_over_draws(birth_death(10), Draws(), strategies=True, stochastic=True, seed=1)
    summary = appraisal.to_dict()
    assert 0.1 < summary["chance_better"] < 0.9 and summary["evpi"] == 0  # there is nothing to learn


def test_binomial_steps_do_not_depend_on_the_rows_spacing():
    options = {"method": "tau", "step": 0.5, "runs": RUNS, "seed": 1}
    sparse, dense = (simulate(birth_death(20), 2, every, **options) for every in (2, 0.1))
    assert sparse.states[:, -1].tolist() == dense.states[:, -1].tolist()
    assert np.all(dense.states[:, :5] == 20)
    final = sparse.states[:, -1, 0]
    assert abs(final.mean() - 20 * (np.exp(-0.25) + 0.3) ** 4) < 4 * final.std() / np.sqrt(RUNS)
    survivors = simulate(birth_death(20), 2, values={"b": 0}, **options).states[:, -1, 0]
    assert_share(survivors <= 6, stats.binom(20, np.exp(-1)).cdf(6))


def test_mistakes_are_named():
    with pytest.raises(InputError, match="takes no binomial steps"):
        simulate(birth_death(3), 2, method="ssa", step=0.5)
    with pytest.raises(InputError, match="takes no binomial steps"):
        plan_over_draws(birth_death(3), Draws(), step=0.5)
    with pytest.raises(InputError, match="at most 1,000,000 steps"):
        simulate(birth_death(3), 2, method="tau", step=0)
    with pytest.raises(InputError, match="'birth' is negative"):
        simulate(birth_death(3), 2, method="tau", step=0.5, values={"b": -1})
