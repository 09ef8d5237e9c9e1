"""Mean stays, chances, expected times and prevalence, beside exact solutions and R's msm."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

from estimation import InputError, estimate_rates, example_studies, load_study, run
from estimation.observations.multistate.chances import chances_and_times
from estimation.results.rates import rates_results

ILLNESS = {
    "time_unit": "year",
    "parameters": {"a": 0.2, "b": 0.1, "c": 0.4},
    "states": {"well": 1, "ill": 0, "dead": 0},
    "transitions": {
        "onset": {"from": "well", "to": "ill", "rate": "a * well"},
        "early_death": {"from": "well", "to": "dead", "rate": "b * well"},
        "late_death": {"from": "ill", "to": "dead", "rate": "c * ill"},
    },
}
WIDE = {"between": [0.01, 2]}


def results_of(study):
    loaded = load_study(study)
    return rates_results(loaded, estimate_rates(loaded))


def number(results, measure, state, after=None, start="well", group="all", column="estimate"):
    table = results.tables["prognosis"].fillna({"after": 0, "start": start})
    return table.set_index(["group", "measure", "start", "state", "after"]).at[
        (group, measure, start, state, after or 0), column
    ]


def deaths(rows, model=ILLNESS, **keys):
    source = {"file": pd.DataFrame(rows), "state": "ill", "duration": "years", "outcome": "how"}
    source |= {"transitions": {"died": "late_death"}, "censored": ["alive"], "report_at": [1, 3]}
    return {"model": model, "stays": {"s": source | keys}}


def cohort(count=300, **keys):
    rng, rows = np.random.default_rng(1), []
    for person in range(count):
        leaves, falls_ill = rng.exponential(1 / 0.3), rng.uniform() < 2 / 3
        dies = leaves + falls_ill * rng.exponential(1 / 0.4)
        rows += [(person, year, "well" if year < leaves else "ill") for year in range(7) if year < dies]
        rows += [(person, dies, "dead")] if dies < 6 else []
    table = pd.DataFrame(rows, columns=["id", "t", "s"])
    table["arm"] = np.where(table["id"] % 2, "new", "old")
    source = {"file": table, "id": "id", "time": "t", "state": "s", "exact": ["dead"], "report_at": [2, 5]}
    return {"model": ILLNESS, "parameters": dict.fromkeys("abc", WIDE), "visits": {"v": source | keys}}


def test_slow_rates_keep_their_precision_beside_fast_ones():
    slow = np.array([[-0.3, 0.2, 0.1], [0.5, -0.9, 0.4], [0, 0, 0]])
    chances, times = chances_and_times(np.array([slow, 1e14 * slow]), 2.0)
    with_integral = expm(2 * np.block([[slow, np.eye(3)], [np.zeros((3, 6))]]))
    np.testing.assert_allclose(np.hstack([chances[0], times[0]]), with_integral[:3], atol=1e-12)


def test_one_rate_gives_the_exponentials_figures_with_jeffreys_interval():
    results = results_of(deaths({"years": [1, 2, 3, 4, 5, 5], "how": ["died"] * 4 + ["alive"] * 2}))
    assert number(results, "mean stay", "ill", start="ill") == pytest.approx(5)
    assert number(results, "chance", "ill", 3, "ill") == pytest.approx(np.exp(-3 / 5))
    assert number(results, "time in state", "ill", 3, "ill") == pytest.approx(5 * (1 - np.exp(-3 / 5)))
    ends = [number(results, "mean stay", "ill", start="ill", column=end) for end in ("upper", "lower")]
    assert stats.gamma(4.5, scale=1 / 20).cdf(1 / np.array(ends)) == pytest.approx([0.025, 0.975], abs=1e-3)


def test_with_no_event_the_mean_stay_is_not_determined():
    (stay,) = results_of(deaths({"years": [1, 2, 3], "how": "alive"})).summary.prognosis["s"].mean_stays
    assert stay.estimate is None and stay.lower == pytest.approx(1 / stats.gamma(0.5, scale=1 / 6).ppf(0.975), 0.01)


def test_each_stratum_has_its_own_figures_and_a_small_one_is_not_counted():
    model = ILLNESS | {"strata": {"site": ["a", "b", "c"]}}
    model["parameters"] = ILLNESS["parameters"] | {"c": {"by": "site", "value": 0.4}}
    model["states"] = {state: {"by": "site", "value": 1} for state in ILLNESS["states"]}
    rows = {"years": [*range(1, 13), *range(1, 9), 4, 6], "how": "died", "site": [*"a" * 12, *"b" * 8, "c", "c"]}
    results = results_of(deaths(rows, model, strata={"site": "site"}))
    means = [number(results, "mean stay", "ill", start="ill", group=f"site = {site}") for site in "ab"]
    assert means == pytest.approx([6.5, 4.5])
    counts = results.tables["prevalence"].query("after == 3 and state == 'ill'").set_index("group")
    assert counts["observed"].to_dict() == pytest.approx({"all": 16, "site = a": 9})  # b would give c away
    assert counts.at["site = a", "expected"] == pytest.approx(12 * np.exp(-3 / 6.5))


def test_times_to_report_at_must_be_times():
    with pytest.raises(InputError, match="is not a list of 1 to 100 times above zero"):
        load_study(deaths({"years": [1], "how": "died"}, report_at=[0, "five"]))


@pytest.mark.slow
def test_illness_and_death_have_their_exact_solution():
    study = cohort()
    results, rows = results_of(study), study["visits"]["v"]["file"]
    a, b, c = (results.summary.rates[name].estimate for name in "abc")
    ill_at_5 = a * (np.exp(-5 * c) - np.exp(-5 * (a + b))) / (a + b - c)
    assert number(results, "chance", "ill", 5) == pytest.approx(ill_at_5)
    assert number(results, "time in state", "well", 5) == pytest.approx(-np.expm1(-5 * (a + b)) / (a + b))
    assert number(results, "time in state", "not dead") == pytest.approx((1 + a / c) / (a + b))
    counts = results.tables["prevalence"].set_index(["after", "state"]).loc[5, "ill"]
    assert (counts["people"], counts["observed"]) == (300, len(rows.query("t == 5 and s == 'ill'")))
    assert counts["expected"] == pytest.approx(300 * ill_at_5)


@pytest.mark.slow
def test_expected_numbers_follow_a_covariate_that_changes():
    study = cohort(effects=[{"on": ["onset", "early_death"], "of": "arm", "reference": "old"}], report_at=4)
    rows = study["visits"]["v"]["file"]
    rows["arm"] = np.where(rows["t"] >= 2, "new", "old")
    results = results_of(study)
    (effect,), rates = results.summary.effects, results.summary.rates
    before = (rates["a"].estimate + rates["b"].estimate) / effect.hazard_ratio**effect.mean
    switched = len(rows.query("t == 2")) / 300  # the others had died, and keep their last value
    well = np.exp(-2 * before) * np.average(
        np.exp([-2 * before * effect.hazard_ratio, -2 * before]), weights=[switched, 1 - switched]
    )
    assert results.tables["prevalence"]["expected"].iloc[0] == pytest.approx(300 * well, 1e-5)


@pytest.mark.slow
def test_rates_in_steps_are_followed_and_give_no_figure_for_life():
    study = cohort()
    study["parameters"]["a"] = WIDE | {"varies": "steps", "at": [3]}
    results = results_of(study)
    early, late, b, _ = (results.summary.rates[name].estimate for name in ("a_0", "a_1", "b", "c"))
    assert number(results, "chance", "well", 5) == pytest.approx(np.exp(-3 * early - 2 * late - 5 * b), 1e-5)
    expected = results.tables["prevalence"].set_index(["after", "state"]).at[(5, "well"), "expected"]
    assert expected == pytest.approx(300 * np.exp(-3 * early - 2 * late - 5 * b), 1e-5)
    assert all(reading.after for reading in results.summary.prognosis["v"].times_in_states)


@pytest.mark.slow
def test_the_report_has_the_posteriors_figures_by_group_and_a_forest_plot():
    results = run(cohort(effects=[{"on": ["late_death"], "of": "arm"}]), "out", seed=1)
    draws = results.to_arviz()["posterior"]
    (effect,) = results.summary["effects"]
    of_new_arm = draws["c"] / draws[effect["parameter"]] ** effect["mean"]
    stay = number(results, "mean stay", "ill", group="arm = new")
    assert abs(stay - 1 / of_new_arm.median()) < 4 * 1.25 * (1 / of_new_arm).std() / np.sqrt(1000)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Expected years in each state, starting in ill" in page and "Hazard ratios: arm, old against new" in page
    assert len(pd.read_csv("out/prevalence.csv")) == 3 * 2 * 3


@pytest.mark.slow
def test_a_group_with_no_events_is_marked_and_leaves_the_others_their_figures(tmp_path):
    rows = {"years": range(1, 21), "how": ["died", "alive"] * 10, "arm": ["old", "new"] * 10}
    study = deaths(rows, effects=[{"on": ["late_death"], "of": "arm"}])
    estimate_rates(study, "out")
    stays = pd.read_csv("out/prognosis.csv").query("measure == 'mean stay'").set_index("group")
    assert stays["estimate"].isna().to_dict() == {"mean covariates": True, "arm = new": True, "arm = old": False}
    assert stays.loc["arm = old", "estimate"] == pytest.approx(10, 1e-3)
    assert stays.loc["arm = old", ["lower", "upper"]].tolist() == pytest.approx(
        [5.7, 20], 0.15
    )  # as for its rate alone
    assert pd.read_csv("out/figures/effects.csv")["hazard_ratio"].isna().all()


@pytest.mark.slow
def test_the_heart_transplants_figures_are_msms(public_data):
    """benchmarks/peers/prognosis_in_msm.R gives these. Its search stops within 0.1% of the maximum."""
    example = example_studies()["heart_transplant"]
    study = tomllib.loads(example.read_text(encoding="utf-8")) | {"model": str(example.with_name("model.toml"))}
    study["visits"]["angiograms"] |= {"effects": [], "report_at": [10]}
    results, living = results_of(study), ("well", "mild", "severe")
    for measure, after, msms in [
        ("mean stay", None, [5.8699, 1.6449, 2.2894]),
        ("chance", 10, [0.3094, 0.0975, 0.0879]),
        ("time in state", 10, [5.6021, 1.1724, 0.7177]),
        ("time in state", None, [8.8146, 2.2300, 1.7477]),
    ]:
        assert [number(results, measure, state, after) for state in living] == pytest.approx(msms, 1e-3)
    assert results.tables["prevalence"]["observed"].tolist() == [60, 25, 21, 190]
    assert results.tables["prevalence"]["expected"].tolist() == pytest.approx([91.57, 28.86, 26.01, 149.56], 1e-3)
