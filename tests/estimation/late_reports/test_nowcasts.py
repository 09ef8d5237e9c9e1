"""Nowcasts of made-up reports, whose final counts are known, and of public ones."""

from pathlib import Path

import late_reporting as late
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import InputError, load_study, nowcast

DAYS = 45
TODAY = late.FIRST_DAY + (DAYS - 1) * late.DAY
LINE_LIST = {"time": "onset", "report_date": "reported"}


def growing(rng, last=400):
    return rng.poisson(last * np.exp(0.05 * (np.arange(DAYS) - DAYS)))


def nothing_on_the_day(rng):
    rows = late.line_list(growing(rng), rng)
    return rows.assign(reported=rows["reported"] + late.DAY), LINE_LIST


def weekly_versions(rng):
    rows = late.line_list(growing(rng), rng)
    table = late.versions(rows, pd.date_range(end=TODAY, periods=6, freq="7D"))
    return rows, {"file": table, "time": "onset", "version": "as_of", "value": "cases"}


def a_holiday_today(rng):
    rows = late.line_list(growing(rng), rng)
    closed = rows["reported"].isin([TODAY - 9 * late.DAY, TODAY])
    return rows.assign(reported=rows["reported"] + closed.astype(int) * late.DAY), LINE_LIST


def corrected_downward(rng):
    """A fifth as many again are reported at once, and taken back from 3 to 6 days later."""
    counts = growing(rng)
    rows, wrong = late.line_list(counts, rng, mean_delay=1.5), late.line_list(rng.poisson(counts / 5), rng, 0.5)
    taken_back = wrong.assign(reported=wrong["reported"] + rng.integers(3, 7, len(wrong)) * late.DAY, cases=-1)
    table = pd.concat([rows.assign(cases=1), wrong.assign(cases=1), taken_back])
    return rows, {**LINE_LIST, "file": table.groupby(["onset", "reported"]).sum().reset_index(), "value": "cases"}


OFFICES = {
    "plain": lambda rng: (late.line_list(growing(rng), rng), LINE_LIST),
    "few cases": lambda rng: (late.line_list(growing(rng, last=8), rng), LINE_LIST),
    "closed at weekends": lambda rng: (late.line_list(growing(rng), rng, closed_at_weekends=True), LINE_LIST),
    "nothing on the day": nothing_on_the_day,
    "weekly versions": weekly_versions,
    "a holiday today": a_holiday_today,
    "corrected downward": corrected_downward,
}


@pytest.mark.slow
@pytest.mark.parametrize("office", OFFICES)
def test_the_last_weeks_total_is_found_with_honest_intervals(office):
    """Twelve normal scores should be standard normal. Each limit has a chance of a false alarm of 1 in 2,000.

    Counting only what is in would give scores far above 10, and intervals twice too wide or narrow would fail too.
    """
    scores = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows, keys = OFFICES[office](rng)
        samples = nowcast({"series": {"s": {"file": rows, **keys}}}, TODAY, window=7).series[0].samples[:, -1]
        truth = np.sum(rows["onset"] > TODAY - 7 * late.DAY)
        scores.append(stats.norm.ppf((np.sum(samples < truth) + 0.5 * np.sum(samples == truth) + 0.5) / 4001))
    assert abs(np.mean(scores)) < 3.5 / np.sqrt(12)
    assert stats.chi2.ppf(0.0005, 12) < np.sum(np.square(scores)) < stats.chi2.ppf(0.9995, 12)


def test_growth_does_not_make_the_delays_look_short():
    """With doubling each week, the delays that have been seen are far shorter than the true ones."""
    rng = np.random.default_rng(1)
    rows = late.line_list(rng.poisson(20 * 2 ** (np.arange(DAYS) / 7)), rng, mean_delay=6.0)
    study = {"model": "sir", "series": {"s": {"file": rows, **LINE_LIST, "measures": "infection"}}}
    shares = load_study(study, as_of=TODAY).series[0].history.expected_shares[::-1][:10]
    delay = stats.gamma(2.0, scale=3.0)
    np.testing.assert_allclose(shares, delay.cdf(np.arange(1, 11)) / delay.cdf(20), rtol=0.1)


