"""Properties that hold for any model. Equilibria come from scipy, on rates that Python itself evaluates."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simulators import load_model
from simulators.reproduction import NextGeneration

FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "min": min, "max": max}
INCIDENCES = [
    "{S} * {force}",
    "{S} * (1 - exp(-{force}))",
    "{S} * log(1 + 3 * {force}) / 3",
    "{S} * {force} / (1 + 0.002 * {I})",
    "{S} * {force} * (1 - 0.4 * {I} / (50 + {I}))",
    "{S} * {force} * exp(-0.001 * {I})",
    "{S} * (1 - 1 / (1 + {force}))",
    "{S} * min({force}, 0.05)",
    "max(0, {S} * {force})",
    "{S} * {force}**0.9",
    "{S} * {force} - 0.0001 * {S} * {force} * {I}",
]
RECOVERIES = [
    "{g} * {I}",
    "{g} * {I} + 0.05 * {I} / (1 + 0.02 * {I})",
    "{g} * {I} + min(0.05 * {I}, 2)",
    "{g} * {I} * (1 + 0.2 * exp(-{everyone} / 100))",
    "{g} * {I} + 0.5 * (1 - exp(-0.1 * {I}))",
]


def random_model(rng):
    """Return the states, the flows as (from, to, rate), and the infected states that pass the infection on."""
    groups, by_vector, births = range(rng.integers(1, 4)), rng.random() < 0.3, rng.random() < 0.5
    states, flows, infected, sizes = {"D": 0}, [], [], {}
    chains = {g: [f"E{g}_{k}" for k in range(rng.integers(3))] + [f"I{g}"] for g in groups}
    for g in groups:
        size = int(rng.integers(500, 3000))
        members = {f"S{g}": size - 50, **dict.fromkeys(chains[g], 0), f"I{g}": 50, f"H{g}": 0, f"R{g}": 0}
        states |= members
        infected += chains[g]
        sizes[g] = f"({' + '.join(members)})" if rng.random() < 0.6 else size
        if births:
            flows += [("", f"S{g}", f"0.01 * {size}"), (f"I{g}", "D", f"0.005 * I{g}")]
            flows += [(state, "", f"0.01 * {state}") for state in members]
    for g in groups:
        if by_vector:
            force = f"({rng.uniform(0.3, 0.6):.3f} * Iv / {sizes[g]})"
        else:
            force = "(" + " + ".join(f"{rng.uniform(0.4, 0.8):.3f} * I{h} / {sizes[h]}" for h in groups) + ")"
        names = {"S": f"S{g}", "I": f"I{g}", "force": force, "everyone": f"({' + '.join(infected)})"}
        flows.append((f"S{g}", chains[g][0], rng.choice(INCIDENCES).format(**names)))
        flows += [(a, b, f"{rng.uniform(0.2, 0.6):.3f} * {a}") for a, b in zip(chains[g], chains[g][1:], strict=False)]
        flows.append((f"I{g}", f"R{g}", rng.choice(RECOVERIES).format(g=f"{rng.uniform(0.05, 0.15):.3f}", **names)))
        flows += [(f"I{g}", f"H{g}", f"0.01 * I{g}"), (f"H{g}", f"R{g}", f"0.03 * H{g}")]
        flows.append((f"R{g}", f"S{g}", f"0.05 * R{g}"))
        if len(chains[g]) > 1 and rng.random() < 0.3:  # reinfection hastens the onset, as in tuberculosis
            flows.append((chains[g][0], f"I{g}", f"0.3 * {chains[g][0]} * {force}"))
    if by_vector:
        states |= {"Sv": 4000, "Iv": 0}
        infected.append("Iv")
        bites = " + ".join(f"0.4 * I{g} / {sizes[g]}" for g in groups)
        flows += [("Sv", "Iv", f"Sv * ({bites})"), ("Sv", "", "0.1 * Sv"), ("Iv", "", "0.1 * Iv")]
        flows += [("", "Sv", "400 - 0.01 * Iv"), ("", "Iv", "0.01 * Iv")]
    return states, flows, infected


def as_model(states, flows, **keys):
    transitions = {
        f"flow{i}": {key: value for key, value in zip(("from", "to", "rate"), flow, strict=True) if value}
        for i, flow in enumerate(flows)
    }
    return load_model({"states": states, "transitions": transitions, **keys})


def equilibrium(states, flows):
    rates = compile(f"[{', '.join(rate for _, _, rate in flows)}]", "rates", "eval")
    changes = np.array([[(state == to) - (state == source) for source, to, _ in flows] for state in states], float)
    changes[list(states).index("D")] = 0  # the dead only pile up

    def slopes(_, levels):
        return changes @ eval(rates, FUNCTIONS, dict(zip(states, np.maximum(levels, 0), strict=True)))

    end = solve_ivp(slopes, (0, 20_000), list(states.values()), method="LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
    assert np.abs(slopes(0, end)).max() < 1e-7
    return dict(zip(states, end, strict=True))


@pytest.mark.parametrize("seed", range(30))
def test_r_is_one_and_growth_is_zero_at_an_equilibrium_with_infection(seed):
    rng = np.random.default_rng(seed)
    states, flows, infected = random_model(rng)
    point = equilibrium(states, flows)
    assert min(point[state] for state in infected) > 0.1
    in_hospital = [state for state in states if state.startswith("H")]
    spreading = NextGeneration(as_model(states, flows, **({"infected": infected + in_hospital} if seed % 2 else {})))
    assert set(spreading.infected) - set(in_hospital) == set(infected)
    assert spreading.importing(point | {"t": 0}) == []
    assert spreading.effective(0, point) == pytest.approx(1, abs=1e-6)
    assert spreading.growth_rate(point | {"t": 0}) == pytest.approx(0, abs=1e-7)
    assert spreading.vectors == (["Iv"] if "Iv" in states else [])
    if spreading.vectors:
        assert spreading.effective(0, point, host_to_host=True) == pytest.approx(1, abs=1e-6)

    elsewhere = {state: level * rng.lognormal(0, 0.7, 50) for state, level in point.items()}
    above_one = spreading.effective(0, elsewhere) - 1
    assert np.ptp(np.sign(above_one)) == 2
    np.testing.assert_array_equal(np.sign(above_one), np.sign(spreading.growth_rate(elsewhere | {"t": 0})))


@pytest.mark.parametrize("seed", range(8))
def test_linear_models_have_the_textbook_values(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    groups, sizes = range(count), rng.integers(1000, 9000, count)
    contact, (onset, recovery, death) = rng.uniform(0.05, 0.5, (count, count)), rng.uniform(0.05, 0.4, (3, count))
    immune = (sizes * rng.uniform(0, 0.6, count)).round()
    states, flows = {"D": 0}, []
    for g in groups:
        states |= {f"S{g}": float(sizes[g] - immune[g] - 5), f"E{g}": 0, f"I{g}": 5, f"R{g}": float(immune[g])}
        force = " + ".join(f"{contact[g, h]} * I{h} / (S{h} + E{h} + I{h} + R{h})" for h in groups)
        flows += [(f"S{g}", f"E{g}", f"S{g} * ({force})"), (f"E{g}", f"I{g}", f"{onset[g]} * E{g}")]
        flows += [(f"I{g}", f"R{g}", f"{recovery[g]} * I{g}"), (f"I{g}", "D", f"{death[g]} * I{g}")]
    spreading = NextGeneration(as_model(states, flows))

    def radius(susceptible):
        return np.abs(np.linalg.eigvals(np.outer(susceptible, 1 / (sizes * (recovery + death))) * contact)).max()

    susceptible = sizes - immune - 5
    change = np.block(
        [[-np.diag(onset), np.outer(susceptible, 1 / sizes) * contact], [np.diag(onset), -np.diag(recovery + death)]]
    )
    assert spreading.basic() == pytest.approx(radius(sizes))
    assert spreading.effective(0, states) == pytest.approx(radius(susceptible))
    assert spreading.growth_rate(states | {"t": 0}) == pytest.approx(np.linalg.eigvals(change).real.max())
