"""Paths of models with strata and stages, against exact distributions, published figures and models written by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stratified_models import by_hand, with_strata

from simulators import load_model, simulate
from simulators.errors import SolverError
from simulators.language.strata.repeats import said_once

PEOPLE = 4000
STEP = 0.01
RANDOM_METHODS = [
    pytest.param({"method": "ssa"}, id="ssa"),
    pytest.param({"method": "tau"}, id="tau"),
    pytest.param({"method": "tau", "step": STEP}, id="binomial steps"),
    pytest.param({"method": "gillespy2"}, id="gillespy2"),
]


def ward(**transitions):
    """A stay of mean 5 in three stages, which a quarter end by dying."""
    return {
        "parameters": {"gamma": 0.15, "mu": 0.05},
        "states": {"H": {"value": PEOPLE, "stages": 3}, "R": 0, "D": 0},
        "transitions": {
            "discharge": {"from": "H", "to": "R", "rate": "gamma * H"},
            "death": {"from": "H", "to": "D", "rate": "mu * H"},
            **transitions,
        },
    }


def still_there(times):
    return stats.erlang.sf(times, 3, scale=5 / 3)


@pytest.mark.slow
def test_ode_gives_the_erlang_distribution_and_keeps_the_shares_of_outcomes():
    paths = simulate(ward(), 20).paths

    assert list(paths) == ["run", "time", "H", "R", "D"]
    np.testing.assert_allclose(paths["H"], PEOPLE * still_there(paths["time"]), rtol=1e-5)
    np.testing.assert_allclose(paths["D"], PEOPLE * (1 - still_there(paths["time"])) / 4, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", RANDOM_METHODS)
def test_chain_gives_the_erlang_distribution_and_keeps_the_shares_of_outcomes(options):
    simulation = simulate(ward(), 12, 2, runs=2, seed=1, **options)
    people, means = 2 * PEOPLE, simulation.states.mean(axis=0) / PEOPLE

    assert simulation.state_names == ["H", "R", "D"]
    for column, chance in ((0, still_there(simulation.times)), (2, (1 - still_there(simulation.times)) / 4)):
        # An exponential stay is over 40 standard errors off at t = 2.
        assert np.all(np.abs(means[:, column] - chance) <= 4 * np.sqrt(chance * (1 - chance) / people))
    assert simulation.event_count == simulation.states[:, -1, 1:].sum()


@pytest.mark.slow
def test_gillespy2_keeps_more_than_ten_states_in_their_order():
    people = list(range(1, 13))
    model = {
        "strata": {"town": list("abcdefghijkl")},
        "states": {"S": {"by": "town", "value": people}, "R": {"by": "town", "value": 0}},
        "transitions": {"leaving": {"from": "S", "to": "R", "rate": "S"}},
    }
    simulation = simulate(model, 50, 50, method="gillespy2", seed=1)

    assert simulation.states[0].tolist() == [people + [0] * 12, [0] * 12 + people]
    assert simulation.event_count == sum(people)


@pytest.mark.slow
def test_any_stage_acts_at_its_own_rate_throughout_the_stay():
    paths = simulate(ward(other={"from": "H", "rate": "0.1 * H", "any_stage": True}), 20).paths

    np.testing.assert_allclose(
        paths["H"], PEOPLE * still_there(paths["time"]) * np.exp(-0.1 * paths["time"]), rtol=1e-5
    )


@pytest.mark.slow
def test_along_keeps_the_stage():
    model = ward(ageing={"from": "H", "to": "H", "along": "age", "rate": "0.3 * H"}) | {"strata": {"age": ["a", "b"]}}
    model["states"]["H"] = {"by": "age", "value": [PEOPLE, 0], "stages": 3}
    paths = simulate(model, 20).paths

    aged = 1 - np.exp(-0.3 * paths["time"])
    np.testing.assert_allclose(paths["H[b]"], PEOPLE * still_there(paths["time"]) * aged, rtol=1e-5)


def outbreak_in_stages():
    model = with_strata(2)
    model["parameters"] |= {"N": {"by": "age", "value": [150, 250]}, "q": 0.02}
    model["states"]["I"]["stages"] = 3
    model["transitions"]["isolation"] = {"from": "I", "to": "R", "rate": "0.02 * I", "any_stage": True}
    return model


@pytest.mark.slow
def test_log_has_the_users_transitions_and_replays_to_the_peaks(tmp_path):
    simulation = simulate(outbreak_in_stages(), 200, 50, method="ssa", seed=3, events=True)
    simulate(outbreak_in_stages(), 200, 50, method="ssa", seed=3, events=tmp_path / "log.csv")
    log, outbreaks = simulation.events, simulation.outbreaks
    kinds, levels = log["transition"].str.extract(r"^(\w+)\[([-\d]+)\]$").T.to_numpy()

    assert set(kinds) == {"infection", "onset", "recovery", "isolation"}
    assert pd.read_csv(tmp_path / "log.csv")["transition"].tolist() == log["transition"].tolist()
    assert simulation.event_count == len(log)
    changes = (kinds == "onset").astype(int) - np.isin(kinds, ["recovery", "isolation"])
    assert outbreaks.peak["sum(I)"][0] == 20 + changes.cumsum().max()
    assert outbreaks.peak_time["sum(I)"][0] == log["time"][changes.cumsum().argmax()]
    assert outbreaks.peak["I[0-4]"][0] == 10 + (changes * (levels == "0-4")).cumsum().max()
    assert outbreaks.final_size["sum(infection)"][0] == np.sum(kinds == "infection")
    assert "stage" not in str(outbreaks.to_dict())
    without_log = simulate(outbreak_in_stages(), 200, 50, method="ssa", seed=3).outbreaks
    assert without_log.to_dict() == outbreaks.to_dict()


@pytest.mark.slow
def test_peak_in_binomial_steps_is_that_of_the_sum():
    simulation = simulate(outbreak_in_stages(), 60, 0.5, method="tau", step=0.5, runs=5, seed=3)
    infectious = simulation.paths.assign(total=lambda rows: rows["I[0-4]"] + rows["I[5-9]"]).groupby("run").max()

    assert simulation.outbreaks.peak["I[5-9]"].tolist() == infectious["I[5-9]"].tolist()
    assert simulation.outbreaks.peak["sum(I)"].tolist() == infectious["total"].tolist()
    band = simulation.bands().query("state == 'sum(I)' and time == 10")
    at_ten = simulation.paths.query("time == 10")
    assert band["upper"].item() == pytest.approx(np.quantile(at_ten["I[0-4]"] + at_ten["I[5-9]"], 0.975))


@pytest.mark.slow
def test_fault_names_no_stage():
    with pytest.raises(SolverError, match=r"negative or not a number .* with H = 4000, R = 0") as fault:
        simulate(ward(), 5, method="ssa", seed=1, values={"mu": -1})

    assert "stage" not in str(fault.value)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [3, 12])
def test_strata_give_the_paths_of_the_model_written_by_hand(groups):
    for options in ({"method": "ode"}, {"method": "ssa", "seed": 5}):
        with_arrays, written_out = (simulate(build(groups), 10, **options) for build in (with_strata, by_hand))

        np.testing.assert_allclose(with_arrays.states, written_out.states, rtol=1e-6)


@pytest.mark.slow
def test_identical_groups_that_mix_in_proportion_give_the_unstratified_answer():
    shares, model, single = np.array([0.2, 0.3, 0.5]), with_strata(3), with_strata(1)
    model["parameters"] |= {
        "N": {"by": "age", "value": (1e5 * shares).tolist()},
        "I0": "N / 1e4",
        "contacts": {"by": ["age", "age"], "value": [(10 * shares).tolist()] * 3},
    }
    del single["strata"], single["objective"]
    single["parameters"] |= {"N": 1e5, "contacts": 10}
    single["definitions"]["force"] = "q * contacts * I / N"
    single["states"] = {"S": "N - I0", "E": 0, "I": "I0", "R": 0}

    totals = simulate(model, 100).bands().query("state == 'sum(I)'")["median"]
    np.testing.assert_allclose(totals, simulate(single, 100).paths["I"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("stages", [1, 3])
def test_final_sizes_are_those_of_the_finalsize_package(stages):
    """POLYMOD's contacts for the UK, scaled as that package does. Stages do not change a final size."""
    people = np.array([14799290, 16526302, 28961159])
    per_pair = 1e-8 * np.array(
        [
            [4.51457468, 1.60007063, 0.89657699],
            [1.60007063, 2.48959539, 1.34605069],
            [0.89657699, 1.34605069, 1.46476293],
        ]
    )
    model = with_strata(3)
    model["parameters"] |= {
        "N": {"by": "age", "value": people.tolist()},
        "contacts": {"by": ["age", "age"], "value": (per_pair * people).tolist()},
        "q": {"by": "age", "value": [1.5 * 0.2, 0.75 * 0.2, 0.75 * 0.2]},
        "I0": 0.1,
    }
    model["states"]["I"]["stages"] = stages
    last = simulate(load_model(model), 3000, 3000).paths.iloc[-1]

    np.testing.assert_allclose(last.filter(like="R[") / people, [0.32850, 0.10532, 0.06995], atol=1e-5)


def test_messages_that_differ_by_level_are_said_once():
    ages = {"age": ("0", "1", "2", "3", "4", "5", "6")}
    messages = [f"'cases[{age}]' misses {10 + int(age)} points." for age in "012346"]
    others = ["beta[12] is at its bound.", "beta[13] is at its bound.", "N[0] is 3.", "N[0] is 4."]

    assert said_once([*messages, *others], ages) == [
        "'cases[0]' misses 10 points. The same holds, with other figures, for the 4 levels from 1 to 4 and 6.",
        *others,
    ]
