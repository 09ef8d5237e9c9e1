import datetime

import numpy as np
import pytest

from estimation import InputError

WALK = {"beta": {"between": [0.1, 1], "varies": "random_walk", "every": 7}}


@pytest.fixture
def read(study_of):
    return lambda *arguments, **keys: study_of(*arguments, **keys).series[0]


def test_a_daily_row_stands_at_the_end_of_its_day_and_gaps_are_missing(read):
    series = read("when,n\n2021-03-05,7\n2021-03-01,4\n2021-03-02,\n2021-03-03,0\n")
    np.testing.assert_array_equal(series.times, [1, 2, 3, 4, 5])
    np.testing.assert_array_equal(series.values, [4, np.nan, 0, np.nan, 7])
    np.testing.assert_array_equal(series.starts, [0, 1, 2, 3, 4])


def test_start_and_end_cut_the_rows_and_set_time_zero(read):
    text = "when,n\n" + "".join(f"2021-03-0{day},{day}\n" for day in range(1, 8))
    series = read(text, {"start": datetime.date(2021, 3, 3), "end": datetime.date(2021, 3, 5)})
    assert (series.times.tolist(), series.values.tolist()) == ([1, 2, 3], [3, 4, 5])


@pytest.mark.parametrize(
    ("dates", "keys", "period", "times"),
    [
        (["2021-01-04", "2021-01-11", "2021-01-18"], {}, "week", [7, 14, 21]),
        (["2021-01-10", "2021-01-17", "2021-01-24"], {"dated": "last"}, "week", [7, 14, 21]),
        (["2020-01-01", "2020-02-01", "2020-03-01"], {}, "month", [31, 60, 91]),
        (["2019-01-01", "2020-01-01", "2021-01-01"], {}, "year", [365, 731, 1096]),
        ([2, 4, 6], {}, "2", [2, 4, 6]),
    ],
)
def test_the_period_is_inferred(read, dates, keys, period, times):
    series = read("when,n\n" + "".join(f"{date},1\n" for date in dates), **keys)
    assert (series.period, series.times.tolist(), series.starts.tolist()) == (period, times, [0, *times[:-1]])


def test_dates_are_turned_into_the_models_unit(read):
    series = read("when,n\n2021-01-04,1\n2021-01-11,2\n", {"model": {"extends": "sir", "time_unit": "week"}})
    assert series.times.tolist() == [1, 2]


def test_a_line_list_is_counted_per_day_with_zeros(read):
    text = "when,town\n2021-03-04,A\n2021-03-01,A\n2021-03-01,A\n2021-03-02,B\n"
    assert read(text, value=None, where={"town": "A"}).values.tolist() == [2, 0, 0, 1]


@pytest.mark.parametrize(
    ("top", "keys", "noise"),
    [
        ({}, {"measures": "I"}, "negative binomial noise"),
        ({"parameters": WALK}, {}, "negative binomial noise"),
        ({"parameters": WALK}, {"measures": "I"}, "autocorrelated negative binomial noise"),
        ({"parameters": WALK}, {"measures": "I", "noise": "poisson"}, "Poisson noise"),
        ({"parameters": WALK}, {"measures": "I", "autocorrelated": False}, "negative binomial noise"),
    ],
)
def test_a_level_beside_a_walk_gets_autocorrelated_errors(read, top, keys, noise):
    assert str(read("when,n\n1,0\n2,5\n", top, **keys).noise) == noise


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,n\n1,4\n2,many\n", r"d.csv, row 3, column 'n': 'many' is not a number"),
        ("when,n\n1,4\n2,-1\n", "row 3.*below zero"),
        ("when,n\n1,4\n2,1.5\n", "row 3.*not a whole number"),
        ("when,n,sex\n1,4,f\n1,5,m\n", "rows 2, 3.*\n.*differ in: sex"),
        ("when,n\n01/02/2021,4\n", "row 2.*could be 2021-02-01 or 2021-01-02"),
        ("when,nn\n1,4\n", "Did you mean 'nn'"),
        ("when,n\n", "no rows"),
    ],
)
def test_bad_cells_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def daily(values, first="2021-03-01"):
    days = np.datetime64(first) + np.arange(len(values))
    return "when,n\n" + "".join(
        f"{day},{value}\n" for day, value in zip(days, values, strict=True) if value is not None
    )


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("y,week,n\n2020,53,1\n2021,1,2\n", {"time": ["y", "week"]}, {"2021-01-03": 1, "2021-01-10": 2}),
        ("y,epiweek,n\n2020,53,1\n2021,1,2\n", {"time": "epiweek", "year": "y"}, {"2021-01-02": 1, "2021-01-09": 2}),
        ("Tahun,Bulan,n\n2020,1,1\n2020,2,2\n", {"time": ["Tahun", "Bulan"]}, {"2020-01-31": 1, "2020-02-29": 2}),
        (
            "m,y,n\nMei,2020,1\nJuli,2020,2\n",
            {"time": ["m", "y"], "period": "month"},
            {"2020-05-31": 1, "2020-07-31": 2},
        ),
        ("d,m,y,n\n2,1,2020,1\n3,1,2020,2\n", {"time": ["d", "m", "y"]}, {"2020-01-02": 1, "2020-01-03": 2}),
        (
            "a,b,n\n2020-01-01,2020-01-10,1\n2020-01-15,2020-01-16,2\n",
            {"time": ["a", "b"]},
            {"2020-01-10": 1, "2020-01-16": 2},
        ),
        (
            "p,1/12/20,1/13/20,Total\nA,1,2,3\nB,3,4,7\nTotal,4,6,10\n",
            {"time": None, "value": None, "sum": True},
            {"2020-01-12": 4, "2020-01-13": 6},
        ),
        (
            "y,Nov,Dec\n2019,1,2\n2020,,4\n",
            {"time": None, "value": None, "year": "y"},
            {"2019-11-30": 1, "2019-12-31": 2, "2020-12-31": 4},
        ),
    ],
)
def test_times_in_several_columns_or_in_the_header(by_date, text, keys, expected):
    assert by_date(text, **keys) == expected


