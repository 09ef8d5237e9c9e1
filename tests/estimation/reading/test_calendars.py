"""Orders of day and month, time zones, and the weeks and periods of health systems."""

import datetime
from pathlib import Path

import pandas as pd
import pytest

from estimation import load_study
from simulators.errors import InputError


def table(*times):
    return "when,n\n" + "".join(f'"{time}",{5 + i % 2}\n' for i, time in enumerate(times))


def spans(study):
    """The first and last day of each period that has a value."""
    seen, clock = study.series[0].observed(), study.clock
    return [(clock.label(start + 0.5), clock.label(end)) for start, end in zip(seen.starts, seen.times, strict=True)]


def days(first, last, form="%Y-%m-%d"):
    return list(pd.date_range(first, last).strftime(form))


def test_the_case_of_mixed_orders(case):
    case("mixed_date_orders")
    cause = r"dashes have the day first, as in '13-06-2022'.*slashes have the month first.*'05-01-2022' .* in doubt"
    with pytest.raises(InputError, match=cause):
        load_study("admitted.toml")


def test_a_run_of_dates_in_the_other_order_is_refused_even_with_one_separator(study_of):
    text = table(*days("2022-05-04", "2022-05-12", "%m/%d/%Y"), *days("2022-05-13", "2022-06-30", "%d/%m/%Y"))
    with pytest.raises(InputError, match=r"would be 2022-04-05, far from the rest, while 2022-05-04 is missing"):
        study_of(text, value=None)
    assert study_of(text, value=None, date_format="dmy").clock.start_date == "2022-04-05"


def test_two_systems_that_each_keep_to_one_order_are_read(study_of):
    times = [*days("2022-04-20", "2022-05-20", "%m/%d/%Y"), *days("2022-05-21", "2022-06-20", "%d.%m.%Y")]
    study = study_of(table(*times))
    assert [last for _, last in spans(study)] == days("2022-04-20", "2022-06-20") and not study.warnings
    assert "is in doubt" in study_of(table(*times[1::2], *times[::2])).warnings[0]


@pytest.mark.parametrize(("name", "first", "last"), [("dst4", "03-24", "04-02"), ("dst5", "10-26", "11-04")])
def test_the_case_of_london_midnights(case, write, name, first, last):
    case("utc_midnights_dst")
    study = load_study(f"{name}.toml")
    assert [day for day, _ in spans(study)] == days(f"2021-{first}", f"2021-{last}") and "timezone" in study.warnings[0]
    write(f"{name}.toml", Path(f"{name}.toml").read_text(encoding="utf-8") + 'timezone = "Europe/London"\n')
    stated = load_study(f"{name}.toml")
    assert spans(stated) == spans(study) and not any("timezone" in warning for warning in stated.warnings)


