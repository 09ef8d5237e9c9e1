import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simulators import InputError, Solver, load_model, simulate
from simulators.inputs import Curve
from simulators.kernels.ode.integrate import DERIVATIVE_PULLBACK, FUSED_FORWARD

ROBERTSON = {
    "parameters": {"a": 0.04, "b": 3e7, "c": 1e4},
    "states": {"X": 1, "Y": 0, "Z": 0},
    "transitions": {
        "first": {"from": "X", "to": "Y", "rate": "a * X"},
        "second": {"from": "Y", "to": "Z", "rate": "b * Y^2"},
        "third": {"from": "Y", "to": "X", "rate": "c * Y * Z"},
    },
}


def test_published_trajectories_match_the_reference(paper, reference):
    model, expected = load_model(paper), reference[paper]["trajectory"]
    path = Solver(model, [0, *expected["t"]]).solve()[1:]
    for state, values in zip(model.states, path.T, strict=True):
        np.testing.assert_allclose(values, expected[state], rtol=1e-6, atol=1e-10)


def test_decay_and_its_gradient_match_the_exact_solution(decay):
    solver = Solver(load_model(decay), [0, 4])
    assert solver.solve()[1, 0] == pytest.approx(100 * np.exp(-1.2), rel=1e-9)
    gradient = solver.gradient([[0], [1]])
    assert gradient["k"] == pytest.approx(-400 * np.exp(-1.2), rel=1e-8)
    assert gradient["X0"] == pytest.approx(np.exp(-1.2), rel=1e-8)


def assert_gradient_matches_differences(solver, names, rel):
    path = solver.solve()
    weights = np.random.default_rng(0).normal(size=path.shape) / np.abs(path).max(axis=0)
    gradient = solver.gradient(weights)
    for name in names:
        value = solver.model.inputs[name]
        ahead, behind = ((weights * solver.solve({name: value * (1 + step)})).sum() for step in (1e-4, -1e-4))
        assert gradient[name] * value == pytest.approx((ahead - behind) / 2e-4, rel=rel, abs=1e-6), name


def test_gradients_match_finite_differences_initial_states_included(paper):
    model = load_model(paper)
    solver = Solver(model, np.linspace(0, 10, 6), counters={"events": next(iter(model.rates.values()))})
    names = [name for name, value in model.inputs.items() if value]
    assert set(names) & set(model.states)
    assert_gradient_matches_differences(solver, names, rel=1e-5)


def test_a_stiff_model_and_its_gradient():
    def slopes(_, y):
        first, second, third = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [third - first, first - second - third, second]

    times = [0, 1, 100, 10_000]
    expected = solve_ivp(slopes, (0, times[-1]), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-16).y.T
    solver = Solver(load_model(ROBERTSON), times)
    np.testing.assert_allclose(solver.solve(), expected, rtol=1e-6)
    assert_gradient_matches_differences(solver, "abc", rel=1e-4)


def test_a_solve_compiles_no_pullback_until_the_model_proves_stiff():
    solver = Solver(load_model(ROBERTSON), [0, 10_000])
    solver.solve({"b": 1e-3, "c": 1e-3, "a": 1e-4})
    assert not solver.forward_ivp.functions[DERIVATIVE_PULLBACK]
    values = np.stack([solver.layout.values({"b": 1e-3, "c": 1e-3, "a": 1e-4}), solver.layout.values()])
    paths, _ = solver.run_draws(values, lenient=True)
    assert solver.forward_ivp.functions[DERIVATIVE_PULLBACK]
    with_pullbacks_from_the_start, _ = Solver(solver.model, [0, 10_000]).run_draws(values, np.ones(paths.shape))
    np.testing.assert_array_equal(paths, with_pullbacks_from_the_start)


def test_a_curve_is_exponential_between_its_knots(decay):
    curve = Curve(np.array([0.0, 2, 4]), np.log([0.1, 0.4, 0.2]), log=True)
    integral = 2 * 0.3 / np.log(4) + 2 * 0.2 / np.log(2)
    assert Solver(load_model(decay), [0, 4], curves={"k": curve}).solve()[1, 0] == pytest.approx(
        100 * np.exp(-integral)
    )


@pytest.mark.parametrize(
    ("rate", "total"),
    [("max(0, 1 - 2 * max(t - 500.5, 500.5 - t))", 0.5), ("exp(-((t - 700) / 0.1)^2)", 0.1 * np.sqrt(np.pi))],
)
def test_a_short_campaign_is_not_stepped_over(rate, total):
    model = {"states": {"X": 0}, "transitions": {"arrive": {"to": "X", "rate": rate}}}
    assert simulate(model, 1000, 1000).paths["X"].iloc[-1] == pytest.approx(total, rel=1e-6)


def test_a_solution_that_blows_up_says_when():
    with pytest.raises(InputError, match=r"at t = (1|0\.9999\d*)\."):
        simulate({"states": {"X": 1}, "transitions": {"grow": {"to": "X", "rate": "X^2"}}}, 2)


def test_a_state_that_goes_negative_is_warned_of():
    simulation = simulate({"states": {"X": 2.5}, "transitions": {"drain": {"from": "X", "rate": "1"}}}, 5)
    assert "X is below zero, first at t = 3" in simulation.warnings[0]


def test_a_counter_of_a_rate_that_cancels_does_not_stall_the_solver():
    model = load_model("cvd_seihr").with_values({"S": 5e6, "alpha": 5})
    effort = np.array([0.1, 0.7, 0.3])
    curves = {"u2": Curve(np.array([0.0, 3, 7]), effort), "u3": Curve(np.array([0.0, 3, 7]), 1 - effort)}
    solver = Solver(model, [0, 7], curves=curves, counters={"exposed": model.rates["exposure"]}, most_steps=5000)
    assert abs(solver.solve()[-1, -1]) < 1e-6


