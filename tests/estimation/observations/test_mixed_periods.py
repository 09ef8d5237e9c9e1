"""A series that goes from daily counts to weekly ones, or back, in each way that offices write it."""

import numpy as np
import pandas as pd
import pytest

import estimation
from estimation import InputError

FIRST_DAY = pd.Timestamp("2021-03-01")  # a Monday
DAILY = np.random.default_rng(1).poisson(40 * np.exp(0.01 * np.arange(84)))
TO_WEEKS, TO_DAYS = [1] * 28 + [7] * 8, [7] * 8 + [1] * 28
THERE_AND_BACK = [1] * 21 + [7] * 6 + [1] * 21
BOTH = ["day", "week"]


def periods(lengths, daily=DAILY):
    """Return each period's first and last day, its length and its count."""
    ends = np.cumsum(lengths)
    starts = ends - lengths
    return pd.DataFrame(
        {
            "first": FIRST_DAY + pd.to_timedelta(starts, "D"),
            "last": FIRST_DAY + pd.to_timedelta(ends - 1, "D"),
            "days": lengths,
            "n": np.add.reduceat(daily[: ends[-1]], starts),
        }
    )


def dated_by(rows, end):
    return rows.rename(columns={end: "when"})[["when", "n"]]


def with_a_row_each_day(rows, filler):
    counts = dated_by(rows, "last").set_index("when")["n"].astype(object)
    return counts.reindex(pd.date_range(FIRST_DAY, counts.index[-1], name="when"), fill_value=filler).reset_index()


def text(rows):
    return rows.to_csv(index=False)


def as_read(study):
    seen = study.series[0].observed()
    first_days = study.clock.day_ending(seen.starts + 0.5).astype(str)
    return list(zip(first_days, seen.times - seen.starts, seen.values, strict=True))


def expected(rows):
    return list(zip(rows["first"].dt.strftime("%Y-%m-%d"), rows["days"], rows["n"], strict=True))


def named(rows):
    return rows["days"].map({1: "Daily", 7: "Weekly"})


def labelled(rows, week_labels):
    return pd.DataFrame({"when": rows["last"].dt.strftime("%F").where(rows["days"] == 1, week_labels), "n": rows["n"]})


WAYS = {
    "ISO weeks": lambda rows: (labelled(rows, rows["last"].dt.strftime("%G-W%V")), {}),
    "ranges": lambda rows: (labelled(rows, rows["first"].dt.strftime("%F/") + rows["last"].dt.strftime("%F")), {}),
    "start and end": lambda rows: (rows.drop(columns="days"), {"time": ["first", "last"]}),
    "names, by first day": lambda rows: (dated_by(rows, "first").assign(span=named(rows)), {"period": "span"}),
    "names, by last day": lambda rows: (dated_by(rows, "last").assign(span=named(rows)), {"period": "span"}),
    "days": lambda rows: (dated_by(rows, "last").assign(days=rows["days"]), {"period": "days"}),
    "first days": lambda rows: (dated_by(rows, "first"), {"period": BOTH, "dated": "first"}),
    "last days": lambda rows: (dated_by(rows, "last"), {"period": BOTH, "dated": "last"}),
    "empty days": lambda rows: (with_a_row_each_day(rows, ""), {"period": BOTH, "dated": "last"}),
    "zero days": lambda rows: (with_a_row_each_day(rows, 0), {"period": BOTH, "dated": "last"}),
}


@pytest.mark.parametrize("lengths", [TO_WEEKS, TO_DAYS, THERE_AND_BACK], ids=["to weeks", "to days", "both"])
@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_writing_gives_each_count_its_period(study_of, way, lengths):
    rows = periods(lengths)
    table, keys = WAYS[way](rows)
    study = study_of(text(table[::-1]), **keys)
    assert as_read(study) == expected(rows)
    assert study.series[0].period == "day and week" and not study.warnings


@pytest.mark.parametrize("lengths", [TO_WEEKS, TO_DAYS], ids=["to weeks", "to days"])
@pytest.mark.parametrize("way", WAYS)
def test_a_draft_finds_each_way(write, way, lengths):
    rows = periods(lengths)
    table = WAYS[way](rows)[0].rename(columns={"n": "cases", "when": "date"})
    assert as_read(estimation.draft_study(write("d.csv", text(table)), model="sir").study) == expected(rows)


def test_parts_of_a_count_are_added_up(study_of):
    rows = periods(TO_WEEKS)
    parts = pd.concat([dated_by(rows, "last").assign(age=age, span=named(rows)) for age in ("young", "old")])
    for period in (BOTH, "span"):
        study = study_of(text(parts), period=period, dated="last", sum=True)
        assert as_read(study) == expected(rows.assign(n=2 * rows["n"]))


@pytest.mark.parametrize("filled", [False, True])
def test_a_running_total(study_of, filled):
    rows = periods(TO_WEEKS)
    table = with_a_row_each_day(rows, 0) if filled else dated_by(rows, "last")
    keys = {"period": BOTH, "dated": "last"} if filled else {}
    study = study_of(text(table.assign(n=table["n"].cumsum())), cumulative=True, **keys)
    assert as_read(study) == expected(rows)[1:]
    assert study.series[0].latest_period == "week" and not study.series[0].gaps() and not study.warnings


