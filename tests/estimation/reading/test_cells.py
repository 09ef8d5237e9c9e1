import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import InputError
from estimation.reading.dates import read_dates
from simulators.reading.columns import Column, Notation
from simulators.reading.record import Record


def column(cells, name="when", **notation):
    return Column.of(name, cells, np.arange(len(cells)) + 2, Record("d.csv"), Notation(**notation))


def dates(cells, **notation):
    return read_dates(column(cells, **notation)).values.astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("2021-08-19", "2021/8/19", "20210819", "19.08.2021", "8/19/21", "19-08-2021", "2021-W33-4", "2021年8月19日"),
        *("2021-08-19T23:30:00-05:00", "2021-08-19 00:10:00.123+09", "2021-08-19T00:00:00Z", "8/19/2021 11:59 PM"),
        *("Thursday, August 19th, 2021", "19-Aug-21", "19AUG2021", "19 Agustus 2021", "Kamis, 19 Agt 2021"),
        *("19 de agosto de 2021", "jeudi 19 août 2021", "19 ago. 2021", "Do., 19. August 2021", "2021 Aug 19"),
    ],
)
def test_a_date_keeps_its_written_day(text):
    assert dates([text]) == ["2021-08-19"]


@pytest.mark.parametrize(
    "names",
    [
        "January February March April May June July August September October November December",
        "Januari Februari Maret April Mei Juni Juli Agustus September Oktober November Desember",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    ],
)
def test_month_names(names):
    expected = [f"2020-{month:02}-01" for month in range(1, 13)]
    assert dates([f"{name} 2020" for name in names.split()]) == dates([f"{n}-20" for n in names.split()]) == expected


@pytest.mark.parametrize(
    ("cells", "notation", "expected"),
    [
        (["01/02/2021", "13/02/2021"], {}, ["2021-02-01", "2021-02-13"]),
        (["01/02/2021", "01/13/2021"], {}, ["2021-01-02", "2021-01-13"]),
        (["01/02/2021"], {"date_format": "mdy"}, ["2021-01-02"]),
        (["2020-06-26", "27/06/2020", "28 Jun 2020"], {}, ["2020-06-26", "2020-06-27", "2020-06-28"]),
        (["44256", "44257.75", "2021-03-03"], {"date_format": "excel"}, ["2021-03-01", "2021-03-02", "2021-03-03"]),
        (["01022021"], {"date_format": "%d%m%Y"}, ["2021-02-01"]),
        (["2020-W53", "2021-W01"], {}, ["2020-12-28", "2021-01-04"]),
        (["2020-W53", "2021-W01"], {"weeks": "epi"}, ["2020-12-27", "2021-01-03"]),
        (["SE 53/2014", "SE 1/2015"], {}, ["2014-12-28", "2015-01-04"]),
        (["202052", "202053"], {}, ["2020-12-21", "2020-12-28"]),
        (["2021-11", "2021-12"], {}, ["2021-11-01", "2021-12-01"]),
        (["2009/10", "2010/11"], {}, ["2009-04-01", "2010-04-01"]),
        (["2009-10", "2010-11"], {"year_starts": 7}, ["2009-07-01", "2010-07-01"]),
        (["2021-Q1", "Q2 2021"], {}, ["2021-01-01", "2021-04-01"]),
        (["2018", "2019"], {}, ["2018-01-01", "2019-01-01"]),
        (["2018", "2019"], {"date_format": "number"}, ["2018.0", "2019.0"]),
        (["0,5", "1,5"], {}, ["0.5", "1.5"]),
    ],
)
def test_the_whole_column_or_a_key_decides_the_format(cells, notation, expected):
    assert dates(cells, **notation) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2021", "02/02/2021"], 'date_format = "dmy"'),
        (["2021-02-20", "01/03/2021"], 'date_format = "dmy"'),
        (["21-03-13", "21-03-14", "21-03-15"], 'date_format = "ymd"'),
        (["13/01/2021", "01/14/2021"], "in row 2 has the day first, but .* in row 3"),
        (["2021-11-03", "2021-12-03", "13/03/2021"], "swapped day and month"),
        (["44256", "44257"], 'date_format = "excel"'),
        (["202101", "202102"], 'period = "month"'),
        (["Mar-13", "Mar-14", "Mar-15"], "a day with no year"),
        (["Março", "Abril"], "year = "),
        (["2021-W52", "2021-W53"], "row 3.*only 52"),
        (["2020-12", "2021-13", "2021-02"], "row 3"),
        (["2021-02-28", "2021-02-29"], "row 3"),
    ],
)
def test_two_readings_are_refused_with_the_key_that_settles_them(cells, message):
    with pytest.raises(InputError, match=message):
        dates(cells)


PATTERNS = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%G-W%V-%u"]


@given(st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1), st.sampled_from(PATTERNS))
def test_dates_are_read_rightly_or_refused(days, pattern):
    try:
        assert dates([day.strftime(pattern) for day in days]) == list(map(str, days))
    except InputError as error:
        assert "date_format" in str(error)
        assert pattern.endswith("%y") or (max(day.day for day in days) <= 12 and "%m/" in pattern)


@given(
    st.lists(st.integers(0, 10**8), min_size=1),
    st.sampled_from([0, 1, 2, 3]),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ","), ("", ".")]),
)
def test_numbers_are_read_rightly_or_refused(wholes, places, marks):
    values = [whole / 10**places for whole in wholes]
    cells = [f"{value:,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values]
    try:
        assert column(cells).numbers(kind="any" if places else "count").tolist() == values
    except InputError as error:
        assert "decimal =" in str(error) and places in (0, 3)


@pytest.mark.parametrize(
    ("cells", "kind", "notation", "expected"),
    [
        (["1,250", "950"], "count", {}, [1250, 950]),
        (["1.000", "950"], "count", {}, [1000, 950]),
        (["12.000", "0.000"], "count", {}, [12, 0]),
        (["1.234", "0.5"], "any", {}, [1.234, 0.5]),
        (["1.234", "0,5"], "any", {}, [1234, 0.5]),
        (["1.234"], "any", {"decimal": ","}, [1234]),
        (["1,23,456", "−2", "1e3"], "any", {}, [123456, -2, 1000]),
        (["NA", "#N/A", "-", "..", "-99"], "any", {"missing": frozenset(["-99"])}, [np.nan] * 5),
        (["-", "3"], "count", {"dash": "zero"}, [0, 3]),
    ],
)
def test_numbers(cells, kind, notation, expected):
    np.testing.assert_array_equal(column(cells, **notation).numbers(kind=kind), expected)


@pytest.mark.parametrize(
    ("cells", "kind"), [(["1.234", "2.345"], "any"), (["1,250", "7"], "any"), (["12.000"], "count")]
)
def test_a_number_with_two_readings_is_refused(cells, kind):
    with pytest.raises(InputError, match=r'row 2.*could be.*\n.*decimal = "\."'):
        column(cells).numbers(kind=kind)


def test_a_lone_dash_is_missing_with_a_warning_that_names_the_key():
    dashes = column(["3", "-"])
    assert np.isnan(dashes.numbers()[1]) and 'dash = "zero"' in dashes.record.warnings[0]