def test_the_written_out_steps_give_the_plain_solvers_path_and_gradient(paper):
    model = load_model(paper)
    varying, *names = [name for name in model.parameters if model.inputs.get(name)]
    curves = {varying: Curve(np.array([0.0, 4, 10]), np.log(model.inputs[varying] * np.array([1, 2, 0.5])), log=True)}
    options = {"curves": curves, "counters": {"events": next(iter(model.rates.values()))}}
    plain, fused = (Solver(model, np.linspace(0, 10, 6), **options, gradient_for=wanted) for wanted in (None, names))
    assert fused.ivp.functions[FUSED_FORWARD] and not plain.ivp.functions[FUSED_FORWARD]
    path = plain.solve()
    np.testing.assert_allclose(fused.solve(), path, rtol=1e-8)
    weights = np.random.default_rng(0).normal(size=path.shape) / np.abs(path).max(axis=0)
    gradients, expected = fused.gradient(weights), plain.gradient(weights)
    assert list(gradients) == [*names, varying]
    for name, gradient in gradients.items():
        size = 1 if name == varying else model.inputs[name]
        np.testing.assert_allclose(gradient * size, expected[name] * size, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("power", [2.5, 14])
@pytest.mark.parametrize("dose", [0.0, 3.0])
def test_a_hill_function_has_its_gradient_at_zero_too(decay, power, dose):
    parameters = {"X0": 100, "dose": dose, "K": 2, "load": "dose / K", "k": f"1 / (1 + load^{power})"}
    gradient = Solver(load_model(decay | {"parameters": parameters}), [0, 1]).gradient([[0], [1]])
    k = 1 / (1 + (dose / 2) ** power)
    assert gradient["dose"] == pytest.approx(100 * np.exp(-k) * k**2 * power / 2 * (dose / 2) ** (power - 1))


def one_flow(rate, first, **ends):
    return {"parameters": {"a": 1.0}, "states": {"X": first}, "transitions": {"flow": {"rate": rate, **ends}}}


DEEP_TROUGH = {
    "parameters": {"a": 1.0},
    "states": {"X": 1},
    "transitions": {"fall": {"from": "X", "rate": "a * 20 * X"}, "regrow": {"to": "X", "rate": "t * X"}},
}
CHAIN = {
    "parameters": {"a": 1.0},
    "states": {f"X{i}": 100 * (i == 0) for i in range(18)},
    "transitions": {f"move{i}": {"from": f"X{i}", "to": f"X{i + 1}", "rate": f"a * X{i}"} for i in range(17)},
}


@pytest.mark.parametrize(
    ("model", "end"),
    [
        pytest.param(ROBERTSON, 10_000, id="turns stiff"),
        pytest.param(DEEP_TROUGH, 40, id="falls to 1e-87 and outgrows the tape"),
        pytest.param(one_flow("a * sqrt(X)", 4, **{"from": "X"}), 10, id="empties"),
        pytest.param(one_flow("a * max(0, t - 3)", 0, to="X"), 10, id="reads no state"),
        pytest.param(one_flow("a * exp(200 * (t - 10))", 1, to="X"), 10, id="has a huge exponent"),
        pytest.param(CHAIN, 10, id="fills several vectors"),
    ],
)
def test_the_written_out_steps_follow_awkward_models_as_the_plain_solver_does(model, end):
    model = load_model(model)
    curves = {"a": Curve(np.array([0, 0.4, 1]) * end, np.log(model.inputs["a"] * np.array([1, 1.05, 1])), log=True)}
    options = {"curves": curves, "counters": {"events": next(iter(model.rates.values()))}, "tolerance": 1e-8}
    plain, fused = (Solver(model, np.linspace(0, end, 11), **options, gradient_for=wanted) for wanted in (None, ()))
    assert fused.ivp.functions[FUSED_FORWARD]
    path = plain.solve()
    is_empty = path <= 0
    np.testing.assert_allclose(fused.solve()[~is_empty], path[~is_empty], rtol=1e-7)
    np.testing.assert_allclose(fused.solve()[is_empty], 0, atol=1e-10)
    weights = np.random.default_rng(0).normal(size=path.shape) / np.abs(path).max(axis=0)
    np.testing.assert_allclose(fused.gradient(weights)["a"], plain.gradient(weights)["a"], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("rate", "most_steps"), [("a * X^2", 5000), ("a * sqrt(1 - t)", 5000), ("2 + sin(t^4)", 50)])
def test_the_written_out_steps_fail_as_the_plain_solver_does(rate, most_steps):
    messages = []
    for wanted in (None, ["a"]):
        with pytest.raises(InputError) as error:
            Solver(load_model(one_flow(rate, 1, to="X")), [0, 5], most_steps=most_steps, gradient_for=wanted).solve()
        messages.append(str(error.value))
    assert messages[0] == messages[1]


def test_a_curve_keeps_its_digits_over_thousands_of_equal_steps(decay):
    times, curves = np.arange(4097) / 1024, {"k": Curve(np.array([0.0, 4]), np.log([0.1, 0.4]), log=True)}
    path = Solver(load_model(decay), times, curves=curves, gradient_for=()).solve()
    integral = 0.1 * np.expm1(np.log(4) * times / 4) * 4 / np.log(4)
    np.testing.assert_allclose(path[:, 0], 100 * np.exp(-integral), rtol=1e-13)
