"""The fuzzers on their first seeds; that they catch planted faults; and the faults that they have found."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from fuzzers import damaged_tables, expressions, known_tables, wild_files
from fuzzers.verdicts import WrongAnswer

from epicalib import InputError, draft_study, load_model
from estimation.reading import dates
from simulators.language import expressions as parser
from simulators.reading import columns, data_files

KNOWN_TABLES = range(40)
DAMAGED_TABLES = range(50)
WILD_FILES = [*range(50), 79, 567, 7853, 21899]
ORDINARY_EXPRESSIONS = range(120)
AWKWARD_EXPRESSIONS = [*range(200), 4575, 18486, 22228, 27775, 40566, 61937, 64270, 102492, 113224, 114825, 133837]


@pytest.mark.slow
def test_known_tables_come_back_exactly():
    for seed in KNOWN_TABLES:
        known_tables.check(seed)


@pytest.mark.slow
def test_damaged_tables_are_refused_or_read_with_no_row_lost():
    were_read = [damaged_tables.check(seed) for seed in DAMAGED_TABLES]
    assert 0.25 < sum(were_read) / len(were_read) < 0.75  # both verdicts are tried


@pytest.mark.slow
def test_wild_files_are_read_or_refused():
    for seed in WILD_FILES:
        wild_files.check(seed)


def test_ordinary_expressions_have_the_calculators_values():
    were_compared = [expressions.check_ordinary(seed) for seed in ORDINARY_EXPRESSIONS]
    assert sum(were_compared) > len(were_compared) / 2


def test_awkward_expressions_have_the_calculators_values_or_are_refused():
    were_compared = [expressions.check_awkward(seed) for seed in AWKWARD_EXPRESSIONS]
    assert sum(were_compared) > len(were_compared) / 5


def swap_day_and_month(settle_forms):
    def planted(*arguments):
        chosen = settle_forms(*arguments)
        for i, reading in chosen.items():
            if reading.form.startswith("dmy") and reading.day <= 12:
                chosen[i] = replace(reading, number=reading.day, day=reading.number)
        return chosen

    return planted


def stop_at_a_thousands_comma(readings):
    return lambda text: readings(text.partition(",")[0])


def drop_the_last_row(body_rows):
    return lambda *arguments: body_rows(*arguments).iloc[:-1]


def forget_the_rows_dropped(body_rows):
    def planted(cells, header, anchor, record, *ends):
        return body_rows(cells, header, anchor, replace(record, dropped={}, warnings=[]), *ends)

    return planted


def bind_a_minus_sign_before_a_power(parse):
    return lambda text: parse(re.sub(r"^-([\w.]+)(?= ?\^)", r"(-\1)", text))


def divide_from_the_right(parse):
    return lambda text: parse(re.sub(r"/ ?(\w+ ?[*/] ?\w+)(?= |$)", r"/(\1)", text))


@pytest.mark.parametrize(
    ("check", "seeds", "module", "name", "plant"),
    [
        (known_tables.check, KNOWN_TABLES, dates, "settle_forms", swap_day_and_month),
        (known_tables.check, KNOWN_TABLES, columns, "readings", stop_at_a_thousands_comma),
        (known_tables.check, KNOWN_TABLES, data_files, "body_rows", drop_the_last_row),
        (damaged_tables.check, DAMAGED_TABLES, dates, "settle_forms", swap_day_and_month),
        (damaged_tables.check, DAMAGED_TABLES, columns, "readings", stop_at_a_thousands_comma),
        (damaged_tables.check, DAMAGED_TABLES, data_files, "body_rows", drop_the_last_row),
        (damaged_tables.check, DAMAGED_TABLES, data_files, "body_rows", forget_the_rows_dropped),
        (expressions.check_ordinary, ORDINARY_EXPRESSIONS, parser, "parse", bind_a_minus_sign_before_a_power),
        (expressions.check_ordinary, ORDINARY_EXPRESSIONS, parser, "parse", divide_from_the_right),
    ],
)
@pytest.mark.slow
def test_a_planted_fault_is_caught(monkeypatch, check, seeds, module, name, plant):
    monkeypatch.setattr(module, name, plant(getattr(module, name)))
    with pytest.raises(WrongAnswer):
        for seed in seeds:
            check(seed)


@pytest.mark.parametrize(("text", "value"), [("1 / (1 - pi)", -0.4669422069), ("cos(2)^2", 0.1731781896)])
def test_a_whole_power_of_a_negative_constant_is_real(decay, text, value):
    decay["parameters"]["c"] = text
    assert parser.evaluate(parser.parse(text).expr, {}) == pytest.approx(value)
    assert "c" in load_model(decay).parameters
    with pytest.raises(InputError, match="no real value"):
        parser.parse(f"(-2 - ({text})^2)^(1/3)")


def test_six_digit_dates_in_a_column_named_for_weeks_are_not_taken_for_model_times(by_date):
    content = "week ending,n\n980104,3\n980111,5\n980118,8\n"
    with pytest.raises(InputError, match='date_format = "%y%m%d"'):
        by_date(content, time="week ending")
    read = by_date(content, time="week ending", date_format="%y%m%d")
    assert read == {"1998-01-04": 3, "1998-01-11": 5, "1998-01-18": 8}


@pytest.mark.filterwarnings("error")
def test_a_number_too_large_to_hold_does_not_disturb_a_draft():
    table = {"date": pd.date_range("2021-03-01", periods=6), "cases": [3, 5, 4, 8, 6, 9], "x": ["1e400", *"13579"]}
    (series,) = draft_study(pd.DataFrame(table), population=1000).study.series
    assert series.values.tolist() == table["cases"]
