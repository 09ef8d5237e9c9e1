"""Random paths against exact distributions. Every tolerance is four standard errors, or a p-value of 1e-4."""

import ast

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from simulators import Curve, Draws, InputError, Schedule, load_model, simulate

RUNS = 20_000


def one_state(start, **transitions):
    return {"states": {"X": start}, "transitions": transitions}


def assert_mean(sample, mean, variance):
    assert abs(np.mean(sample) - mean) < 4 * np.sqrt(variance / len(sample))


def assert_moments(sample, mean, variance):
    sample = np.asarray(sample, dtype=float)
    assert_mean(sample, mean, variance)
    assert abs(sample.var(ddof=1) - variance) < 4 * np.std((sample - mean) ** 2) / np.sqrt(len(sample))


def assert_distribution(sample, exact):
    """The mean, the variance, and Pearson's test on bins between the exact distribution's quantiles."""
    assert_moments(sample, exact.mean(), exact.var())
    edges = np.unique(exact.ppf([0.002, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.998]))
    edges = edges[len(sample) * np.minimum(exact.cdf(edges), exact.sf(edges)) >= 5]
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    expected = len(sample) * np.diff([0, *exact.cdf(edges), 1])
    assert stats.chisquare(observed, expected).pvalue > 1e-4


class Tabulated:
    """The distribution with these chances of 0, 1, 2 ..., with the methods of SciPy's."""

    def __init__(self, chances):
        self.chances, self.values = chances, np.arange(len(chances))

    def mean(self):
        return self.chances @ self.values

    def var(self):
        return self.chances @ (self.values - self.mean()) ** 2

    def cdf(self, values):
        return np.cumsum(self.chances)[values]

    def sf(self, values):
        return 1 - self.cdf(values)

    def ppf(self, shares):
        return np.searchsorted(np.cumsum(self.chances), shares)


def from_generating_function(function, size):
    """Return the distribution of a count below ``size``, from E[z^X] at the roots of unity."""
    return Tabulated(np.fft.fft(function(np.exp(2j * np.pi * np.arange(size) / size))).real / size)


def last(model, until, method="ssa", runs=RUNS, **options):
    return simulate(model, until, until, method=method, runs=runs, seed=1, **options).states[:, -1]


def sir_final_sizes(n, r0):
    """The chance of each number of new infections, from the jump chain with one infected at the start."""
    chances, sizes = np.zeros((n + 1, n + 2)), np.zeros(n)
    chances[n - 1, 1] = 1
    for s in range(n - 1, -1, -1):
        infection = r0 * s / (r0 * s + n)
        for i in range(n - s, 0, -1):
            chances[s - 1, i + 1] += chances[s, i] * infection
            chances[s, i - 1] += chances[s, i] * (1 - infection)
        sizes[n - 1 - s] = chances[s, 0]
    return sizes


@pytest.mark.parametrize(("method", "start", "runs"), [("ssa", 10, RUNS), ("tau", 10, RUNS), ("tau", 100_000, 4000)])
@pytest.mark.slow
def test_birth_and_death(method, start, runs):
    model = one_state(start, birth={"to": "X", "rate": "1.5 * X"}, death={"from": "X", "rate": "X"})
    growth = np.exp(0.5 * 2)

    def of_one_founder(z):  # Kendall (1948)
        return (growth * (z - 1) - (1.5 * z - 1)) / (1.5 * growth * (z - 1) - (1.5 * z - 1))

    exact = from_generating_function(lambda z: of_one_founder(z) ** start, 3 * start + 1000)
    assert (exact.mean(), exact.var()) == pytest.approx((start * growth, start * 5 * growth * (growth - 1)), rel=1e-4)
    assert_distribution(last(model, 2, method, runs)[:, 0], exact)


@pytest.mark.parametrize(("method", "arrivals", "runs"), [("ssa", 10, RUNS), ("tau", 10**7, 4000)])
@pytest.mark.slow
def test_immigration_and_death(method, arrivals, runs):
    model = one_state(0, arrive={"to": "X", "rate": arrivals}, death={"from": "X", "rate": "0.5 * X"})
    mean = 2 * arrivals * (1 - np.exp(-0.5 * 30))
    assert_distribution(last(model, 30, method, runs)[:, 0], stats.poisson(mean))