def test_a_running_total_has_a_baseline_and_a_gap_makes_one_longer_period(read):
    series = read(daily([10, 12, None, 20, 20]), cumulative=True)
    np.testing.assert_array_equal(series.values, [np.nan, 2, np.nan, 8, 0])
    assert (series.starts[3], series.times[3]) == (2, 4)
    later = read(daily([10, 12, 15, 20]), {"start": datetime.date(2021, 3, 3)}, cumulative=True)
    assert later.values.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("totals", "counts"),
    [
        ([100, 110, 120, 117, 127, 137], [np.nan, 10, 10, np.nan, 10, 10]),
        ([100, 110, 120, 13, 140, 150], [np.nan, 10, 10, np.nan, 20, 10]),
        ([100, 110, 120, 1300, 140, 150], [np.nan, 10, 10, np.nan, 20, 10]),
    ],
)
def test_a_total_that_falls_is_reported_with_its_date(read, totals, counts):
    series = read(daily(totals), cumulative=True)
    np.testing.assert_array_equal(series.values, counts)
    assert [correction.date for correction in series.corrections] == ["2021-03-04"] and "2021-03-04" in series.warnings[
        0
    ]


def test_the_running_total_of_a_state_that_nobody_leaves_is_its_inflow(read):
    assert read(daily([1, 3, 6]), cumulative=True, measures="R").measures.names == {"recovery"}
    with pytest.raises(InputError, match="Remove 'cumulative'"):
        read(daily([1, 3, 6]), cumulative=True, measures="I")


def test_sums_keep_what_is_suppressed_and_leave_out_what_is_incomplete(study_of):
    text = "when,age,n\n1,young,<5\n1,old,10\n2,young,3\n3,young,4\n3,old,6\n4,young,NA\n4,old,2\n"
    study = study_of(text, sum=True)
    read = study.describe()["series"]["s"]
    np.testing.assert_array_equal(read["value"], [np.nan, np.nan, 10, np.nan])
    assert read["censored"] == [{"time": 1, "lower": 10, "upper": 14}] and 'absent = "zero"' in study.warnings[0]
    assert study_of(text, sum=True, absent="zero").series[0].values.tolist() == [10, 3, 10, 2]
    with pytest.raises(InputError, match=r"row 9.*'All ages' is a total"):
        study_of(text + "1,All ages,12\n2,All ages,3\n2,old,1\n", sum=True)


ORDINARY = [20, 24, 19, 30, 28, 35, 31, 44, 38, 52, 47, 60, 55, 49, 58, 45, 40, 43, 33, 29, 30]