@pytest.mark.parametrize("way", ["start and end", "days", "last days", "empty days", "first days"])
def test_absent_days_and_weeks_do_not_swell_their_neighbours(study_of, way):
    rows = periods(TO_WEEKS).drop(index=[5, 6, 31])
    table, keys = WAYS[way](rows)
    study = study_of(text(table), **keys)
    assert as_read(study) == expected(rows)
    assert study.series[0].gaps()[0]["periods"] == 2


@pytest.mark.parametrize("way", ["last days", "zero days", "first days"])
def test_a_short_week_at_the_change_is_left_out_with_a_warning(study_of, way):
    rows = periods([1] * 24 + [4] + [7] * 8 if way != "first days" else [7] * 8 + [4] + [1] * 24)
    table, keys = WAYS[way](rows)
    study = study_of(text(table), **keys)
    assert as_read(study) == expected(rows[rows["days"] != 4])
    assert ["does not show how many days" in warning for warning in study.warnings] == [True]


@pytest.mark.parametrize("weeks", [1, 2, 8])
@pytest.mark.parametrize("way", ["first days", "last days", "empty days", "zero days"])
def test_weeks_are_never_taken_for_days_in_silence(study_of, way, weeks):
    if (way, weeks) == ("first days", 1):  # the dates are all a day apart, and only the count stands out
        table = text(dated_by(periods([1] * 28 + [7]), "first"))
        assert "backlog" in study_of(table).warnings[0]
        assert "days are counted at 2021-03-29" in study_of(table, period=BOTH, dated="first").warnings[0]
        return
    table, keys = WAYS[way](periods([1] * 28 + [7] * weeks))
    (warning,) = study_of(text(table)).warnings
    assert f'add period = ["day", "week"] and dated = "{keys["dated"]}"' in warning


def test_small_weekly_counts_are_warned_of_too(study_of):
    table = dated_by(periods(TO_WEEKS, np.arange(84) % 3 // 2), "last")
    assert "only once in 7 days" in study_of(text(table)).warnings[0]
    assert not study_of(text(table), period="day").warnings
    assert not study_of(text(table), top={"end": "2021-03-28"}).warnings


def test_a_week_without_reports_is_still_a_gap(study_of):
    rows = periods([1] * 40).drop(index=range(20, 26))
    study = study_of(text(dated_by(rows, "last")))
    assert as_read(study) == expected(rows) and not study.warnings
    assert "no larger than a day's" in study_of(text(dated_by(rows, "last")), period=BOTH, dated="last").warnings[0]


def test_what_is_left_open_is_asked_for(study_of):
    table = text(dated_by(periods(TO_WEEKS), "first"))
    with pytest.raises(InputError, match='point to "first"'):
        study_of(table, period=BOTH)
    assert any('put dated = "first"' in warning for warning in study_of(table, period=BOTH, dated="last").warnings)
    with pytest.raises(InputError, match=r'add period = \["day", "week"\]'):
        study_of(text(dated_by(periods([1] * 3 + [7] * 11), "last")))
    with pytest.raises(InputError, match="only days and weeks"):
        study_of(table, period=["week", "month"])
    with pytest.raises(InputError, match=r"row 3.*'soon' is not a period"):
        study_of("when,n,span\n2021-03-01,4,day\n2021-03-02,5,soon\n", period="span")


def test_weeks_then_months_and_numeric_times(study_of):
    table = "when,n,res\n2021-02-15,4,Week\n2021-02-22,5,Week\n2021-03-01,30,Month\n2021-04-01,31,Month\n"
    study = study_of(table, period="res")
    assert as_read(study) == [
        ("2021-02-15", 7, 4),
        ("2021-02-22", 7, 5),
        ("2021-03-01", 31, 30),
        ("2021-04-01", 30, 31),
    ]
    assert study.series[0].latest_period == "month"
    series = study_of("when,n,days\n1,4,1\n2,5,1\n9,30,7\n16,31,7\n23,35,7\n", period="days").series[0]
    assert series.starts.tolist() == [0, 1, 2, 9, 16] and series.latest_spacing == 7


def test_a_share_of_days_and_weeks_must_not_grow_with_their_length(study_of):
    rows = periods(TO_WEEKS)
    rows.loc[7:12, "n"] = 0
    table = text(dated_by(rows, "last").assign(tested=100 * rows["days"]))
    keys = {"period": BOTH, "dated": "last", "out_of": "tested"}
    assert as_read(study_of(table, measures="I / N", **keys)) == expected(rows)
    with pytest.raises(InputError, match="the rows differ in period"):
        study_of(table, measures="infection / N", **keys)


def test_an_empty_cell_is_a_missing_day_or_week(study_of):
    rows = periods(TO_WEEKS)
    table = dated_by(rows, "last").astype({"n": object})
    table.loc[[0, 31], "n"] = ""
    study = study_of(text(table), period=BOTH, dated="last", absent="zero")
    assert study.clock.start_date == "2021-03-01" and as_read(study) == expected(rows.drop(index=[0, 31]))


def test_a_line_list_cannot_mix_days_and_weeks(study_of):
    with pytest.raises(InputError, match="'2021-W13' is not a day"):
        study_of(text(WAYS["ISO weeks"](periods(TO_WEEKS))[0]), value=None)
