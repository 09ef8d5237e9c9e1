"""Histories with slips, odd calendars and one-off revisions. Every day has 40 events, so the right answer is known."""

import late_reporting as late
import numpy as np
import pandas as pd
import pytest

from estimation import InputError, draft_study, load_study, nowcast

TODAY = late.FIRST_DAY + 69 * late.DAY  # a Sunday
ROWS = late.line_list(np.full(70, 40), np.random.default_rng(1), mean_delay=3.0, longest=9)
KNOWN = ROWS[ROWS["reported"] <= TODAY].reset_index(drop=True)
VERSIONS = late.versions(KNOWN, pd.date_range(end=TODAY, periods=40))
LINE_LIST = {"time": "onset", "report_date": "reported"}
BY_VERSION = {"time": "onset", "version": "as_of", "value": "cases"}


def nowcast_of(table, keys, as_of=None, **top):
    return nowcast({**top, "series": {"s": {"file": table, **keys}}}, as_of)


def series_of(table, keys, as_of=None):
    study = {"model": "sir", "series": {"s": {"file": table, "measures": "infection", **keys}}}
    return load_study(study, as_of=as_of).series[0]


def drafted_series(table):
    table.to_csv("cases.csv", index=False)
    draft_study("cases.csv", population=1e6, output="study.toml")
    study = load_study("study.toml")
    return study.document["series"]["cases"], study.series[0]


def assert_near(result, events):
    """Three Poisson sds of a day that has had no report at all would be half its count."""
    bands = result.bands().tail(10)
    assert bands["target_end_date"].iloc[-1] == f"{TODAY:%Y-%m-%d}"
    assert np.abs(bands["median"] / events - 1).max() < 0.3
    assert bands["lower"].min() > 0.3 * events and bands["upper"].max() < 2 * events


@pytest.mark.parametrize(
    ("days_ago", "lasts", "factor"),
    [(8, 1, 0), (8, 9, 2), (8, 9, 0.5), (0, 1, 0.5)],
    ids=["broken", "up", "down", "today"],
)
def test_a_one_off_revision_is_not_expected_again(days_ago, lasts, factor):
    first = TODAY - days_ago * late.DAY
    is_revised = VERSIONS["as_of"].between(first, first + (lasts - 1) * late.DAY)
    table = VERSIONS.assign(cases=np.where(is_revised, np.round(factor * VERSIONS["cases"]), VERSIONS["cases"]))
    result = nowcast_of(table, BY_VERSION)
    assert_near(result, 40 * (factor or 1))
    assert result.series[0].so_far[-20:].tolist() == table["cases"].tail(20).tolist()
    assert f"{first:%Y-%m-%d}" in result.warnings[0] and "one-off" in result.warnings[0]


def test_a_backlog_is_a_one_off_but_a_weekly_batch_is_not():
    is_held = (KNOWN.index % 3 == 0) & (KNOWN["onset"] < TODAY - 20 * late.DAY)
    backlog = KNOWN.assign(reported=KNOWN["reported"].mask(is_held, TODAY - 5 * late.DAY))
    assert_near(nowcast_of(backlog, LINE_LIST), 40)
    is_slow = ROWS["reported"] - ROWS["onset"] > 3 * late.DAY
    to_tuesday = (1 - ROWS["reported"].dt.day_of_week) % 7 * is_slow * late.DAY
    weekly = nowcast_of(ROWS.assign(reported=ROWS["reported"] + to_tuesday), LINE_LIST, "2024-01-24")
    assert not any("one-off" in text for text in weekly.warnings)


@pytest.mark.parametrize("days_ahead", [5, 30, 3650])
@pytest.mark.parametrize(("table", "keys", "column"), [(KNOWN, LINE_LIST, "reported"), (VERSIONS, BY_VERSION, "as_of")])
def test_a_mistyped_date_does_not_pass_for_the_present(table, keys, column, days_ahead):
    table = table.copy()
    table.loc[10, column] = TODAY + days_ahead * late.DAY
    table.to_csv("cases.csv", index=False)
    result = nowcast_of("cases.csv", keys)
    assert_near(result, 40)
    assert "row 12 is dated long after the others" in result.warnings[0]


