import numpy as np
import pytest

from simulators import compare_strategies
from simulators.control.strategies import rank_by_cost


@pytest.mark.slow
def test_every_subset_is_solved_and_split_into_burden_and_cost():
    # Each control is free to drain X: with weight w it is (2 − t)/(2·w), averts 4/(3·w) and costs half of that.
    model = {"states": {"X": 10}, "transitions": {"drain": {"from": "X", "rate": "a + b"}}}
    model |= {
        "controls": {name: {"between": [0, 5]} for name in "ab"},
        "objective": {"minimize": "X + a^2 + 2 * b^2", "horizon": 2},
    }
    table = compare_strategies(model).table()
    assert table["controls"].tolist() == ["a + b", "a", "b", "none"]
    averted = np.array([2, 4 / 3, 2 / 3, 0])
    np.testing.assert_allclose(
        table[["burden_averted", "cost", "objective"]].T, [averted, averted / 2, 20 - averted / 2], 1e-4
    )


def test_dominance_and_ratios_worked_by_hand():
    points = {"none": (0, 0), "mixed": (1, 30), "cheap": (4, 40), "twin": (4, 40), "beaten": (3, 50), "best": (5, 100)}
    rows = {name: {"burden_averted": averted, "cost": cost, "icer": None} for name, (averted, cost) in points.items()}
    rank_by_cost(list(rows.values()), 1e-9)
    assert {name: (row["dominance"], row["acer"], row["icer"]) for name, row in rows.items()} == {
        "none": (None, None, None),
        "mixed": ("extended", 30, None),
        "cheap": (None, 10, 10),
        "twin": (None, 10, 10),
        "beaten": ("strict", pytest.approx(50 / 3), None),
        "best": (None, 20, 60),
    }


def test_a_strategy_that_breaks_a_limit_comes_last_and_is_not_ranked():
    strategies = compare_strategies(
        {"extends": "sir", "objective": {"minimize": "u^2", "horizon": 30, "constraints": ["I <= 150"]}}
    )
    assert [(row["controls"], row["feasible"], row["dominated"]) for row in strategies.rows] == [
        (["u"], True, False),
        ([], False, None),
    ]
    assert strategies.converged