@pytest.mark.parametrize("zone", ["Asia/Jakarta", "Europe/Rome", "Asia/Kolkata", "Australia/Sydney", "America/Chicago"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M:%S+00", "%m/%d/%Y %I:%M %p UTC"])
def test_local_midnights_written_in_utc(study_of, zone, form):
    text = table(*pd.date_range("2021-03-10", "2021-04-10", tz=zone).tz_convert("UTC").strftime(form))
    study = study_of(text, timezone=zone)
    assert [day for day, _ in spans(study)] == days("2021-03-10", "2021-04-10") and not study.warnings
    assert any("timezone" in warning for warning in study_of(text).warnings) == (zone != "America/Chicago")


def test_a_line_list_is_counted_by_the_local_day(by_date, study_of):
    text = table("2021-08-01T16:59:00Z", "2021-08-01T17:00:00Z", "2021-08-01T13:30:00-05:00", "2021-08-02 23:30")
    assert by_date(text, value=None, timezone="asia/jakarta") == {"2021-08-01": 1, "2021-08-02": 3}
    assert by_date(text, value=None) == {"2021-08-01": 3, "2021-08-02": 1}
    with pytest.raises(InputError, match='Did you mean "Asia/Jakarta"'):
        study_of(text, value=None, timezone="Jakarta")


def test_the_case_of_dhis2_periods(case):
    case("dhis2_periods")
    assert spans(load_study("p_bi.toml"))[0] == ("2021-01-04", "2021-01-17")
    assert spans(load_study("p_sun.toml"))[2] == ("2021-01-03", "2021-01-09")
    assert spans(load_study("p_sun2.toml")) == spans(load_study("p_sun.toml"))


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [
        (["2020WedW53", "2021WedW1"], None, None),  # 2020 has 52 weeks from Wednesday
        (["2020WedW52", "2021WedW1"], "2020-12-23", "2021-01-05"),
        (["2021ThuW1", "2021ThuW2"], "2020-12-31", "2021-01-13"),
        (["2021SatW1", "2021SatW2"], "2021-01-02", "2021-01-15"),
        (["2020BiW26", "2020BiW27", "2021BiW1"], "2020-12-14", "2021-01-17"),
        (["201905B", "201906B", "202001B"], "2019-09-01", "2020-02-29"),
        (["201906B", "201907B", "202001B"], None, None),
        (["2020S2", "2021S1"], "2020-07-01", "2021-06-30"),
        (["2004AprilS1", "2004AprilS2"], "2004-04-01", "2005-03-31"),
        (["2019NovS1", "2019NovS2"], "2018-11-01", "2019-10-31"),
        (["2004July", "2005July"], "2004-07-01", "2006-06-30"),
        (["2004Oct", "2004Nov"], "2004-10-01", "2004-11-30"),
        (["2021S1", "2021S2", "2021S3"], "2021-01-04", "2021-01-24"),  # French weeks
        (["Week 1 2021-01-04 - 2021-01-10", "Week 2 2021-01-11 - 2021-01-17"], "2021-01-04", "2021-01-17"),
    ],
)
def test_each_kind_of_dhis2_period(study_of, times, first, last):
    if first is None:
        with pytest.raises(InputError, match="is not a period of DHIS2"):
            study_of(table(*times))
        return
    study = study_of(table(*times))
    assert (spans(study)[0][0], spans(study)[-1][1]) == (first, last) and len(study.series[0].times) == len(times)


def test_dhis2_periods_as_headers_and_of_two_kinds(by_date):
    wide = "area,2021SunW1,2021SunW2\nA,4,\n"
    assert by_date(wide, time=None, value=None, blank="zero") == {"2021-01-09": 4, "2021-01-16": 0}
    with pytest.raises(InputError, match="overlap"):
        by_date(table("2021SunW1", "2021WedW2", "2021SunW3"))


@pytest.mark.parametrize(
    ("pattern", "first"), [("%Y/%U", "2019-12-15"), ("%y-%W", "2019-12-16"), ("%G.%V", "2019-12-16")]
)
def test_a_pattern_with_a_week_and_no_day(study_of, pattern, first):
    starts = pd.date_range(first, periods=6, freq="7D")
    study = study_of(table(*starts.strftime(pattern)), date_format=pattern)
    assert [start for start, _ in spans(study)] == list(starts.strftime("%Y-%m-%d"))


def test_the_case_of_week_53(case, epicalib):
    case("epi_week_53")
    assert epicalib("init sg.csv --population 1000000 -o s.toml").status == 0
    study = load_study("s.toml")
    assert ("2014-12-28", "2015-01-03") in spans(study) and not any("weeks =" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("name", "year", "last_week", "weekday", "warns"),
    [
        ("week", 2025, 53, "Sunday", True),  # only the epidemiological year has 53
        ("epi_week", 2015, 53, "Monday", True),  # only the ISO year has
        ("MMWR week", 2019, 52, "Sunday", True),
        ("week", 2019, 52, "Monday", False),
    ],
)
def test_week_53_and_the_columns_name_tell_the_kind_of_week(study_of, name, year, last_week, weekday, warns):
    text = table(f"{year}-W{last_week - 1}", f"{year}-W{last_week}", f"{year + 1}-W01").replace("when", name)
    study = study_of(text, time=name)
    assert f"{datetime.date.fromisoformat(study.clock.start_date):%A}" == weekday and len(study.series[0].times) == 3
    assert bool(study.warnings) == warns