@pytest.mark.parametrize("fault", ["too wide", "too narrow", "wrong shape"])
def test_an_engine_with_the_right_mean_and_the_wrong_spread_fails(fault):
    """Each sample stands for a faulty engine's Poisson count of mean 20. The last has the right variance too."""
    rng, exact = np.random.default_rng(0), stats.poisson(20)
    samples = {
        "too wide": rng.poisson(18, RUNS) + 2 * rng.poisson(1, RUNS),  # one event in 19 fires twice
        "too narrow": rng.binomial(200, 0.1, RUNS),  # at most one event in each of 200 fixed steps
        "wrong shape": rng.binomial(80, 0.5, RUNS) - 20,  # symmetric noise around the ODE
    }
    assert_distribution(rng.poisson(20, RUNS), exact)
    assert_mean(samples[fault], 20, 20)
    with pytest.raises(AssertionError):
        assert_distribution(samples[fault], exact)


DIMERS = {
    "states": {"P": 100, "D": 0},
    "transitions": {
        "join": {"from": {"P": 2}, "to": "D", "rate": "0.001 * P * (P - 1) / 2"},
        "split": {"from": "D", "to": {"P": 2}, "rate": "0.01 * D"},
    },
}


@pytest.mark.parametrize("method", ["ssa", "tau", pytest.param("gillespy2", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_dimerisation_matches_the_master_equation(method):
    d = np.arange(51)
    generator = np.diag(0.001 * ((100 - 2 * d) * (99 - 2 * d) / 2)[:-1], 1) + np.diag(0.01 * d[1:], -1)
    chances = linalg.expm(20 * (generator - np.diag(generator.sum(axis=1))))[0]
    assert_distribution(last(DIMERS, 20, method)[:, 1], Tabulated(chances))


def test_batch_arrivals():
    model = one_state(0, arrive={"to": {"X": 5}, "rate": 1}, death={"from": "X", "rate": "0.2 * X"})
    once, twice = (1 - np.exp(-0.2 * 10)) / 0.2, (1 - np.exp(-0.4 * 10)) / 0.4

    def generating_function(z):  # each of a batch that came at age a is still there with the chance exp(−0.2 a)
        return np.exp(integrate.quad_vec(lambda age: (1 + np.exp(-0.2 * age) * (z - 1)) ** 5 - 1, 0, 10)[0])

    exact = from_generating_function(generating_function, 256)
    assert (exact.mean(), exact.var()) == pytest.approx((5 * once, 5 * once + 20 * twice))
    assert_distribution(last(model, 10)[:, 0], exact)


@pytest.mark.parametrize(("method", "size"), [("ssa", 1), ("tau", 10_000)])
@pytest.mark.parametrize(
    ("rate", "until", "total"),
    [
        ("max(0, min(3, 1e6 * (t - 5)))", 8, 9 - 4.5e-6),  # zero until it switches on
        ("20 * max(0, 1 - 2 * max(t - 300.5, 300.5 - t))", 1000, 10),  # a one-day campaign
        ("2 * (1 + sin(t))", 4, 2 * (5 - np.cos(4))),
    ],
)
def test_arrivals_whose_rate_changes_with_time_are_poisson(method, size, rate, until, total):
    model = {**one_state(0, arrive={"to": "X", "rate": f"size * {rate}"}), "parameters": {"size": size}}
    assert_distribution(last(model, until, method, 3000)[:, 0], stats.poisson(size * total))


def test_a_schedule_with_a_one_day_campaign():
    model = {**one_state(50, treat={"from": "X", "rate": "u * X"}), "controls": {"u": {"between": [0, 1]}}}
    schedule = Schedule([200, 201, 201, 203], {"u": [0.5, 0.5, 0.2, 0]})
    staying = np.exp(-0.7)
    assert_distribution(last(model, 400, runs=4000, schedule=schedule)[:, 0], stats.binom(50, staying))
    assert last(model, 400, "ode", 1, schedule=schedule)[0, 0] == pytest.approx(50 * staying, rel=1e-8)


def test_each_run_takes_its_own_draw_of_values_and_curves(decay):
    curve = Curve(np.array([0.0, 2, 4]), np.log([[0.1, 0.4, 0.2], [0.1, 0.1, 0.1]]), log=True)
    left = last(decay, 4, runs=6000, draws=Draws({"X0": np.array([100.0, 30.25])}, {"k": curve}))[:, 0]
    first, second = np.exp(-0.6 / np.log(4) - 0.4 / np.log(2)), np.exp(-0.4)
    assert_distribution(left[0::2], stats.binom(100, first))
    assert_moments(left[1::2], 30.25 * second, 30.25 * second * (1 - second) + second**2 * 0.25 * 0.75)


@pytest.mark.parametrize("method", ["ssa", "tau", pytest.param("gillespy2", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_final_size_of_sir(method):
    simulation = simulate("sir", 500, 500, method=method, runs=RUNS, seed=0, values={"N": 30})
    sizes, exact = simulation.outbreaks.final_size["infection"], sir_final_sizes(30, 2.5)
    np.testing.assert_array_equal(sizes, 29 - simulation.states[:, -1, 0])
    assert stats.chisquare(np.bincount(sizes, minlength=30), RUNS * exact).pvalue > 1e-4


@pytest.mark.parametrize("infection", ["2.5 / 30 * S{k} * I{k}", "2.5 * S{k} * I{k} / (S{k} + I{k} + R{k})"])
def test_many_transitions_give_each_of_forty_towns_its_own_final_size(infection):
    model = {"states": {}, "transitions": {}}
    for k in range(40):
        model["states"] |= {f"S{k}": 29, f"I{k}": 1, f"R{k}": 0}
        model["transitions"][f"infection{k}"] = {"from": f"S{k}", "to": f"I{k}", "rate": infection.format(k=k)}
        model["transitions"][f"recovery{k}"] = {"from": f"I{k}", "to": f"R{k}", "rate": f"I{k}"}
    sizes = 29 - last(model, 500, runs=RUNS // 40)[:, ::3]
    assert stats.chisquare(np.bincount(sizes.ravel(), minlength=30), RUNS * sir_final_sizes(30, 2.5)).pvalue > 1e-4


def test_many_transitions_keep_time_along_a_chain_of_stages():
    moves = {f"move{k}": {"from": f"X{k}", "to": f"X{k + 1}", "rate": f"2 * X{k}"} for k in range(600)}
    model = {"states": {f"X{k}": 0 for k in range(601)} | {"X0": 500}, "transitions": moves}
    stages = np.repeat(np.arange(601), last(model, 240, runs=4).sum(axis=0))
    assert_distribution(stages, stats.poisson(480))  # each individual has made a Poisson number of moves


def test_early_extinction_and_the_peak():
    summary = simulate("sir", 500, 500, method="ssa", runs=RUNS, seed=1).outbreaks.to_dict()
    exact = sir_final_sizes(1000, 2.5)[:100].sum()
    assert abs(summary["early_extinction"]["chance"] - exact) < 4 * np.sqrt(exact * (1 - exact) / RUNS)
    assert summary["ongoing"] == 0
    assert (
        summary["major"]["peak"]["I"]["lower"]
        < 1000 * (1 - (1 + np.log(2.5)) / 2.5)
        < summary["major"]["peak"]["I"]["upper"]
    )


def test_a_nation_leaps_along_its_ode_and_never_below_zero():
    values = {"N": 2e8, "I0": 1e5}
    leaped = simulate("sir", 300, 10, method="tau", runs=200, seed=1, values=values).states
    early, exact = leaped[:, 2, 1], simulate("sir", 300, 10, values=values).states[0, 2, 1]
    assert abs(early.mean() - exact) < 4 * early.std() / np.sqrt(200)
    assert leaped.min() == 0
    assert np.all(leaped.sum(axis=2) == 2e8)


def test_a_nation_leaps_with_the_spread_of_the_linear_noise_approximation():
    """Among so many, S and I are normal. Their covariance follows C′ = J C + C Jᵀ + Σₖ aₖ νₖ νₖᵀ (van Kampen)."""
    people, beta, gamma = 2e8, 0.5, 0.2
    changes = np.array([[-1, 1], [0, -1]])

    def slopes(_, unknowns):
        (s, i), covariance = unknowns[:2], unknowns[2:].reshape(2, 2)
        rates = np.array([beta * s * i / people, gamma * i])
        jacobian = changes.T @ [[beta * i / people, beta * s / people], [0, gamma]]
        noise = changes.T @ np.diag(rates) @ changes
        return np.append(rates @ changes, jacobian @ covariance + covariance @ jacobian.T + noise)

    end = integrate.solve_ivp(slopes, (0, 20), [people - 1e5, 1e5, 0, 0, 0, 0], rtol=1e-10, atol=1e-6).y[:, -1]
    leaped = last("sir", 20, "tau", 2000, values={"N": people, "I0": 1e5})
    assert_distribution(leaped[:, 0], stats.norm(end[0], np.sqrt(end[2])))
    assert_distribution(leaped[:, 1], stats.norm(end[1], np.sqrt(end[5])))


@pytest.mark.slow
def test_leaping_keeps_the_chance_of_extinction_beside_a_large_population():
    """Mosquitoes are born in thousands a day, so the few infected are leaped over too."""
    exact, leaped = (
        simulate("dengue_counts", 30, 30, method=method, runs=1500, seed=1, values={"I0": 1, "N": 40_000}).outbreaks
        for method in ("ssa", "tau")
    )
    assert abs(exact.ended.mean() - leaped.ended.mean()) < 4 * np.sqrt(2 * exact.ended.var() / 1500)
    for state, sample in exact.final.items():
        assert stats.ks_2samp(sample, leaped.final[state], method="asymp").pvalue > 1e-4, state


@pytest.mark.slow
def test_gillespy2_agrees_despite_its_traps():
    """A name that it reserves, integer division, a product beyond 32 bits, a catalyst, min, exp, and seed 0."""
    model = {
        "parameters": {"e": 0.4, "lambda": 0.3},
        "states": {"S": 100_000, "E": 0, "I": 5, "vol": 90_000},
        "transitions": {
            "infect": {"from": "S", "to": "E", "rate": "e * S * vol / 9e9 * min(I, 8) * (1 + I / S)"},
            "onset": {"from": "E", "to": "I", "rate": "lambda * E"},
            "leave": {"from": "I", "rate": "0.2 * I * exp(-I / 50)"},
        },
    }
    ours, theirs = (simulate(model, 12.5, 5, method=m, runs=3000, seed=0) for m in ("ssa", "gillespy2"))
    for state in range(3):
        assert stats.ks_2samp(ours.states[:, -1, state], theirs.states[:, -1, state], method="asymp").pvalue > 1e-4
    assert stats.ks_2samp(ours.outbreaks.events, theirs.outbreaks.events, method="asymp").pvalue > 1e-4


def test_the_converted_model_runs_in_gillespy2s_own_python_solver():
    import gillespy2

    converted = load_model(DIMERS).to_gillespy2()
    path = gillespy2.NumPySSASolver(converted).run(t=20, increment=20, seed=1)
    assert path["x0"][-1] + 2 * path["x1"][-1] == 100
    assert path["x1"][-1] > 10


@pytest.mark.parametrize("rate", ["min(cap, 0.2 * X)", "max(-cap, 0.2 * X)", "min(0.2 * X, cap * X, 20)"])
def test_gillespy2_keeps_a_small_side_beside_a_huge_one_and_needs_no_literal(rate):
    model = load_model(one_state(100, leave={"from": "X", "rate": rate}) | {"parameters": {"cap": 1e18}})
    converted = model.to_gillespy2()
    written = converted.listOfReactions["r0"].propensity_function
    values = {name: float(parameter.expression) for name, parameter in converted.listOfParameters.items()}
    assert not [node for node in ast.walk(ast.parse(written)) if isinstance(node, ast.Constant)]
    assert [eval(written, values | {"x0": count}) for count in (0, 7, 100)] == pytest.approx([0, 1.4, 20])


def test_gillespy2_is_not_asked_to_follow_time():
    with pytest.raises(InputError, match="'arrive' changes with time"):
        simulate(one_state(0, arrive={"to": "X", "rate": "t"}), 1, method="gillespy2")


@pytest.mark.slow
def test_a_lone_individual_beside_a_busy_state_is_not_leaped_over():
    transitions = {f"die {i}": {"from": f"Y{i}", "rate": f"Y{i}"} for i in range(20)}
    transitions |= {"in": {"to": "X", "rate": 1e5}, "out": {"from": "X", "rate": "X"}}
    model = {"states": {"X": 100_000} | {f"Y{i}": 1 for i in range(20)}, "transitions": transitions}
    assert_moments(last(model, 3, "tau", 8000)[:, 1:].ravel(), np.exp(-3), np.exp(-3) * (1 - np.exp(-3)))


def test_the_final_size_counts_people_not_events():
    infection = {"from": {"S": 10}, "to": {"I": 10}, "rate": "I * max(0, S - 9) / N"}
    simulation = simulate(
        {"extends": "sir", "transitions": {"infection": infection}}, 200, 200, method="ssa", runs=5, seed=1
    )
    np.testing.assert_array_equal(simulation.outbreaks.final_size["infection"], 999 - simulation.states[:, -1, 0])


def test_a_guard_against_a_constant_that_is_no_number_holds():
    model = one_state(0, arrive={"to": "X", "rate": "min(3, a / b)"}) | {"parameters": {"a": 0, "b": 0}}
    assert_moments(last(model, 1)[:, 0], 3, 3)
