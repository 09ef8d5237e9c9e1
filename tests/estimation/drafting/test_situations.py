"""What a draft estimates for one outbreak, a wave in mid-course and years of seasons, and for each mix of series."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import draft_study
from estimation.drafting.drafted_priors import share_between

pytestmark = pytest.mark.slow

DAYS = np.arange(90)
OUTBREAK = np.round(2 + 900 * np.exp(-(((DAYS - 50) / 14) ** 2)))
WAVE = np.random.default_rng(1).poisson(400 * np.exp(np.sin(DAYS / 25)))


def seasons(weeks, mean=60):
    return np.random.default_rng(1).poisson(mean * np.exp(1.5 * np.sin(2 * np.pi * np.arange(weeks) / 52.18)))


def drafted(disease, every="D", population=1_000_000, first="2019-01-07", options=None, **columns):
    dates = pd.date_range(first, periods=len(next(iter(columns.values()))), freq=every).strftime("%Y-%m-%d")
    roles = {role: role for role in columns}
    frame = pd.DataFrame({"date": dates, **columns})
    return draft_study(frame, disease=disease, population=population, **roles, **(options or {}))


def test_a_first_outbreak_starts_with_nobody_immune_and_a_wave_estimates_who_is():
    first, later = (drafted("covid", first="2020-03-01", cases=cases).study for cases in (OUTBREAK, WAVE))
    assert first.model.initial_state()["R"] == 0 and "not_immune" not in first.estimated
    assert "not_immune" in later.estimated and later.model.initial_state()["R"] > 0
    assert "immune_at_start" in later.derived


def test_an_outbreak_of_an_old_disease_still_estimates_who_is_immune():
    assert "not_immune" in drafted("measles", cases=OUTBREAK).study.estimated


@pytest.mark.parametrize(("weeks", "is_seasonal"), [(30, False), (60, True)])
def test_a_season_is_estimated_only_from_a_whole_year(weeks, is_seasonal):
    study = drafted("influenza", "W-MON", admissions=seasons(weeks)).study
    assert ({"season_cos", "season_sin"} <= set(study.estimated)) == is_seasonal
    assert is_seasonal or study.model.inputs["season"] == 1
    assert study.filtered_rates == ["R_t"]


@pytest.mark.parametrize(("disease", "kept"), [("influenza", 115), ("dengue", 167)])
def test_a_long_file_is_cut_to_its_last_years_unless_it_is_given_a_start(disease, kept):
    assert len(drafted(disease, "W-MON", cases=seasons(400)).study.series[0].times) == kept
    whole = drafted(disease, "W-MON", options={"start": "2019-01-07"}, cases=seasons(400))
    assert len(whole.study.series[0].times) == 400


def test_a_settled_disease_infects_as_many_as_lose_their_immunity():
    cases = seasons(157)
    model = drafted("dengue", "W-MON", cases=cases).study.model
    waning = model.initial_state()["R"] / model.inputs["immunity_period"]
    reported = model.expand(model.parameters["reported"].value.expr).subs(model.inputs)
    assert float(reported) * waning == pytest.approx(cases.mean() / 7, rel=0.03)


def test_a_few_cases_among_many_people_are_not_taken_for_a_settled_disease():
    assert "reported" in drafted("dengue", "W-MON", population=2e8, cases=seasons(157)).study.estimated


MIXES = [mix for size in range(1, 5) for mix in itertools.combinations(("cases", "admissions", "beds", "deaths"), size)]


@pytest.mark.parametrize("mix", MIXES, ids="+".join)
def test_each_series_after_the_first_gets_one_rate_that_drifts(mix):
    every = {"cases": 20 * WAVE, "admissions": WAVE // 4, "beds": 2 * WAVE, "deaths": WAVE // 30}
    draft = drafted("covid", population=1e7, first="2022-03-01", **{role: every[role] for role in mix})
    assert len(set(draft.study.filtered_rates) - {"beds_error"}) == len(mix)
    assert all("#" in line for line in draft.text.partition("[parameters]\n")[2].partition("\n\n")[0].splitlines())


def test_a_schools_sick_beds_hold_the_ill():
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    school, city = (drafted("influenza", population=people, beds=in_bed).study for people in (763, 1e6))
    assert [str(study.series[0].measures.expr) for study in (school, city)] == ["I", "H"]
    assert school.process.is_stochastic and "infectious_period" in school.estimated


def test_a_value_that_the_user_gives_is_kept():
    study = drafted("covid", first="2022-03-01", options={"values": {"immune_share": 0.3}}, cases=WAVE).study
    assert study.model.inputs["immune_share"] == 0.3 and "not_immune" not in study.estimated


@pytest.mark.parametrize("bounds", [(0.03, 0.3), (0.2, 0.8), (0.7, 0.995)])
def test_a_shares_prior_has_the_range_that_its_comment_gives(bounds):
    prior = share_between(bounds)
    assert stats.beta(prior["alpha"], prior["beta"]).cdf(bounds) == pytest.approx([0.025, 0.975], abs=0.01)
