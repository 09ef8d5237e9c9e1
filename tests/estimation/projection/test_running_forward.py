"""Every way of running a model forward tells of a state below zero; and several schedules are scored side by side."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimation
import simulators

NEGATIVE = "The state S is below zero"
# S = 100 − (doses + 10·u)·t, so 10 doses a day outlast the susceptible from t = 10.
DOSES = {
    "parameters": {"doses": 10, "k": 1},
    "states": {"S": 100, "V": 0},
    "transitions": {"dose": {"from": "S", "to": "V", "rate": "k * doses + 10 * u"}},
    "controls": {"u": {"between": [0, 1]}},
    "objective": {"minimize": "u^2", "horizon": 4},
}


def steady(level, start=0, end=4):
    return pd.DataFrame({"time": [start, end], "u": [level, level]})


@pytest.fixture(scope="module")
def results():
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=4), "n": [10, 20, 30, 40]})
    series = {"file": table, "time": "date", "value": "n", "measures": "V", "noise": "normal", "sd": 0.1}
    study = {"model": DOSES, "parameters": {"k": {"between": [0.5, 2]}}, "series": {"s": series}}
    return estimation.run(study, method="mle", seed=1)


def told(warnings, opening=""):
    return any(warning.startswith(opening + NEGATIVE) for warning in warnings)


def test_what_goes_on_from_a_fit_is_checked(results):
    fit = estimation.load_fit(results)
    assert told(fit.simulate(20, runs=5, from_end=True, seed=1).warnings)
    assert told(estimation.forecast(fit, 10).warnings) and not told(estimation.forecast(fit, 3).warnings)
    assert told(estimation.plan_from_fit(results, 10, draws=20).warnings)


def test_a_state_that_was_below_zero_before_the_end_of_the_data_is_not_forgotten(results):
    """What starts from the end takes S as 0, and with no more doses it stays there."""
    fit = replace(estimation.load_fit(results, {"doses": 0}), thetas=np.array([[4.0]]), best=None)
    assert told(fit.simulate(6, from_end=True).warnings, "Before the end of the data: ")
    assert told(estimation.plan_from_fit(fit).warnings, "Before the end of the data: ")


def test_the_path_to_a_derived_quantity_is_checked_where_no_series_is_fitted(ward):
    ward["transitions"]["transfer"] = {"from": "H", "rate": "10"}
    stays = pd.DataFrame({"in": [0, 1, 2], "out": [5, 20, 30], "how": ["home"] * 3})
    columns = {"enter": "in", "leave": "out", "outcome": "how"}
    study = {
        "model": ward,
        "parameters": {"cure": {"between": [0.01, 1]}},
        "stays": {"ward": {"file": stays, "state": "H", **columns, "transitions": {"home": "discharge"}}},
        "derived": {"last": {"value": "H", "at": "end"}},
    }
    warnings = estimation.run(study, method="mle", seed=1).warnings
    assert any(warning.startswith("On the way to [derived] at t = 30: The state H is below") for warning in warnings)


def test_each_schedule_is_checked_and_scored_over_draws(results):
    by_date = pd.DataFrame({"date": [pd.Timestamp("2021-03-05")], "u": [1.0]})
    plan = estimation.plan_from_fit(results, own={"light": steady(0.25, 4, 8), "all out": by_date}, draws=20)
    scores = plan.summary["alternatives"]
    assert [scores[key]["objective"] for key in ("own:light", "own:all out")] == pytest.approx([0.25, 4])
    assert {"own:light", "own:all out"} <= set(plan.tables["alternatives"]["scenario"])
    (warning,) = [warning for warning in plan.warnings if NEGATIVE in warning]
    assert warning.startswith("Under your schedule all out: ")

    estimation.write_plan(plan, "plan", results)
    page = Path("plan/report.html").read_text(encoding="utf-8")
    assert "Your schedule light" in page and "Your schedule all out" in page


def test_the_baseline_and_each_strategy_are_checked_at_given_values():
    model = DOSES | {"controls": {"u": {"between": [0, 1], "baseline": 1}}}
    for warnings in (simulators.optimal_plan(model, 8).warnings, simulators.compare_strategies(model, 8).warnings):
        assert told(warnings, "Under the baseline: ") and not told(warnings)
    assert told(simulators.optimal_plan(model, 12).warnings)


def test_files_of_one_name_in_two_folders_are_both_scored(epicalib, write):
    estimation.results.formats.write_toml(Path("doses.toml"), DOSES, "")
    for folder, level in (("a", 0.5), ("b", 1)):
        write(f"{folder}/plan.csv", steady(level).to_csv(index=False))
    first, second = (f"own:{Path(folder, 'plan.csv')}" for folder in "ab")
    command = "control doses.toml --plan a/plan.csv --plan b/plan.csv --set doses=1"
    summary = epicalib(command, "--runs 3 --seed 1 --json").json
    for part in ("alternatives", "stochastic"):
        assert [summary[part][key]["objective"] for key in (first, second)] == pytest.approx([1, 4])
    printed = epicalib(command).out
    assert all(f"Your schedule {Path(folder, 'plan.csv')}" in printed for folder in "ab")
    refused = epicalib("simulate doses.toml --until 4 --plan a/plan.csv --plan b/plan.csv -o out.csv")
    assert refused.status == 2 and "follows one plan" in refused.err


def test_one_schedule_keeps_its_key_however_it_is_given(write):
    file = write("mine.csv", steady(0.5).to_csv(index=False))
    schedule = simulators.Schedule(np.array([0, 4]), {"u": np.array([0.5, 0.5])})
    for source in (file, steady(0.5), steady(0.5).set_index("time"), schedule):
        assert simulators.simulate(DOSES, 4, schedule=source).states[0, -1, 0] == pytest.approx(40)
    for given in ([file, file], steady(0.5).set_index("time"), [schedule]):
        assert estimation.plan_at_values(DOSES, own=given).summary["alternatives"]["own"]["objective"] == pytest.approx(
            1
        )


@pytest.mark.parametrize(
    ("table", "message"),
    [({"day": [0, 1], "u": [0, 0]}, "'time'"), ({"time": [0, 1], "u": [0, "half"]}, "'u' is not all numbers")],
)
def test_a_table_that_is_no_schedule_is_refused(table, message):
    with pytest.raises(simulators.InputError, match=message):
        simulators.simulate(DOSES, 4, schedule=pd.DataFrame(table))


def test_a_simulation_is_drawn_from_python():
    estimation.plot_simulation(simulators.simulate(DOSES, 4), "paths.svg")
    assert "<svg" in Path("paths.svg").read_text(encoding="utf-8")
