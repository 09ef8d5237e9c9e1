"""Scenarios from the end of a fit's data: in a study, and on a results folder."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

from estimation import compare_scenarios, example_studies, load_fit, load_results, load_study, run, write_report
from estimation.study.scenario_file import example_scenarios, read_scenario_file
from simulators import InputError

SCHOOL = """
model = "sir"
start = 1978-01-22
end = 1978-01-28
process = "{process}"
[parameters]
N = 763
I0 = 1
beta = {{ between = [0.5, 4] }}
gamma = {{ between = [0.1, 1] }}
[series.in_bed]
file = "{file}"
time = "date"
value = "in_bed"
measures = "I"
[outcomes]
cases = "infection"
most = {{ peak = "I" }}
[scenarios]
horizon = 10
[scenarios.nothing]
[scenarios.closed]
changes = [{{ multiply = {{ beta = 0.5 }}, from = {first}, until = 1978-01-31 }}]
"""


def school(write, process="deterministic", first="1978-01-30"):
    file = example_studies()["boarding_school"].with_name("in_bed.csv").as_posix()
    return write("school.toml", SCHOOL.format(process=process, file=file, first=first))


def test_a_scenario_outside_the_horizon_is_refused_before_the_fit(write):
    with pytest.raises(
        InputError, match=r"line 23.*begins outside the horizon, 1978-01-29 to 1978-02-07 \(t = 7 to 17\)"
    ):
        load_study(school(write, first="1978-01-25"))


@pytest.mark.slow
def test_a_run_plays_its_scenarios_and_its_folder_plays_them_again(write, epicalib):
    summary = run(school(write), "results", seed=1).summary
    assert all(set(spread.values()) == {0} for spread in summary["scenarios"]["nothing"]["difference"].values())
    assert summary["outcomes"]["values"]["cases"]["lower"] > 0
    again = json.loads(epicalib("scenarios", "results", "--json").out)
    assert again["scenarios"] == summary["scenarios"] == load_results("results").summary["scenarios"]
    assert "“closed” lowers cases by" in write_report("results").read_text(encoding="utf-8")
    forecast = json.loads(epicalib("forecast", "results", "--horizon", "10", "--json").out)
    expected = summary["scenarios"]["baseline"]["outcomes"]["most"]["median"]
    assert forecast["outcomes"]["most"]["median"] == pytest.approx(expected, rel=0.1)
    assert epicalib("control", "--from", "results", "--horizon", "5", "--draws", "50", "-o", "plan").status == 0
    page = Path("plan/report.html").read_text(encoding="utf-8")
    assert "“closed” lowers cases by" in page and "optimal plan" in page

    fit = load_fit("results")
    beta, gamma = (fit.draws(3, 17, seed=1).values[name] for name in ("beta", "gamma"))
    found = compare_scenarios(fit, draws=3, seed=1).tables["scenario_draws"]
    found = found.query("scenario == 'closed' and outcome == 'cases'")["value"]
    for draw, cases in enumerate(found):
        state, susceptible = [762, 1], []
        for span, share in (((0, 7), 1), ((7, 8), 1), ((8, 10), 0.5), ((10, 17), 1)):

            def slopes(t, x, rate=share * beta[draw], recovery=gamma[draw]):
                return [-rate * x[0] * x[1] / 763, rate * x[0] * x[1] / 763 - recovery * x[1]]

            state = integrate.solve_ivp(slopes, span, state, rtol=1e-11, atol=1e-11).y[:, -1]
            susceptible.append(state[0])
        assert cases == pytest.approx(susceptible[0] - susceptible[-1], rel=1e-5)
    with pytest.raises(InputError, match="the fit already gives beta its values"):
        compare_scenarios(fit, {"parameters": {"beta": 1}})


@pytest.mark.slow
def test_a_stochastic_fit_has_paired_whole_numbers(write):
    results = compare_scenarios(run(school(write, "stochastic"), method="mle", seed=1), draws=300, seed=2)
    draws = results.tables["scenario_draws"].pivot(index=["outcome", "draw"], columns="scenario", values="value")
    assert results.summary["comparison"]["is_stochastic"] and (draws == draws.round()).all(axis=None)
    assert (draws["nothing"] == draws["baseline"]).all() and (draws["closed"] != draws["baseline"]).any()


@pytest.mark.slow
def test_a_varying_rate_keeps_its_future_and_the_plan_stands_beside(demo):
    start = load_study("porto_alegre").end
    scenarios = {
        "by_rate": {"changes": [{"multiply": {"R_t": 0.7}, "from": start}]},
        "by_control": {"changes": [{"set": {"u2": 0.3}}]},
    }
    results = compare_scenarios("results", {"scenarios": scenarios}, draws=300, seed=1, output="options")
    draws = results.tables["scenario_draws"].pivot(index=["outcome", "draw"], columns="scenario", values="value")
    assert np.allclose(draws["by_rate"], draws["by_control"], rtol=1e-5)
    assert (draws["optimal plan"]["deaths"] < draws["baseline"]["deaths"]).all()
    assert "optimal plan" not in results.summary["scenarios"]
    assert "optimal plan" in Path("options/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", example_scenarios())
def test_each_example_suits_its_study(name, public_data):
    study = load_study(name)
    file = read_scenario_file(name, study.model, {*study.estimated, *study.curves})
    assert len(file.model.decision.scenarios.named) == 3 and file.priors
