"""Plans for models with strata and stages, against the same models written out, and against SciPy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from stratified_models import by_hand, with_strata
from vaccination_models import GAMMA, HORIZON, SUPPLY, Q, by_doses, by_rate, people_contacts_and_fatality

from estimation import plan_at_values
from simulators import InputError, load_model
from simulators.control import ControlProblem, Draws, Schedule, optimal_plan, plan_over_draws
from simulators.control.quadratic_program import Hessian, QuadraticProgram
from simulators.control.sizes import check_draws
from simulators.control.strategies import subsets

DOSES_A_DAY = SUPPLY * 1e6


def deaths_by_numpy(doses, groups, steps=200):
    """Solve ``by_doses`` by Runge–Kutta, for plans of [plan, group, period]."""
    people, contacts, fatality = people_contacts_and_fatality(groups)

    def slopes(state, given):
        susceptible, infectious, unvaccinated, _ = state
        infection = Q * susceptible * ((infectious / people) @ contacts.T)
        leaving = infection + given * susceptible / unvaccinated
        return np.array([-leaving, infection - GAMMA * infectious, -given, fatality * infection])

    state, step = np.multiply.outer([0.999, 0.001, 1, 0], np.tile(people, (len(doses), 1))), HORIZON / steps
    for done in range(steps):
        given = doses[..., done * doses.shape[-1] // steps]
        k1 = slopes(state, given)
        k2 = slopes(state + step / 2 * k1, given)
        k3 = slopes(state + step / 2 * k2, given)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + slopes(state + step * k3, given))
    return state[3].sum(axis=1)


def doses_in_turn(order, groups, periods):
    """Each group takes the whole supply until 80% of it are vaccinated."""
    wanted = 0.8 * people_contacts_and_fatality(groups)[0][list(order)]
    supplied = np.linspace(0, DOSES_A_DAY * HORIZON, periods + 1)
    so_far = np.clip(supplied - (wanted.cumsum() - wanted)[:, np.newaxis], 0, wanted[:, np.newaxis])
    return (np.diff(so_far) * periods / HORIZON)[np.argsort(order)]


def held_doses(plan):
    return np.array([values[::2] for values in plan.controls.values()])


@pytest.fixture(scope="module")
def six_groups():
    return optimal_plan(by_doses(6), hold=20)


@pytest.mark.slow
def test_an_allocation_is_as_good_as_scipys_from_several_starts(six_groups):
    people = people_contacts_and_fatality(6)[0]

    def cost_and_gradient(shares):
        nudged = shares + 1e-6 * np.vstack([np.zeros(30), np.eye(30)])
        costs = deaths_by_numpy(DOSES_A_DAY * nudged.reshape(-1, 6, 5), 6, steps=100) / 100
        return costs[0], (costs[1:] - costs[0]) / 1e-6

    def room(shares):
        shares = shares.reshape(6, 5)
        return np.append(1 - shares.sum(axis=0), 0.8 * people / (20 * DOSES_A_DAY) - shares.sum(axis=1))

    starts = [np.full(30, 0.1), *(doses_in_turn(o, 6, 5).ravel() / DOSES_A_DAY for o in (range(6), range(5, -1, -1)))]
    settings = {"jac": True, "bounds": [(0, 1)] * 30, "constraints": {"type": "ineq", "fun": room}, "tol": 1e-8}
    best = min(
        (minimize(cost_and_gradient, start, method="SLSQP", **settings) for start in starts), key=lambda r: r.fun
    )

    doses = held_doses(six_groups.schedule)
    assert six_groups.converged
    assert room(doses.ravel() / DOSES_A_DAY).min() > -1e-6
    assert six_groups.objective == pytest.approx(deaths_by_numpy(doses[np.newaxis], 6)[0], rel=1e-6)
    assert six_groups.objective == pytest.approx(100 * best.fun, rel=1e-4)
    assert doses[:, :2] / DOSES_A_DAY == pytest.approx(best.x.reshape(6, 5)[:, :2], abs=0.05)


@pytest.mark.slow
def test_no_order_of_priority_beats_the_plan(six_groups):
    orders = np.array([doses_in_turn(order, 6, 5) for order in itertools.permutations(range(6))])
    assert six_groups.objective < deaths_by_numpy(orders, 6).min()


@pytest.mark.slow
def test_the_rules_give_out_the_supply_as_they_say(six_groups):
    rules, people = six_groups.rule_schedules, people_contacts_and_fatality(6)[0]
    assert held_doses(rules["rule:oldest first"]) == pytest.approx(doses_in_turn(range(5, -1, -1), 6, 5), abs=0.1)
    assert held_doses(rules["rule:youngest first"]) == pytest.approx(doses_in_turn(range(6), 6, 5), abs=0.1)
    assert held_doses(rules["rule:pro rata"]) == pytest.approx(np.outer(people / people.sum(), [DOSES_A_DAY] * 5))


@pytest.mark.slow
def test_a_supply_that_depends_on_the_states_is_kept_and_the_methods_agree():
    plan, swept = optimal_plan(by_rate(3)), optimal_plan(by_rate(3), method="sweep")
    assert (plan.method, plan.converged, swept.converged) == ("shooting", True, True)
    assert plan.objective == pytest.approx(swept.objective, rel=3e-4)
    assert plan.limits["sum(v * S) <= supply"]["smaller"] == pytest.approx(DOSES_A_DAY, rel=1e-4)
    pro_rata = np.array(list(plan.rules["rule:pro rata"].schedule.controls.values()))
    assert np.ptp(pro_rata[:, 1:], axis=0).max() < 1e-9


@pytest.mark.slow
def test_a_limit_out_of_reach_is_reported_and_the_supply_is_still_kept():
    plan = optimal_plan(by_doses(3, constraints=["sum(v) <= supply", "sum(I) <= 5000"]), hold=20)
    assert not plan.converged
    assert plan.outcomes.broken_limits() == ["sum(I) <= 5000"]


@pytest.mark.slow
@pytest.mark.parametrize("groups", [3, 12])
def test_strata_give_the_plan_of_the_model_written_out(groups):
    stratified, written_out = optimal_plan(with_strata(groups)), optimal_plan(by_hand(groups))
    times = np.linspace(0, 40, 41)
    efforts = [plan.schedule.curves()["u"].at(times) for plan in (stratified, written_out)]
    assert stratified.converged and written_out.converged
    assert stratified.objective == pytest.approx(written_out.objective, rel=1e-6)
    assert efforts[0] == pytest.approx(efforts[1], abs=1e-3)
    assert efforts[0].max() > 0.05


def one_group(infectious, transitions, cases):
    return {
        "parameters": {"beta": 0.4, "gamma": 0.2},
        "states": {"S": 9990, **infectious, "R": 0},
        "transitions": {"vaccination": {"from": "S", "to": "R", "rate": "v * S"}, **transitions},
        "controls": {"v": {"between": [0, 0.05]}},
        "objective": {"minimize": f"{cases} + 100000 * v^2", "horizon": 60, "budget": "v * S <= 3000", "hold": 10},
    }


def plain_sir(**infectious):
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 10000"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    }
    return one_group({"I": {"value": 10, **infectious}}, transitions, "I")


@pytest.mark.slow
def test_identical_groups_that_mix_in_proportion_get_the_unstratified_plan():
    model = plain_sir() | {"strata": {"town": ["a", "b", "c"]}}
    model["parameters"]["share"] = {"by": "town", "value": [0.2, 0.3, 0.5]}
    model["states"] = {
        name: {"by": "town", "value": f"{n} * share"} for name, n in {"S": 9990, "I": 10, "R": 0}.items()
    }
    model["transitions"]["infection"]["rate"] = "beta * S * sum(I) / 10000"
    model["controls"]["v"]["by"] = "town"
    model["objective"] |= {"minimize": "sum(I + 1e6 * share * v^2)", "budget": "sum(v * S) <= 3000"}
    whole = plain_sir()
    whole["objective"]["minimize"] = "I + 1e6 * v^2"

    plan, expected = optimal_plan(model), optimal_plan(whole)
    assert plan.converged and expected.converged
    assert plan.objective == pytest.approx(expected.objective, rel=1e-5)
    for effort in plan.schedule.controls.values():
        assert effort == pytest.approx(expected.schedule.controls["v"], abs=2e-4)


@pytest.mark.slow
def test_stages_give_the_plan_of_the_chain_and_stay_hidden():
    transitions = {
        "infection": {"from": "S", "to": "A", "rate": "beta * S * (A + B) / 10000"},
        "progress": {"from": "A", "to": "B", "rate": "2 * gamma * A"},
        "recovery": {"from": "B", "to": "R", "rate": "2 * gamma * B"},
    }
    chain = optimal_plan(one_group({"A": 10, "B": 0}, transitions, "A + B"))
    staged = plan_at_values(plain_sir(stages=2), runs=5, seed=1)
    peaks = staged.tables["outcomes"].query("measure == 'peak' and scenario == 'plan'").set_index("of")["median"]
    assert staged.summary["objective"] == pytest.approx(chain.objective, rel=1e-6)
    assert peaks["I"] == pytest.approx((chain.outcomes.states["A"] + chain.outcomes.states["B"]).max(), rel=1e-4)
    assert not any("stage" in table.to_csv() for table in staged.tables.values())


@pytest.mark.slow
def test_over_draws_the_plan_keeps_the_supply_with_its_chance_and_beats_the_rules():
    draws = Draws({"q": Q * np.exp(0.1 * np.random.default_rng(1).standard_normal(30))})
    appraisal = plan_over_draws(by_rate(3), draws, hold=20, chance=0.9)
    alternatives = appraisal.alternatives()
    assert appraisal.converged
    assert alternatives["plan"]["chance_limits_hold"] >= 0.9
    for rule in ("oldest first", "youngest first", "pro rata"):
        assert alternatives[f"rule:{rule}"]["meets_limits"]
        assert alternatives[f"rule:{rule}"]["difference"] > -1e-4 * appraisal.plan.objective


@pytest.mark.slow
def test_the_results_say_who_gets_the_supply():
    schedule = pd.DataFrame({"time": [0, 100], "v": [1000, 1000], "v[0-4]": [0, 0]})
    results = plan_at_values(by_doses(6), hold=20, own=schedule)
    totals = results.summary["allocation"]["totals"]
    outcomes = results.tables["alternatives"].set_index(["scenario", "measure", "of"])["mean"]
    assert sum(totals.values()) == pytest.approx(DOSES_A_DAY * HORIZON, rel=1e-3)
    assert totals["v[5-9]"] == pytest.approx(outcomes["plan", "total", "dose[5-9]"], rel=1e-6, abs=0.1)
    assert outcomes["own", "total", "sum(dose)"] == pytest.approx(5 * 1000 * HORIZON)
    assert results.summary["alternatives"]["rule:oldest first"]["order"][0] == "25-29"
    axis = results.plot_plan("allocation")
    assert axis.get_title("left") == "Who gets the supply"
    named = {text.get_text() for text in axis.texts} | {label.strip() for label in axis.get_legend_handles_labels()[1]}
    assert named >= {name[2:-1] for name, total in totals.items() if total > 0.005 * DOSES_A_DAY * HORIZON}


def test_a_limit_may_hold_in_each_level_and_is_written_back_once():
    model = load_model(by_doses(3))
    problem = ControlProblem.of(load_model(model.to_dict()))
    assert model.to_dict()["objective"]["budget"] == ["v <= 0.8 * N for each age"]
    assert problem.budgets[1].text == "the total of v <= 0.8 * N for 5-9"
    people = people_contacts_and_fatality(3)[0]
    assert list(map(problem.allowance, problem.budgets)) == pytest.approx(0.8 * people)


@pytest.mark.parametrize(
    ("limit", "message"),
    [("I <= 100", r"(?s)one number is wanted.*sum\(.*for each age"), ("I <= 100 for each sex", "'sex' is not in")],
)
def test_a_limit_by_level_must_say_so(limit, message):
    with pytest.raises(InputError, match=message):
        load_model(by_doses(3, constraints=[limit]))


def test_an_array_is_one_measure_and_one_column():
    model = by_doses(3)
    model["controls"]["u"] = {"between": [0, 1]}
    model = load_model(model)
    elements = ("v[0-4]", "v[5-9]", "v[10-14]")
    assert ControlProblem.of(model, only=["v"]).free == elements
    assert ControlProblem.of(model, only=["v[5-9]", "u"]).free == ("v[5-9]", "u")
    assert subsets(tuple(model.controls)) == [(), elements, ("u",), (*elements, "u")]
    schedule = Schedule(np.array([0, 9]), {"v[5-9]": np.full(2, 7), "v": np.full(2, 3)}).by_element(model)
    assert [schedule.controls[name][0] for name in elements] == [3, 7, 3]


def test_only_a_limit_that_the_levels_use_up_is_a_shared_supply():
    model = by_rate(3, constraints=["sum(vaccination) <= supply", "sum(infection) <= 5000"])
    model["controls"]["u"] = {"by": "age", "between": [0, 0.5]}
    model["transitions"]["infection"]["rate"] += " * (1 - u)"
    assert ControlProblem.of(load_model(model)).shared == ("v[0-4]", "v[5-9]", "v[10-14]")


def test_what_is_too_large_is_refused_with_a_remedy():
    model = load_model(by_doses(30))
    with pytest.raises(InputError, match=r"(?s)this model has 120.*shooting"):
        optimal_plan(model, method="direct")
    with pytest.raises(InputError, match=r"(?s)1,000 periods.*Hold for 0\.251"):
        optimal_plan(model, hold=0.1)
    with pytest.raises(InputError, match=r"(?s)20,000 draws of 240.*at most 4,166"):
        check_draws(ControlProblem.of(model), 20_000)


def test_the_quadratic_program_agrees_with_slsqp():
    rng = np.random.default_rng(3)
    gradient, jacobian, excesses = rng.normal(size=12), rng.normal(size=(5, 12)), -rng.uniform(size=5)
    history = [(step, step * rng.uniform(0.5, 2, 12)) for step in rng.normal(size=(3, 12))]
    hessian = Hessian.after(np.ones(12), history)
    assert hessian.times(history[-1][0]) == pytest.approx(history[-1][1])

    step = QuadraticProgram(gradient, hessian, excesses, jacobian, np.full(5, 1e3), np.full(12, -0.5), np.ones(12)).step
    expected = minimize(
        lambda d: gradient @ d + d @ hessian.times(d) / 2,
        np.zeros(12),
        bounds=[(-0.5, 1)] * 12,
        constraints={"type": "ineq", "fun": lambda d: -excesses - jacobian @ d},
        tol=1e-12,
    )
    assert step == pytest.approx(expected.x, abs=1e-5)