def test_one_regions_slip_leaves_the_others_alone():
    north = KNOWN.assign(region="north")
    north.loc[10, "reported"] = TODAY + 365 * late.DAY
    ended = ROWS[ROWS["onset"] < "2024-01-04"].assign(region="ended")
    swapped = KNOWN.assign(region="swapped", onset=KNOWN["reported"], reported=KNOWN["onset"])
    pd.concat([north, KNOWN[::100].assign(region="quiet"), ended, swapped]).to_csv("cases.csv", index=False)
    result = nowcast_of("cases.csv", LINE_LIST, by="region")
    presents = {series.location: series.reports["as_of"] for series in result.series}
    assert presents["north"] == presents["quiet"] == "2024-03-10" and set(presents) == {"north", "quiet", "ended"}
    assert any(text.startswith("swapped: it is not nowcast") for text in result.warnings)


@pytest.mark.slow
def test_an_outbreak_that_faded_out_has_zeros_and_a_file_that_was_cut_has_none():
    fading = late.line_list(np.round(30 * 0.88 ** np.arange(30)).astype(int), np.random.default_rng(1))
    assert series_of(fading, LINE_LIST, "2024-06-01").values[30:].tolist() == [0] * 123
    # The first of these comes when all the days are complete, so nothing hangs on whether the second is mistyped.
    straggler = pd.DataFrame({"onset": late.FIRST_DAY, "reported": pd.to_datetime(["2024-03-25", "2024-09-01"])})
    for rows in (fading, ROWS):
        with_straggler = pd.concat([rows, straggler])
        assert series_of(with_straggler, LINE_LIST).values.sum() == len(with_straggler)
        assert len(series_of(with_straggler, LINE_LIST).values) == rows["onset"].nunique()
    assert nowcast_of(pd.concat([ROWS, straggler]), LINE_LIST).bands()["median"].tolist() == [40]


def test_days_before_a_fixed_delay_is_up_are_not_zeros():
    assert series_of(ROWS.assign(reported=ROWS["onset"] + 2 * late.DAY), LINE_LIST).values.tolist() == [40] * 70


def test_last_days_that_are_always_empty_are_nowcast():
    table = VERSIONS.assign(cases=VERSIONS["cases"].mask(VERSIONS["as_of"] - VERSIONS["onset"] < 2 * late.DAY))
    assert_near(nowcast_of(table, BY_VERSION), 40)


def test_weeks_with_reports_before_their_dates_are_dated_by_their_last_days():
    sundays = KNOWN["onset"] + (6 - KNOWN["onset"].dt.day_of_week) * late.DAY
    keys, series = drafted_series(KNOWN.assign(onset=sundays))
    assert keys["report_date"] == "reported" and series.values.tolist() == sundays.value_counts(sort=False).tolist()
    assert_near(nowcast_of("cases.csv", LINE_LIST), 7 * 40)


def test_issues_that_are_numbered_as_epidemiological_weeks_end_on_saturdays():
    def epiweek(dates):
        return (dates + late.DAY).dt.strftime("%G%V").astype(int)

    table = VERSIONS[VERSIONS["as_of"].dt.day_of_week == 5]
    table = table.groupby([epiweek(table["onset"]).rename("epiweek"), epiweek(table["as_of"]).rename("issue")])
    keys, series = drafted_series(table["cases"].sum().reset_index())
    assert keys["version"] == "issue" and series.values.sum() == np.sum(KNOWN["reported"] < TODAY)
    assert series.history.facts["as_of"] == "2024-03-09"


def test_init_finds_numbered_days_of_report():
    numbered = (KNOWN - late.FIRST_DAY).map(lambda gap: gap.days + 1).set_axis(["onset_day", "report_day"], axis=1)
    assert drafted_series(numbered)[0]["report_date"] == "report_day"


def test_counts_so_far_are_never_added_up():
    table = late.by_both_dates(KNOWN)
    table["cases"] = table.groupby("onset")["cases"].cumsum()
    with pytest.raises(InputError, match='version = "reported"'):
        series_of(table, LINE_LIST | {"value": "cases"})
    assert drafted_series(table)[1].values.sum() == len(KNOWN)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (VERSIONS.assign(cases=40), {"report_date": "as_of", "value": "cases"}, "repeat their period's last number"),
        (late.by_both_dates(KNOWN), {"version": "reported", "value": "cases"}, "far below their earlier ones"),
        (late.by_both_dates(KNOWN), {"report_date": "reported"}, "each row counts as one event"),
    ],
)
def test_keys_that_do_not_suit_the_file_are_warned_of(table, keys, words):
    assert words in nowcast_of(table, {"time": "onset", **keys}).warnings[0]


