"""What a reader is told first, and how it is worded."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import draft_study, load_results, run
from estimation.number_text import whole_with_interval
from estimation.report.tables.data_tables import series_source
from estimation.report.tables.plan_tables import outcomes_table
from estimation.report.text.findings import findings
from estimation.report.text.plan_findings import plan_findings
from estimation.results.description import describe_fitted_model, describe_study
from estimation.results.evidence import weigh_evidence
from estimation.results.model_description import brought_up_to_date, describe_model
from estimation.results.summaries.data import DataFacts
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.mle import DerivedEstimate, MleSummary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlBounds, ControlSummary, ObjectiveTerms
from simulators import load_model

HOSPITAL = {"H", "hospital_death", "onset"}


@pytest.mark.parametrize(
    ("measured", "estimated", "assumed"),
    [
        (["onset"], [], {"H", "hospital_death"}),
        (["onset"], ["p_hospital", "gamma_h", "mu_h", "gamma"], {"H", "hospital_death"}),  # priors that no data move
        (["onset", "H"], ["p_hospital", "gamma_h"], {"hospital_death"}),
        (["onset", "H"], ["gamma_h", "mu_h"], {"hospital_death"}),  # beds show only the sum of the two ways out
        (["onset", "H", "hospital_death"], ["gamma_h", "mu_h"], set()),
        (["onset", "D"], ["mu_h"], {"H"}),  # all who are dead have died
        (["hospital_death"], ["alpha", "gamma"], {"H", "onset"}),  # infections rest on the share who die
    ],
)
def test_figures_that_no_data_inform_are_found_from_the_models_structure(measured, estimated, assumed):
    evidence = weigh_evidence(load_model("covid_hospital"), [[name] for name in measured], ["R_t", *estimated])
    assert evidence.assumed.keys() & HOSPITAL == assumed


def test_other_models_are_judged_in_the_same_way():
    assert weigh_evidence(load_model("sir"), [["I"]], ["beta", "gamma"]).assumed == {}
    assert weigh_evidence(load_model("sir"), [["infection"]], ["beta"]).assumed == {"I": ["gamma"]}
    assert "alpha_h" in weigh_evidence(load_model("dengue_counts"), [["infection_h"]], ["b"]).assumed["disease_death"]


@pytest.fixture(scope="module")
def cases_alone():
    frame = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=12), "cases": [4, 9, 6, 12] * 3})
    study = draft_study(frame, population=1e5).study
    summary = FitSummary(
        seed=1,
        versions={},
        converged=True,
        rates={},
        stay_checks={},
        mle=MleSummary(log_likelihood=0, converged=True, penalised=False, penalty_sds={}, aic=0, parameters={}),
        study=describe_study(study),
        model=describe_fitted_model(study.model, study),
        tables=(),
    )
    return summary, study.model


def plan_of(model):
    """A made-up plan, whose outcomes are fractions of people."""
    control = ControlSummary(
        objective=5.0,
        baseline=9.0,
        converged=True,
        method="draws",
        pontryagin_residual=None,
        worst_violation=0,
        limits={},
        terms=ObjectiveTerms(),
        sense="minimize",
        integrand="H + A_death * hospital_death",
        description="",
        start=0,
        horizon=10,
        controls={"u2": ControlBounds(description="distancing", baseline=0, lower=0, upper=0.6)},
        draws=500,
        chance_better=0.9,
        chance_limit_broken={"H <= 10": 0.1},
        baseline_chance_limit_broken={"H <= 10": 0.4},
    )
    rows = [
        (measure, name, scenario, median, median - 2.25, median + 3.5)
        for measure, name in (("peak", "H"), ("total", "hospital_death"), ("total", "onset"))
        for scenario, median in (("baseline", 7.4), ("plan", 3.3), ("change", -4.1))
    ]
    outcomes = pd.DataFrame(rows, columns=["measure", "of", "scenario", "median", "lower", "upper"])
    tables = {"outcomes": outcomes, "plan": pd.DataFrame({"time": [0, 10], "u2": [0.5, 0.5]})}
    return plan_findings(control, model, tables), outcomes_table(control, model, outcomes)


def test_a_study_of_cases_alone_does_not_lead_with_beds_or_deaths(cases_alone):
    sentences, table = plan_of(cases_alone[0].model)
    figures = [sentence for sentence in sentences if "if current measures continue" in sentence]
    assert figures[0].startswith("Total people becoming infectious: 7 (5 to 11) if")
    assert "rests on the share of infections that are reported" in figures[0]
    assert ["assumed, not fitted" in sentence for sentence in figures] == [False, True, True, True]
    assert ["assumed, not fitted" in row[0] for row in table.rows] == [False, True, True, True]
    text = " ".join(sentences)
    assert "the share of infections that are admitted" in text and "number in hospital goes above 10" in text
    assert not re.search(r"\w_\w|\bH\b|\bu2\b", text)


def test_a_vector_borne_diseases_r0_is_also_given_from_host_to_host(cases_alone):
    derived = {"R0": DerivedEstimate(estimate=1.5), "R0_host_to_host": DerivedEstimate(estimate=2.25)}
    summary = replace(cases_alone[0], mle=replace(cases_alone[0].mle, derived=derived))
    (sentence,) = findings(summary, {"parameters": pd.DataFrame(columns=["parameter"])})
    assert "reproduction number was 1.50" in sentence and "from host to host it was 2.25" in sentence


def test_a_summary_from_an_earlier_release_gets_the_same_marks(cases_alone):
    summary, model = cases_alone
    written = summary.model.to_json()
    earlier = {key: written[key] for key in ("name", "time_unit", "states", "transitions", "highlighted")}
    assert brought_up_to_date(replace(summary, model=ModelDescription.from_dict(earlier)), model).model == summary.model


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.49, 0.12, 2.6), "0 (0 to 3)"),
        ((12.4, 12.1, 12.45), "12"),
        ((-0.3, -4.2, 0.0), "0 (−4 to 0)"),
        ((123456.7, 98765.4, 234567.8), "120,000 (99,000 to 230,000)"),
    ],
)
def test_people_are_whole(numbers, text):
    assert whole_with_interval(*numbers) == text


def test_shares_of_a_population_are_not_rounded_to_whole_people(decay):
    models = [load_model(decay).with_values({"X0": size}) for size in (1, 40)]
    assert [describe_model(model).counts_individuals for model in models] == [False, True]


def test_the_page_names_each_series_file_and_column_and_the_findings_use_descriptions(write_rows, decay):
    counts = np.round(100 * np.exp(-0.3 * np.arange(1, 9))).astype(int)
    file = write_rows("in/ward.csv", "t,town,<b>left</b>", range(1, 9), ["A"] * 8, counts)
    series = {"file": file, "time": "t", "value": "<b>left</b>", "where": {"town": "A"}, "measures": "X"}
    parameters = {"k": {"between": [0.1, 1], "description": "rate of leaving"}}
    study = {"model": decay, "parameters": parameters, "series": {"n": series | {"noise": "poisson"}}}
    run(study, "out", method="mle", seed=1)
    page, summary = Path("out/report.html").read_text(encoding="utf-8"), load_results("out").summary
    assert "<b>" not in page and "ward.csv, column “<b>left</b>” (town = A)" in html.unescape(page)
    assert "<li>Rate of leaving: 0." in page
    entry = summary["study"]["series"]["n"]
    assert (entry["file"], entry["column"]) == ("ward.csv", "<b>left</b>")
    for key in ("file", "column", "selection"):
        del entry[key]
    assert series_source(DataFacts.from_dict(summary["study"]), "n") == "ward.csv"