def test_a_change_in_the_delays_is_followed():
    rng = np.random.default_rng(1)
    slow, quick = (late.line_list(np.full(120, 500), rng, mean_delay) for mean_delay in (6.0, 2.0))
    change, today = late.FIRST_DAY + 95 * late.DAY, late.FIRST_DAY + 119 * late.DAY
    rows = pd.concat([slow[slow["onset"] < change], quick[quick["onset"] >= change]])
    week = nowcast({"series": {"s": {"file": rows, **LINE_LIST}}}, today, window=7).bands().iloc[-1]
    # With the delays of all 120 days pooled, it would be about 6,000.
    assert week["lower"] <= 3500 <= week["upper"] < 4200


def test_a_week_seen_on_a_thursday_is_set_against_other_thursdays():
    rng = np.random.default_rng(1)
    rows = late.line_list(np.full(7 * 30, 100), rng, mean_delay=5.0)
    rows["onset"] -= rows["onset"].dt.day_of_week * late.DAY
    thursday = late.FIRST_DAY + (7 * 29 + 3) * late.DAY
    result = nowcast({"series": {"s": {"file": rows, **LINE_LIST}}}, thursday)
    assert result.series[0].horizons[-2:].tolist() == [0, 1]  # the week that has ended, and the one still running
    bands = result.bands()
    assert bands["reported"].iloc[-2] < 640
    np.testing.assert_allclose(bands["median"], 700, rtol=0.05)


def test_the_command_writes_a_hub_table_and_a_plot(epicalib, write):
    rng = np.random.default_rng(1)
    rows = late.line_list(growing(rng), rng)
    rows.to_csv("cases.csv", index=False)
    write("s.toml", '[series.cases]\nfile = "cases.csv"\ntime = "onset"\nreport_date = "reported"\nmax_delay = 9')
    finished = epicalib("nowcast s.toml --as-of 2024-02-14 --window 7 -o out.csv")
    assert finished.status == 0 and Path("out.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv("out.csv")
    assert table["horizon"].unique().tolist() == list(range(-9, 1)) and len(table) == 10 * 23
    assert (table["reference_date"] == "2024-02-14").all() and table["target_end_date"].iloc[-1] == "2024-02-14"
    assert table.groupby("horizon")["value"].is_monotonic_increasing.all()
    in_time = rows[rows["reported"] - rows["onset"] <= 9 * late.DAY]
    assert set(table["value"][:23]) == {in_time["onset"].between("2024-01-30", "2024-02-05").sum()}
    assert epicalib("nowcast s.toml -o cases.csv").status == 2 and len(pd.read_csv("cases.csv")) == len(rows)


def test_each_region_is_nowcast_as_it_would_be_alone():
    rng = np.random.default_rng(1)
    rows = pd.concat([late.line_list(growing(rng, 50), rng).assign(area=area) for area in ("East", "West")])
    study = {"by": "area", "series": {"s": {"file": rows, **LINE_LIST}}}
    table, west = nowcast(study, TODAY).table(), nowcast(study, TODAY, region="West").table()
    assert table[table["location"] == "West"]["value"].tolist() == west["value"].tolist()
    assert set(table["location"]) == {"East", "West"}


def test_too_little_history_is_said():
    rng = np.random.default_rng(1)
    rows = late.line_list(growing(rng), rng, mean_delay=8.0)
    young = nowcast({"series": {"s": {"file": rows, **LINE_LIST}}}, late.FIRST_DAY + 9 * late.DAY)
    assert "so short a history" in young.warnings[0]
    keys = {"file": late.versions(rows, [TODAY]), "time": "onset", "version": "as_of", "value": "cases"}
    assert "only one version" in nowcast({"series": {"s": keys}}).warnings[0]
    keys["file"] = late.versions(rows, [TODAY - 7 * late.DAY, TODAY])
    keys["file"]["cases"] = 10  # nothing has been revised so far
    assert "only 2 versions" in nowcast({"series": {"s": keys}}).warnings[0]
    with pytest.raises(InputError, match="no series says when"):
        nowcast({"series": {"s": {"file": rows, "time": "onset"}}})


def test_the_examples_hold_what_later_came(public_data):
    triangle = pd.read_csv(public_data / "nowcast/germany_hosp_triangle.csv", index_col=0).query("age_group == '00+'")
    diagnoses = pd.read_csv(public_data / "nowcast/mpox_nyc.csv")["dx_date"]
    truths = {
        "germany_nowcast": triangle.loc["2021-11-16":"2021-11-22"].filter(regex=r"^d\d").sum().sum(),
        "mpox_nyc": diagnoses.between("2022-08-09", "2022-08-15").sum(),
    }
    for name, truth in truths.items():
        week = nowcast(name, window=7).bands().iloc[-1]
        assert week["reported"] < 0.7 * truth and week["lower"] < truth < week["upper"]