def test_a_line_list_of_days_is_not_counted_by_the_week():
    with pytest.raises(InputError, match="is counted per day"):
        series_of(KNOWN, LINE_LIST | {"period": "week"})


@pytest.mark.parametrize("keys", [{}, {"report_date": "reported"}])
def test_dated_files_that_hold_only_new_reports_are_warned_of(keys):
    for day in pd.date_range(end=TODAY, periods=5, freq="7D"):
        KNOWN[KNOWN["reported"].between(day - 6 * late.DAY, day)].to_csv(f"new_{day:%Y%m%d}.csv", index=False)
    assert "join them into one" in " ".join(nowcast_of("new_*.csv", {"time": "onset", **keys}).warnings)


def test_versions_that_never_meet_are_warned_of():
    table = VERSIONS[VERSIONS["onset"] == VERSIONS["as_of"]]
    assert "no period is in two versions" in nowcast_of(table, BY_VERSION).warnings[0]


def test_a_series_whose_rows_are_all_left_out_is_refused():
    """Under exact noise, a row is left out if from 80% to 98% is in, as it is of both these days."""
    table = pd.DataFrame({"onset": pd.date_range(end=TODAY, periods=30), "d0": 900, "d1": 0, "d2": 100})
    table.loc[28:, "d2"] = np.nan
    series = {"file": table, "time": "onset", "triangle": "d{}", "measures": "infection", "noise": "exact"}
    with pytest.raises(InputError, match="no rows are left to fit"):
        load_study({"model": "sir", "process": "stochastic", "start": "2024-03-09", "series": {"s": series}})


@pytest.mark.parametrize("days_of_reports", [12, 20])
def test_an_extract_by_report_date_does_not_make_delays_look_long(days_of_reports):
    first_day = TODAY - (days_of_reports - 1) * late.DAY
    result = nowcast_of(KNOWN[KNOWN["reported"] >= first_day], LINE_LIST)
    assert any(f"reports begin on {first_day:%Y-%m-%d}" in warning for warning in result.warnings)
    bands, whole = result.bands().tail(7), nowcast_of(KNOWN[KNOWN["onset"] >= first_day], LINE_LIST).bands().tail(7)
    assert bands["median"].to_numpy() == pytest.approx(whole["median"].to_numpy(), rel=0.1)
    assert np.all((bands["lower"] <= 40) & (bands["upper"] >= 40))


def test_a_file_that_starts_at_a_date_of_events_is_not_taken_for_an_extract():
    assert not nowcast_of(KNOWN.assign(reported=KNOWN["reported"] + 5 * late.DAY), LINE_LIST).warnings


@pytest.mark.parametrize("days", [4, 6, 9, 12])
def test_hazards_that_still_rise_are_not_carried_on_to_max_delay(days):
    """Delays have a mean of 11 days, so a history of a few days has seen only their rise."""
    rng = np.random.default_rng(days)
    onsets = pd.Series(late.FIRST_DAY + np.repeat(np.arange(days), 400) * late.DAY)
    rows = pd.DataFrame({"onset": onsets, "reported": onsets + rng.poisson(11, len(onsets)) * late.DAY})
    result = nowcast_of(rows, LINE_LIST | {"max_delay": 60}, (late.FIRST_DAY + (days + 2) * late.DAY).date())
    assert any("so short a history" in warning for warning in result.warnings)
    assert result.bands()["median"].max() < 3 * 400


def test_a_backlog_that_is_still_coming_in_gives_no_absurd_nowcast():
    days_ago = np.random.default_rng(1).choice([3, 2, 1, 0], len(KNOWN), p=[0.55, 0.15, 0.15, 0.15])
    rows = KNOWN.assign(reported=np.maximum(KNOWN["reported"], pd.Series(TODAY - days_ago * late.DAY)))
    with pytest.raises(InputError, match="too few or too irregular"):
        nowcast_of(rows, LINE_LIST)