@pytest.mark.parametrize(
    ("values", "keys", "warning"),
    [
        (ORDINARY, {}, None),
        (np.cumsum(ORDINARY), {}, "cumulative = true"),
        (np.cumsum(ORDINARY), {"cumulative": True}, None),
        (np.cumsum(ORDINARY), {"cumulative": False}, None),
        ([90, 30, 30, 30, 30, 0, 0] * 3, {}, "zero on Saturday, Sunday"),
        ([90, 30, 30, 30, 30, 0, 0] * 3, {"weekday": True}, None),
        ([*ORDINARY[:9], 400, *ORDINARY[10:]], {}, r"backlog, at 2021-03-10"),
        ([*ORDINARY[:9], 400, *ORDINARY[10:]], {"leave_out": [datetime.date(2021, 3, 10)]}, None),
        ([*ORDINARY[:9], -4, *ORDINARY[10:]], {}, "below zero at 2021-03-10 (-4)"),
        ([5, *[None] * 400, *ORDINARY], {}, "mistyped year"),
    ],
)
def test_artefacts_of_reporting_are_warned_of(read, values, keys, warning):
    warnings = read(daily(values), **keys).warnings
    assert len(warnings) == bool(warning) and all(warning in text for text in warnings)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (
            "area,Nov,Dec,Jan\nA,1,2,3",
            {"time": None, "value": None, "year": 2020, "year_starts": 4},
            "2020-11-30 2020-12-31 2021-01-31",
        ),
        (
            "when,n\n52,1\n53,2\n1,3",
            {"year": 2020, "year_starts": 10, "weeks": "iso"},
            "2020-12-27 2021-01-03 2021-01-10",
        ),
        ("when,n\n30-Dec,1\n31-Dec,2\n01-Jan,3", {"year": 2020, "year_starts": 12}, "2020-12-30 2020-12-31 2021-01-01"),
        (
            "fy,month,n\n2020/21,Dec,1\n2020/21,Jan,2\n2020/21,Feb,3",
            {"time": ["fy", "month"], "year_starts": 4},
            "2020-12-31 2021-01-31 2021-02-28",
        ),
        ("when,n\n2020 Q3,1\n2020 Q4,2\n2021 Q1,3", {"year_starts": 4}, "2020-12-31 2021-03-31 2021-06-30"),
        ("area,2019,2020 (p),2021*\nA,1,2,3", {"time": None, "value": None}, "2019-12-31 2020-12-31 2021-12-31"),
        ("when,n\n1032021,1\n2032021,2\n3032021,3", {"date_format": "%d%m%Y"}, "2021-03-01 2021-03-02 2021-03-03"),
        (
            "week_ending,n\n2021-03-06,1\n2021-03-13,2\n2021-03-20,3",
            {"time": "week_ending"},
            "2021-03-06 2021-03-13 2021-03-20",
        ),
        ("when,n\n2021-01-25,1\n2021-02-25,2\n2021-03-25,3", {"dated": "last"}, "2021-01-25 2021-02-25 2021-03-25"),
        (
            "when,n\n2021-03-01,5\n2021-03-02,6\n2021-03-05,8\n2021-03-06,11",
            {"cumulative": True, "absent": "zero"},
            "2021-03-02 2021-03-05 2021-03-06",
        ),
    ],
)
def test_each_count_falls_in_its_own_period(by_date, text, keys, expected):
    assert by_date(text, **keys) == dict(zip(expected.split(), [1, 2, 3], strict=True))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("when,n\nNov,1\nDec,2\nJan,3", {"year": 2020}, "over New Year"),
        ("when,n,d\n2021-03-01,10,1\nwhen,d,n\n2021-03-02,1,30", {}, "a second header"),
        ("when,n\n13032021,1\n14032021,2", {}, "%d%m%Y"),
        ("when,n\n210330,1\n210331,2\n210401,3", {}, "%y%m%d"),
        ("when,n\n2021-03-19,1\n2021-03-2O,2", {}, "'2021-03-2O' is not a date"),
        ("when,n\n<2021-03-01,500\n2021-03-02,2", {}, "is not a date"),
        ("area,2019,,2020,\nA,1,20,3,", {"time": None, "value": None}, "merged header"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(study_of, text, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (
            "when,n\n" + "".join(f"{t},{11 if t < 21 else 75}\n" for t in (*range(1, 21), 27, 34, 41)),
            {},
            "after its gaps",
        ),
        ("week,n\n1,10\n2,12\n3,9", {"time": "week"}, "If they are weeks"),
        ('when,n,note\n1,10,"late\n2,20,\n3,30,ok"\n4,40,', {}, "stray"),
        ("when,metric,n\n1,cases,9\n1,deaths,1\n2,cases,7\n2,deaths,2", {"sum": True}, "the sum runs over metric"),
        ("when,n\n13/03/2564,1\n14/03/2564,2", {}, "Gregorian"),
    ],
)
def test_a_doubtful_reading_is_warned_of(study_of, text, keys, warning):
    assert warning in " ".join(study_of(text, **keys).warnings)


def test_a_sum_whose_parts_are_all_empty_is_missing_even_if_absent_rows_are_zero(study_of):
    text = "when,age,n\n1,young,4\n1,old,NA\n2,young,NA\n2,old,\n3,young,1\n3,old,2\n5,old,6\n"
    np.testing.assert_array_equal(study_of(text, sum=True, absent="zero").series[0].values, [4, np.nan, 3, 0, 6])
