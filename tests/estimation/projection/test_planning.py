import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from estimation import Fit, InputError, Likelihood, load_study, plan_from_fit, run
from estimation.projection.planning import _halves
from estimation.report.tables.plan_tables import alternatives_table
from estimation.report.text.plan_findings import plan_findings
from estimation.results.summaries.plan import PlanSummary
from simulators import optimal_plan


@pytest.fixture
def study(decay):
    model = {**decay, "controls": {"u": {"between": [0, 1]}}, "objective": {"minimize": "X + 50 * u^2", "horizon": 5}}
    model["transitions"] = {"leave": {"from": "X", "rate": "(k + u) * X"}}
    table = pd.DataFrame({"date": ["2021-03-01", "2021-03-02", "2021-03-03"], "n": [70, 50, 40]})
    series = {"file": table, "time": "date", "value": "n", "measures": "X", "noise": "poisson"}
    return {"model": model, "parameters": {"k": {"between": [0.1, 1]}}, "series": {"s": series}}


def findings_of(document, tables):
    summary = PlanSummary.from_dict(document)
    return " ".join(plan_findings(summary.control, summary.model, tables))


def fit_of(study, rates):
    return Fit(Likelihood(load_study(study)).unknowns, np.array(rates)[:, None], {}, {}, True, ())


def test_each_draw_starts_from_its_own_state_and_is_used_in_one_half_alone(study):
    fit = fit_of(study, np.linspace(0.2, 0.4, 40))
    first, second = (fit.thetas[rows, 0] for rows in _halves(fit, 2000, seed=1))
    assert sorted([*first, *second]) == fit.thetas.ravel().tolist()
    summary = plan_from_fit(fit, seed=1).summary
    assert (summary["start"], summary["horizon"], summary["draws"], summary["warnings"]) == (3, 5, 20, [])
    assert summary["baseline"] == pytest.approx(np.mean(100 * (np.exp(-3 * second) - np.exp(-8 * second)) / second))
    assert summary["objective"] < summary["alternatives"]["constant"]["objective"] < summary["baseline"]


def test_one_draw_gives_the_ordinary_optimum_from_the_end_of_the_data(study):
    ordinary = optimal_plan(study["model"], values={"X": 100 * np.exp(-0.9)})
    assert plan_from_fit(fit_of(study, [0.3])).summary["objective"] == pytest.approx(ordinary.objective, rel=1e-6)


def test_a_fit_that_did_not_converge_is_refused_unless_forced(study):
    fit = replace(fit_of(study, [0.3]), converged=False, warnings=("The fit did not converge.",))
    with pytest.raises(InputError, match="`force=True`"):
        plan_from_fit(fit)
    forced = plan_from_fit(fit, force=True)
    assert not forced.converged and forced.warnings == ["The fit did not converge."]


@pytest.mark.slow
def test_the_command_plans_from_an_mle_fit_and_scores_a_schedule_by_dates(study, epicalib, write):
    run(study, "fit", method="mle", seed=1)
    write("mine.csv", "Date;u\n2021-03-06;0\n2021-03-04;0,5\n")
    done = epicalib("control --from fit --plan mine.csv --set k=0.3 --set X=40 --runs 300 --seed 1 -o plan --json")
    assert done.status == 0 and "normal approximation" in done.err
    burden = integrate.quad(lambda t: 40 * np.exp(-0.3 * t - 0.5 * min(t, 2)), 0, 5, points=[2])[0]
    assert done.json["alternatives"]["own"]["objective"] == pytest.approx(burden + 50 * 0.25 * 2)
    assert done.json["stochastic"]["own"]["objective"] == pytest.approx(burden + 25, abs=4 * 9 / np.sqrt(300))
    assert "Your schedule" in Path("plan/report.html").read_text(encoding="utf-8")

    write("early.csv", "time,u\n0,0.5\n2,0.5\n")
    write("twice.csv", "date,u\n2021-03-04,0.5\n2021-03-05,0\n2021-03-05,1\n")
    for words, message in [
        ("--plan twice.csv", "'2021-03-05' stands twice"),
        ("--plan early.csv", "wholly outside the plan's span"),
        ("--limit Y<=3", "'Y'"),
        ("--chance 0.9", "no limit"),
        ("-o fit", "holds the fit"),
    ]:
        refused = epicalib(f"control --from fit {words}")
        assert refused.status == 2 and message in refused.err, words
    unreachable = epicalib("control --from fit --limit X<=39 --chance 0.95 --draws 200 --seed 1 --json")
    assert (unreachable.status, unreachable.json["converged"]) == (3, False)


def test_a_schedule_that_ends_with_the_plan_is_judged_up_to_its_end(study, write):
    study["model"]["objective"]["budget"] = "u <= 2"
    fit, schedule = fit_of(study, np.linspace(0.2, 0.4, 20)), write("mine.csv", "date,u\n2021-03-04,0.5\n")
    summary = plan_from_fit(
        fit, own=schedule, limits=["u >= 0.2", "X <= 500"], chance=0.9, hold=0.7, runs=20, seed=1
    ).summary
    assert summary["alternatives"]["own"]["breaks"] == ["the total of u <= 2"]
    assert alternatives_table(PlanSummary.from_dict(summary).control).rows[-1][3].startswith("no")
    assert not any(summary["stochastic"]["plan"]["chance_limit_broken"].values())
    single = plan_from_fit(fit, draws=1, seed=1).summary
    assert single["baseline"] == single["alternatives"]["baseline"]["objective"]


@pytest.mark.parametrize(("cost", "words"), [(1e4, r"u at 0\.00[1-9]"), (1e12, "no change in u")])
def test_a_small_effort_is_not_called_none_and_none_is_not_called_a_gain(study, cost, words):
    study["model"]["objective"]["minimize"] = f"X + {cost} * u^2"
    plan = plan_from_fit(fit_of(study, np.linspace(0.2, 0.4, 20)), seed=1)
    text = findings_of(plan.summary, plan.tables)
    assert re.search(words, text) and ("beats current measures" in text) == (cost < 1e12)


def test_the_findings_give_every_kind_of_death_and_own_up_to_wide_ranges(study):
    model = study["model"]
    model["transitions"] |= {
        place: {"from": "X", "rate": "0.01 * X", "description": f"deaths at {place}"} for place in ("home", "work")
    }
    model["objective"]["minimize"] = "X + leave + 50 * u^2"
    texts = []
    for fastest in (0.4, 2):  # X at the plan's start spans exp(3 × the rates' range): 1.8-fold, and 200-fold
        plan = plan_from_fit(fit_of(study, np.linspace(0.2, fastest, 40)), seed=1)
        drifting = plan.summary | {"drift": {"k": {"mean": 0.4, "lower": 0.2, "median": 0.4, "upper": 0.6}}}
        texts.append(findings_of(drifting, plan.tables))
    assert all("deaths at home" in text and "deaths at work" in text for text in texts)
    assert ["very wide" in text for text in texts] == [False, True]


def test_a_start_that_is_far_from_the_last_row_is_warned_of(study):
    study["series"]["s"] |= {"noise": "lognormal", "autocorrelated": True, "sd": 0.5, "rho": 0.9}
    assert not plan_from_fit(fit_of(study, [0.3])).warnings
    assert "level of 's', 74.1, but the last row has 40" in plan_from_fit(fit_of(study, [0.1])).warnings[0]
