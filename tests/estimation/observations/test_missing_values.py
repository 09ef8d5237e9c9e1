"""Errors, empty cells, suppressed counts and misspelt labels: none may pass for a low count."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from estimation import load_study
from simulators.errors import InputError

NAN = np.nan


def daily(values):
    return "when,n\n" + "".join(
        f"{np.datetime64('2021-03-01') + np.timedelta64(i, 'D')},{n}\n" for i, n in enumerate(values)
    )


def with_keys(name, **keys):
    document = tomllib.loads(Path(name).read_text(encoding="utf-8"))
    next(iter(document["series"].values())).update(keys)
    return load_study(document)


def test_the_case_of_an_error_in_a_sum(case):
    case("error_cell_as_zero")
    study = load_study("ref.toml")
    np.testing.assert_array_equal(study.series[0].values, [110, 110, 110, NAN, 110, 110, 110, 110])
    assert "'#REF!' in column 'y' (row 8)" in study.warnings[0]


@pytest.mark.parametrize(
    "mark", ["#BEZUG!", "#¡VALOR!", "#ИМЯ?", "#SPILL!", "Err:502", "#####", "#N/A", "#NV", "..", "-999"]
)
@pytest.mark.parametrize("keys", [{}, {"absent": "zero"}, {"blank": "zero"}])
def test_a_bad_part_makes_the_sum_missing(study_of, mark, keys):
    study = study_of(f"when,age,n\n1,old,2000\n1,young,4000\n2,old,{mark}\n2,young,5000\n", sum=True, **keys)
    np.testing.assert_array_equal(study.series[0].values, [6000, NAN])
    assert any(f"{mark!r} in column 'n' (row 4)" in warning for warning in study.warnings)


def test_an_error_among_the_labels_is_warned_of_and_one_in_an_unused_column_is_not(study_of):
    text = "when,area,n,rate\n1,North,5,#DIV/0!\n2,#REF!,6,1\n3,North,7,1\n4,North,6,1\n"
    (warning,) = study_of(text, where={"area": "North"}).warnings
    assert "'#REF!' in column 'area' (row 3)" in warning
    assert not study_of(text, where={"area": "North"}, missing=["#REF!"]).warnings


def test_a_part_written_as_na_is_zero_only_with_a_warning(study_of):
    text = "when,age,n\n1,old,2\n1,young,4\n2,old,NA\n2,young,5\n"
    assert "'NA' in column 'n' (row 4) is added as 0" in study_of(text, sum=True, absent="zero").warnings[0]
    np.testing.assert_array_equal(study_of(text, sum=True, absent="zero", blank="missing").series[0].values, [6, NAN])


def test_the_case_of_blanks_that_are_zeros(case):
    case("dhis2_blank_is_zero")
    for name in ("blank.toml", "blank2.toml"):
        assert 'add blank = "zero"' in load_study(name).warnings[0]
    study = with_keys("blank.toml", blank="zero")
    assert study.series[0].values.mean() == 8 / 12 and not study.warnings
    assert not with_keys("blank.toml", blank="missing").warnings


def test_only_an_empty_cell_is_blank(study_of):
    np.testing.assert_array_equal(
        study_of(daily([1, "", "NA", " ", 2]), blank="zero").series[0].values, [1, 0, NAN, 0, 2]
    )
    text = "when,age,n\n1,old,\n1,young,\n2,old,\n2,young,5\n"
    assert study_of(text, sum=True, blank="zero").series[0].values.tolist() == [0, 5]
    with pytest.raises(InputError, match="running total cannot be zero"):
        study_of(daily([1, "", 3]), blank="zero", cumulative=True)


def test_the_unfilled_end_of_a_form_is_not_quietly_zero(study_of):
    counts = [2, "", 1, 3, "", "", 1, 2, "", 2]
    assert "the last 20 periods are empty" in study_of(daily(counts + [""] * 20), blank="zero").warnings[0]
    assert not study_of(daily(counts + [""] * 3), blank="zero").warnings


def test_the_case_of_absent_zero_days(case):
    case("zero_days_absent")
    (warning,) = load_study("sparse.toml").warnings
    assert "56 of 98" in warning and 'absent = "zero", and the mean is 0.98 and not 2.29' in warning
    assert not with_keys("sparse.toml", absent="zero").warnings


def test_zeros_left_out_of_an_outbreaks_tails_are_hinted_at_and_other_gaps_are_not(study_of):
    def without(gap, counts):
        return "when,n\n" + "".join(f"{day + 1},{n}\n" for day, n in enumerate(counts) if n != gap)

    outbreak = [1, 0, 0, 1, 2, 0, 4, 9, 21, 35, 41, 30, 17, 8, 3, 2, 0, 1, 0, 0, 1]
    assert 'absent = "zero"' in study_of(without(0, outbreak)).warnings[0]
    assert not study_of(without(None, [n if n not in (2, 4) else None for n in outbreak])).warnings  # it has zeros
    assert not study_of(without(None, [31, 28, None, None, 35, 30, 29, None, 33, 27])).warnings


def test_the_case_of_a_suppression_mark(case):
    case("suppression_mark")
    with pytest.raises(InputError, match=r'suppressed = \{ "-999999"'):
        load_study("sup2.toml")
    assert 'suppressed = { "-999999" = [1, 3] }' in load_study("sup3.toml").warnings[0]
    for name in ("sup2.toml", "sup3.toml"):
        study = with_keys(name, suppressed={"-999999": [1, 3]})
        series = study.series[0]
        assert series.censored.sum() == 6 and not study.warnings
        assert set(zip(series.values[series.censored], series.upper[series.censored], strict=True)) == {(1, 3)}


@pytest.mark.parametrize(("mark", "cell"), [("*", "*"), ("c", "C"), ("", ""), ("<5", "<5"), ("-9999", '"-9,999.00"')])
def test_any_mark_can_stand_for_a_range_also_in_a_sum(study_of, mark, cell):
    text = f"when,age,n\n1,old,20\n1,young,7\n2,old,30\n2,young,{cell}\n"
    series = study_of(text, sum=True, suppressed={mark: [1, 4]}).series[0]
    assert (series.values.tolist(), series.upper.tolist()) == ([27, 31], [27, 34])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, r"If it hides a small count, give its range: suppressed"),
        ({"suppressed": {"*": [4, 1]}}, "is not the least and the most"),
        ({"suppressed": {"*": 3}}, "is not the least and the most"),
        ({"suppressed": ["*"]}, "is not a table"),
        ({"suppressed": {"*": [1, 4]}, "value": None}, "describes a column of values"),
    ],
)
def test_a_mark_that_is_not_described_rightly_is_refused(study_of, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(daily([5, "*", 6]), **keys)


@pytest.mark.parametrize("code", [-1, -99, 9999])
def test_a_code_among_counts_is_warned_of(study_of, code):
    counts = [code if day in (3, 11, 12) else 20 + day % 3 for day in range(20)]
    assert f"'{code}' in column 'n' (rows 5, 13, 14) seems to be a code" in study_of(daily(counts)).warnings[0]


def test_the_case_of_a_near_miss(case):
    case("where_near_miss")
    assert "7 rows read 'North.'" in load_study("s_renamed.toml").warnings[0]
    study = with_keys("s_renamed.toml", where={"region": ["North", "North."]})
    assert len(study.series[0].times) == 14 and not study.warnings


def two_areas(wanted, other_label, other_days):
    rows = [f'{day},"{wanted}",{20 + day % 3}' for day in range(1, 31)]
    return "\n".join(["when,area,n", *rows, *(f'{day},"{other_label}",9' for day in other_days)])


@pytest.mark.parametrize(
    ("wanted", "other_label", "other_days", "warns"),
    [
        ("São Paulo", "Sao Paulo", range(1, 31), True),
        ("North-East", "North East", range(31, 40), True),
        ("North", "Nroth", range(31, 40), True),
        ("North", "North (revised)", range(31, 40), True),
        ("Lombardia", "Lombarida", [7], True),
        ("Iran", "Iraq", range(1, 40), False),
        ("Niger", "Nigeria", range(20, 40), False),
        ("Virginia", "West Virginia", range(1, 31), False),
        ("North", "South", range(31, 40), False),
        ("Zone 1", "Zone 2", range(31, 40), False),
        ("Zone 1.1", "Zone 11", range(31, 40), False),
        ("Age 65", "Age 65+", range(31, 40), False),
    ],
)
def test_another_spelling_is_told_from_another_place(study_of, wanted, other_label, other_days, warns):
    warnings = study_of(two_areas(wanted, other_label, other_days), where={"area": wanted}).warnings
    assert [repr(other_label) in warning for warning in warnings] == ([True] if warns else [])


def test_a_near_miss_that_another_condition_drops_anyway_is_no_loss(study_of):
    text = "when,area,sex,n\n1,North,F,5\n2,North,F,6\n3,North.,M,7\n"
    assert not study_of(text, where={"area": "North", "sex": "F"}).warnings


def test_a_rate_from_a_file_takes_the_same_keys(study_of, write):
    stamps = [f"2021-{day}T17:00:00Z" for day in ("02-28", "03-01", "03-02")]
    write("doses.csv", f"date,doses\n{stamps[0]},6\n{stamps[1]},\n{stamps[2]},*\n")
    keys = {"blank": "zero", "suppressed": {"*": [1, 3]}, "timezone": "Asia/Jakarta"}
    beta = {"file": "doses.csv", "time": "date", "value": "doses", **keys}
    study = study_of(daily([5, 6, 5]), {"parameters": {"beta": beta}})
    assert study.drivers["beta"].curve.at(np.array([0.5, 1.5, 2.5])).tolist() == [6, 0, 2]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (daily([1, "", "#REF!", "*", 2]), {"blank": "zero", "suppressed": {"*": [1, 4]}}),
        (daily(range(50, 20, -1)), {"rolling": 7}),
        ("when,n\n2020BiW26,5\n2020BiW27,3\n2021BiW1,6\n", {}),
        ("when,n\n2020S1,5\n2020S2,3\n2021S2,6\n", {"absent": "zero"}),
        ("when,n\n2021WedW1,5\n2021WedW2,3\n", {}),
        ("when,n\n2021-03-01T17:00Z,5\n2021-03-02T17:00Z,3\n", {"timezone": "Asia/Jakarta"}),
    ],
)
def test_a_results_folders_copy_reads_as_the_original_did(study_of, write, text, keys):
    study = study_of(text, **keys)
    extract = study.extracts["series", "s"]
    section = extract.section(study.document["series"]["s"], write("copy.csv", b"".join(extract.csv_parts())), "")
    del section["sha256"]
    copy = load_study({"model": "sir", "series": {"s": section}})
    assert copy.clock.origin == study.clock.origin
    for name in ("starts", "times", "values", "upper"):
        np.testing.assert_array_equal(getattr(copy.series[0], name), getattr(study.series[0], name))
