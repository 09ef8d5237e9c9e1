"""A plan's outcomes in their own units, its strategies' cost per effect, and the warning of a postponed wave."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from estimation import plan_at_values
from estimation.projection.plan_outcomes import OutcomeMeasurer, with_named_outcomes
from estimation.results.summaries.plan import ONLY_POSTPONES, ControlSummary
from estimation.toml_text import toml_lines
from simulators import load_model
from simulators.control import Draws, optimal_plan, plan_over_draws
from simulators.control.named_outcomes import without_noise
from simulators.control.postponement import postponement
from simulators.outcomes.cost_effectiveness import Option

pytestmark = pytest.mark.slow

CASE = Path(__file__).parents[2] / "cases" / "cost_per_qaly"


def stroke(**outcomes):
    options = tomllib.loads((CASE / "options.toml").read_text(encoding="utf-8"))
    tables = {"outcomes": options["outcomes"] | outcomes, "economics": options["economics"]}
    return tomllib.loads((CASE / "cea.toml").read_text(encoding="utf-8")) | tables


def cost_and_qalys(screen, treat, onset=0.0085, health_discount=0.03, after=0):
    """The model is linear, so its discounted years well and ill are matrix exponentials."""
    state, start, cost, qalys = np.array([100_000, 4400]), 0, 0.0, 0.0
    for screening, treating, length in ((screen, treat, 30), (0, 0, after)):
        falling_ill = (1 - 0.2 * screening) * onset
        rates = np.array([[-falling_ill - 0.012, 0], [falling_ill, -(1 - 0.25 * treating) * 0.06]])
        years = []
        for discount in (0.03, health_discount):
            decay = rates - discount * np.eye(2)
            total = np.linalg.solve(decay, (linalg.expm(length * decay) - np.eye(2)) @ state)
            years.append(np.exp(-discount * start) * total)
        cost += years[0] @ [50 * screening, 900 * treating + 2500]
        qalys += years[1] @ [1, 0.75]
        state, start = linalg.expm(length * rates) @ state, length
    return np.array([cost, qalys])


def by_name(strategies):
    return {" + ".join(row["controls"]) or "none": row for row in strategies}


def test_strategies_have_the_true_cost_per_qaly_beside_the_released_icer(epicalib):
    Path("cea.toml").write_text("\n".join(toml_lines(stroke())), encoding="utf-8")
    summary = json.loads(epicalib("control", "cea.toml", "--strategies", "--hold", "30", "-o", "plan", "--json").out)
    rows = by_name(summary["strategies"])
    assert round(rows["screen"]["cost_per_effect"]) == 1849 and rows["screen"]["icer"] == pytest.approx(0.2258, 1e-3)
    for name, efforts, cheaper in (("screen", (1, 0), (0, 0)), ("screen + treat", (1, 1), (1, 0))):
        cost, qalys = cost_and_qalys(*efforts) - cost_and_qalys(*cheaper)
        assert rows[name]["cost_per_effect"] == pytest.approx(cost / qalys, rel=1e-5)
    cost, qalys = cost_and_qalys(0, 1) - cost_and_qalys(0, 0)
    assert rows["treat"]["cost_per_effect_against_baseline"] == pytest.approx(cost / qalys, rel=1e-5)
    assert [rows["treat"][key] for key in ("cost_per_effect", "standing", "against")] == [None, "dominated", "screen"]
    assert summary["economics"]["frontier"] == ["none", "screen", "screen + treat"] and not summary["warnings"]
    table = pd.read_csv("plan/plan_outcomes.csv").set_index(["scenario", "outcome"])
    assert table.loc[("strategy:treat", "qalys"), "difference_mean"] == pytest.approx(qalys, rel=1e-5)
    page = Path("plan/report.html").read_text(encoding="utf-8")
    assert "1,849 against none" in page and page.index("The plan in brief") < page.index("Schedule")


def test_over_draws_it_is_a_ratio_of_means_with_each_outcome_s_discount_and_the_time_after():
    onsets, model = (0.004, 0.02), stroke(qalys={"total": "W + 0.75 * C", "discount": 0.015})
    draws = Draws({"q": onsets})
    appraisal = plan_over_draws(model, draws, hold=30, after=10, strategies=True)
    measurer = OutcomeMeasurer(appraisal.plan.problem, draws)
    control = ControlSummary.from_dict(appraisal.to_dict())
    control, _, _ = with_named_outcomes(
        control, appraisal.tables(), measurer, appraisal.schedules, appraisal.decision.plans
    )
    gains = np.array([cost_and_qalys(1, 0, q, 0.015, 10) - cost_and_qalys(0, 0, q, 0.015, 10) for q in onsets])
    screen = by_name(control.to_dict()["strategies"])["screen"]
    assert screen["cost_per_effect_against_baseline"] == pytest.approx(gains[:, 0].sum() / gains[:, 1].sum(), rel=1e-5)
    assert screen["difference"]["qalys"]["mean"] == pytest.approx(gains[:, 1].mean(), rel=1e-5)


def test_effort_that_the_cost_leaves_out_is_warned_of():
    summary = plan_at_values(stroke(cost={"total": "2500 * C"}), hold=30, only=["screen"]).summary
    assert summary["outcomes"]["plan"]["dominance_against_baseline"] == "dominant"
    assert "'cost' has no price for screen" in summary["warnings"][0]


def test_the_optimiser_s_noise_makes_no_ratio():
    baseline, alone = Option(1e9, 1e6), Option(1.1e9, 1.01e6)
    options = {"none": baseline, "a": alone, "a + b": Option(1.1e9 + 50, 1.01e6 + 0.001), "b": Option(1e9 + 1e3, 1e6)}
    assert without_noise(options, baseline) == options | {"a + b": alone}


def test_a_short_schedule_on_the_chain_falls_back_to_the_baseline():
    """Each of 400 dies at the rate 0.1 (1 - u), so the number of deaths is binomial."""
    model = {
        "states": {"W": 400},
        "transitions": {"death": {"from": "W", "rate": "0.1 * (1 - u) * W"}},
        "controls": {"u": {"between": [0, 1]}},
        "objective": {"minimize": "death + 20 * u^2", "horizon": 4, "after": 3},
        "outcomes": {"deaths": "death"},
    }
    two_days = pd.DataFrame({"time": [0, 2], "u": [1, 1]})
    results = plan_at_values(model, own=two_days, runs=400, seed=1)
    chance = 1 - np.exp(-0.1 * 5)
    assert results.summary["outcomes"]["own"]["outcomes"]["deaths"]["mean"] == pytest.approx(400 * chance, rel=1e-6)
    expected = pytest.approx(400 * chance, abs=4 * np.sqrt(chance * (1 - chance)))  # four standard errors
    assert results.summary["stochastic"]["own"]["outcomes"]["deaths"]["mean"] == expected
    assert results.tables["stochastic"].query("scenario == 'own' and of == 'death'")["mean"].item() == expected


def test_a_postponed_wave_is_warned_of_and_the_remedy_counts_it():
    (warning,) = plan_at_values("sir").summary["warnings"]
    assert warning.startswith(ONLY_POSTPONES)
    remedied = plan_at_values("sir", after=float(warning.split("after=")[1].split("`")[0])).summary
    assert remedied["converged"] and not remedied["warnings"]


def test_a_limit_that_holds_only_until_the_horizon_is_warned_of():
    model = load_model("sir").to_dict()
    model["objective"] = {"minimize": "u^2", "horizon": 40, "constraints": ["I <= 60"]}
    assert "It breaks I <= 60 in the" in plan_at_values(model).summary["warnings"][0]


@pytest.mark.parametrize("name", ["cvd_seihr", "cvd_awareness", "sedentary_sic", "dengue"])
def test_chronic_and_endemic_models_raise_no_alarm(name):
    plan = optimal_plan(name)
    assert postponement(plan.problem, plan.schedule) is None


def test_a_wave_that_vaccination_averts_raises_no_alarm():
    problem = optimal_plan("covid_hospital", only=["u1"]).problem
    assert postponement(problem, problem.constant({"u1": 1})) is None
    assert postponement(replace(problem, free=("u2",)), replace(problem, free=("u2",)).constant({"u2": 0.6}))


def test_a_simulation_has_the_outcomes_of_its_schedule(epicalib):
    Path("cea.toml").write_text("\n".join(toml_lines(stroke())), encoding="utf-8")
    Path("plan.csv").write_text("time,screen\n0,1\n30,1\n", encoding="utf-8")
    ran = epicalib("simulate", "cea.toml", "--plan", "plan.csv", "--until", "40", "-o", "paths.csv", "--json")
    outcomes = json.loads(ran.out)["outcomes"]
    assert [outcomes[name]["mean"] for name in ("cost", "qalys")] == pytest.approx(cost_and_qalys(1, 0, after=10))
