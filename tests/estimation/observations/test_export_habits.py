"""Habits of databases and offices that would change a number without a word."""

import numpy as np
import pandas as pd
import pytest

from estimation import InputError, closed_form_rates, draft_study, load_study

DAYS = pd.date_range("2022-03-01", periods=40)
STEADY = np.random.default_rng(1).poisson(500, 40)


def series_warnings(ward, table, **keys):
    series = {"file": table, "time": "date", "value": "n", "measures": "admission", **keys}
    study = {"model": ward, "parameters": {"arrivals": {"between": [1, 900]}}, "series": {"n": series}}
    return " ".join(load_study(study).warnings)


def stays_study(ward, table, **keys):
    stays = {"file": table, "state": "H", "enter": "in", "leave": "out", "outcome": "how", "censored": [""], **keys}
    return load_study({"model": ward, "stays": {"s": {**stays, "transitions": {"home": "discharge"}}}})


@pytest.fixture
def stays():
    """Forty stays of 1 to 8 days."""
    left = DAYS + pd.to_timedelta(np.arange(40) % 8 + 1, "D")
    return pd.DataFrame({"in": DAYS.astype(str), "out": left.astype(str), "how": "home"})


@pytest.mark.parametrize(("placeholder", "count"), [("9999-12-31", 6), ("2999-01-01", 12), ("2099-12-31", 30)])
def test_a_placeholder_in_many_open_stays_is_named_and_its_remedy_works(ward, stays, placeholder, count):
    stays.loc[40 - count :, ["out", "how"]] = [placeholder, ""]
    assert f'missing = ["{placeholder}"]' in " ".join(stays_study(ward, stays).warnings)
    mended = closed_form_rates(stays_study(ward, stays, missing=[placeholder]))
    emptied = closed_form_rates(stays_study(ward, stays.replace(placeholder, "")))
    pd.testing.assert_frame_equal(mended.table(), emptied.table())


def test_last_year_s_number_in_many_rows_is_warned_of(ward, stays):
    assert "very long stays" not in " ".join(stays_study(ward, stays).warnings)
    stays.loc[:7, "in"] = stays["in"].str.replace("2022", "2021")
    assert "very long stays, in rows 2, 3, 4" in " ".join(stays_study(ward, stays).warnings)


@pytest.mark.parametrize(("zone", "warned"), [("Pacific/Auckland", True), ("Pacific/Tongatapu", True), ("UTC", False)])
def test_midnights_near_the_date_line(ward, zone, warned):
    stamps = DAYS.tz_localize(zone).tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")
    assert ("a day early" in series_warnings(ward, pd.DataFrame({"date": stamps, "n": STEADY}))) == warned


def test_a_first_zero_is_doubted_unless_an_outbreak_grows_from_it(ward):
    table = pd.DataFrame({"date": DAYS, "n": [0, *STEADY[1:]]})
    assert "leave_out = [2022-03-01]" in series_warnings(ward, table)
    outbreak = pd.DataFrame({"date": DAYS[:12], "n": [0, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 98]})
    assert "missing report" not in series_warnings(ward, outbreak)
    filling = table.assign(n=(1e5 * (1 - np.exp(-0.2 * np.arange(40)))).round())
    assert "missing report" not in series_warnings(ward, filling, measures="H")


@pytest.mark.parametrize(
    ("wanted", "later", "warned"),
    [
        ("St. Louis", "Saint Louis", True),
        ("Kabupaten Malang", "Kab. Malang", True),
        ("New South Wales", "NSW", True),
        ("first wave", "second wave", False),
        ("Bali", "Bangka Belitung", False),
    ],
)
def test_an_abbreviation_that_takes_over_from_the_label(ward, wanted, later, warned):
    table = pd.DataFrame({"date": DAYS, "n": STEADY, "place": [wanted] * 30 + [later] * 10})
    assert (later in series_warnings(ward, table, where={"place": wanted})) == warned


def test_inpatients_are_judged_by_their_values():
    rng = np.random.default_rng(2)
    admitted, in_bed = rng.poisson(20, 40), [200]
    for arrivals in admitted[1:]:
        in_bed.append(rng.binomial(in_bed[-1], 0.9) + arrivals)
    table = pd.DataFrame({"date": DAYS, "cases": STEADY})
    assert "[series.beds]" in draft_study(table.assign(inpatients=in_bed), population=10**6).text
    with pytest.raises(InputError, match='`admissions="inpatients"`'):
        draft_study(table.assign(inpatients=admitted), population=10**6)
    monthly = table.assign(date=pd.date_range("2019-01-01", periods=40, freq="MS"), inpatient_cases=admitted)
    with pytest.raises(InputError, match='`admissions="inpatient_cases"`'):
        draft_study(monthly, population=10**6)


def test_a_rising_wave_beside_its_weekly_rate_is_no_running_total(case):
    case("hub_location_as_cases")
    assert "cumulative = false" in draft_study("hub2.csv", population=10**6, where={"location_name": "North"}).text
    new = np.random.default_rng(3).poisson(10 * 1.15 ** np.arange(40))
    table = pd.DataFrame({"date": DAYS, "cases": new.cumsum(), "daily_rate": new / 7.4})
    assert "cumulative = true" in draft_study(table, population=10**6).text
