"""Stages that share a stay's time and its exits unequally."""

import numpy as np
import pytest
from scipy.linalg import expm

from simulators import InputError, load_model, simulate

# Stage 1 has a fifth of the time, half the discharges and a tenth of the deaths. So per day, people leave it
# by discharge at 0.1 × 0.5 / 0.2, by death at 0.05 × 0.1 / 0.2, and for stage 2 at (0.1 × 0.5 + 0.05 × 0.9) / 0.2.
BY_HAND = np.array([[-0.75, 0.475, 0.25, 0.025], [0, -0.11875, 0.0625, 0.05625], [0, 0, 0, 0], [0, 0, 0, 0]])


def ward(discharge=(0.5,), **state):
    return {
        "parameters": {"gamma": 0.1, "mu": 0.05, "early": 0.2, "H0": 100},
        "states": {"H": {"value": "H0", "stages": 2, "time_shares": ["early"]} | state, "R": 0, "D": 0},
        "transitions": {
            "discharge": {"from": "H", "to": "R", "rate": "gamma * H", "exit_shares": list(discharge)},
            "death": {"from": "H", "to": "D", "rate": "mu * H", "exit_shares": [0.1]},
        },
    }


@pytest.mark.slow
@pytest.mark.parametrize(("steady", "start"), [(False, [100, 0, 0, 0]), (True, [20, 80, 0, 0])])
def test_the_path_is_that_of_the_coxian_chain(steady, start):
    last = simulate(load_model(ward(steady=steady)), 5).paths.iloc[-1]
    first, second, recovered, dead = start @ expm(5 * BY_HAND)
    assert last[["H", "R", "D"]].tolist() == pytest.approx([first + second, recovered, dead], rel=1e-5)


def test_shares_and_a_steady_start_are_written_back_and_go_by_level():
    document = ward(steady=True, by="sex") | {"strata": {"sex": ["f", "m"]}}
    document["parameters"] |= {"early": {"by": "sex", "value": [0.2, 0.335]}}
    model = load_model(load_model(document).with_values({"H0": 10}).to_dict())
    assert list(model.initial_state().values()) == pytest.approx([2, 8, 3.35, 6.65, 0, 0])
    assert model.whole_initial_state().tolist() == [2, 8, 3, 7, 0, 0]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (ward(time_shares=[0.2, 0.3]), "1 shares are needed, and not 2"),
        (ward(time_shares=[0]), "the share '0' is 0"),
        (ward(time_shares=["erly"]), "early"),
        (ward(time_shares="early"), "is not a list of shares"),
        (ward(discharge=[1.5]), "the share '1.5' is 1.5"),
        (ward(stages=1, time_shares=[]), "does not end a stay that has stages"),
    ],
)
def test_mistakes_are_named(document, message):
    with pytest.raises(InputError, match=message):
        load_model(document)


def test_a_number_for_a_steady_state_is_spread_over_its_stages():
    model = load_model(ward(steady=True, by="sex") | {"strata": {"sex": ["f", "m"]}})
    changed = model.with_values({"H": 5, "H[m]": 10, "early": 0.4})
    assert list(changed.initial_state().values()) == pytest.approx([2, 3, 4, 6, 0, 0])
