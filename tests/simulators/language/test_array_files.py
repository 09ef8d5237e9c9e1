"""Populations, rates and contact matrices from files. The expected values are worked by hand."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from simulators.errors import InputError, Problems
from simulators.language.arrays.files import read_array
from simulators.language.sections import Section

LEVELS = ("0-9", "10+")
PAIR = ("age", "age")
PEOPLE = "age,people\n0-4,100\n5-9,300\n10+,600\n"
# Reciprocal in that population: 100 × 3 = 300 × 1, 100 × 6 = 600 × 1 and 300 × 4 = 600 × 2.
MATRIX = "age,0-4,5-9,10+\n0-4,5,3,6\n5-9,1,7,4\n10+,1,2,9\n"
# The young have (100 × 8 + 300 × 8) / 400 among themselves, and (100 × 6 + 300 × 4) / 400 with the rest.
JOINED = [[8, 4.5], [3, 9]]
BARE = "5,3,6\n1,7,4\n1,2,9\n"
LONG = [
    (person, contact, value)
    for person, row in zip(("0-4", "5-9", "10+"), ([5, 3, 6], [1, 7, 4], [1, 2, 9]), strict=True)
    for contact, value in zip(("0-4", "5-9", "10+"), row, strict=True)
]


@pytest.fixture
def read(tmp_path):
    def read(text, keys="", by=("age",), name="N", levels=LEVELS, people=PEOPLE):
        (tmp_path / "people.csv").write_text(people, encoding="utf-8")
        if text is not None:
            (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        data = tomllib.loads(f'file = "data.csv"\n{keys.replace("; ", "\n")}')
        entry = Section(data, "model.toml", Problems(), ("parameters", name))
        return read_array(entry, by, {"age": levels, "sex": ("female", "male")}, tmp_path)

    return read


@pytest.fixture
def matrix(read):
    def matrix(text, keys="", **others):
        return read(text, f'population = "people.csv"; {keys}', PAIR, "contacts", **others)

    return matrix


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (PEOPLE, ""),
        (PEOPLE + "Total,1000\n", ""),
        ("0-4,100\n5-9,300\n10+,600\n", ""),
        ("place,0-4,5-9,10+,All\nHere,100,300,600,1000\n", ""),
        ("age;n\n10+;600\n0-9;400\n0-4;100\n5-9;300\n", ""),
        ("sex,age,n\nF,0-9,150\nM,0-9,250\nF,10+,350\nM,10+,250\n", ""),
        ("sex,age,n\nF,0-9,150\nF,10+,350\nTotal,0-9,400\nTotal,10+,600\n", ""),
        ("year,age,n\n2020,0-9,1\n2020,10+,2\n2021,0-9,400\n2021,10+,600\n", "where = { year = 2021 }"),
        ("area,age,n\nX,0-9,400\nX,10+,600\nA,0-9,90\nA,10+,400\nB,0-9,310\nB,10+,200\n", 'sum_over = "area"'),
        ("age,thousands\n0-4,0.1\n5-9,0.3\n10+,0.6\n", "scale = 1000"),
    ],
)
def test_people_are_added_up_once(read, text, keys):
    array = read(text, keys)
    assert array.values == pytest.approx([400, 600])
    assert not array.warnings


def test_two_dimensions_come_in_the_order_of_by(read):
    text = "age,M,F\n0-4,1,2\n5-9,10,20\n10+,100,200\n"
    values = read(text, 'levels = { M = "male", F = "female" }', ("sex", "age")).values
    assert values.tolist() == [[22, 200], [11, 100]]


def test_rates_are_never_added_up_unasked(read):
    text = "age,value\n0-4,8\n5-9,4\n10+,1\n"
    with pytest.raises(InputError, match='combine = "mean"'):
        read(text, name="risk")
    with pytest.raises(InputError, match="population is needed"):
        read(text, 'combine = "mean"', name="risk")
    assert read(text, 'combine = "mean"; population = "people.csv"', name="risk").values == pytest.approx([5, 1])


def test_each_sex_has_its_own_weights(read):
    text = "age,female,male\n0-4,8,8\n5-9,4,4\n10+,1,1\n"
    people = "sex,age,n\nmale,0-4,3\nmale,5-9,1\nmale,10+,1\nfemale,0-4,1\nfemale,5-9,3\nfemale,10+,1\n"
    array = read(text, 'combine = "mean"; population = "people.csv"', ("age", "sex"), "risk", people=people)
    assert array.values.tolist() == [[5, 7], [1, 1]]


def test_a_count_is_split_only_on_request_and_never_an_open_one(read):
    levels = ("0-7", "8+")
    with pytest.raises(InputError, match="split = true"):
        read(PEOPLE, levels=levels)
    assert read(PEOPLE, "split = true", levels=levels).values == pytest.approx([100 + 180, 120 + 600])
    with pytest.raises(InputError, match=r"'10\+', would have to be split"):
        read(PEOPLE, "split = true", levels=("0-19", "20+"))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (MATRIX, ""),
        (BARE, ""),
        ("Contacts a day\n\n" + BARE, "band_width = 5"),
        (BARE.replace(",", "  "), ""),
        ("V1,V2,V3\n" + BARE, ""),
        ("0,5,10\n" + BARE, ""),
        ("0-4,5-9,10+\n" + BARE, ""),
        ("0-4,5,3,6\n5-9,1,7,4\n10+,1,2,9\n", ""),
        (",0,1,2\n0,5,3,6\n1,1,7,4\n2,1,2,9\n", ""),
        ("X0.4,X5.9,X10.\n1,5,3,6\n2,1,7,4\n3,1,2,9\n", ""),
        ("5,0;3,0;6,0\n1,0;7,0;4,0\n1,0;2,0;9,0\n", ""),
        ("age,10+,5-9,0-4\n0-4,6,3,5\n5-9,4,7,1\n10+,9,2,1\n", ""),
        ("5,1,1\n3,7,2\n6,4,9\n", "transpose = true"),
        ("from,to,value\n" + "".join(f"{a},{b},{value}\n" for a, b, value in LONG), ""),
        ("contact_age,age,value\n" + "".join(f"{b},{a},{value}\n" for a, b, value in LONG), ""),
    ],
)
def test_rows_are_averaged_and_columns_added(matrix, text, keys):
    array = matrix(text, keys)
    assert array.values == pytest.approx(np.array(JOINED))
    assert not array.warnings


def test_a_workbook_with_no_header(matrix, tmp_path):
    with (tmp_path / "data.csv").open("wb") as stream:
        pd.DataFrame([[5, 3, 6], [1, 7, 4], [1, 2, 9]]).to_excel(stream, header=False, index=False, engine="openpyxl")
    assert matrix(None).values == pytest.approx(np.array(JOINED))


def test_settings_are_chosen_and_added_without_their_total(matrix):
    shares = {"home": 0.25, "work": 0.5, "other": 0.25, "all": 1}
    rows = (f"{setting},{a},{b},{value * share}\n" for setting, share in shares.items() for a, b, value in LONG)
    text = "setting,from,to,value\n" + "".join(rows)
    for keys, share in [("", 1), ('sum_over = "setting"', 1), ('where = { setting = ["home", "work"] }', 0.75)]:
        assert matrix(text, keys).values == pytest.approx(share * np.array(JOINED))
    with pytest.raises(InputError, match="count twice"):
        matrix(text, 'where = { setting = ["home", "all"] }')


def test_a_split_band_keeps_its_row_and_shares_its_column(matrix):
    array = matrix("age,0-9,10+\n0-9,8,4.5\n10+,3,9\n", levels=("0-4", "5-9", "10+"))
    assert array.values == pytest.approx(np.array([[2, 6, 4.5], [2, 6, 4.5], [0.75, 2.25, 9]]))
    assert "'0-9' must be split" in array.warnings[0]


def test_reciprocal_and_normalized(matrix):
    # The totals 400 × 6 and 600 × 2 have the mean 1,800. [[3, 4.5], [3, 1.5]] has the eigenvalues 6 and -1.5.
    array = matrix("3,6\n2,1.5\n", "reciprocal = true; normalize = true")
    assert array.values == pytest.approx(np.array([[3, 4.5], [3, 1.5]]) / 6)


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("8,3\n4.5,9\n", "", "transpose would be nearer"),
        ("8,9\n1,9\n", "", "0-9 has 6.0 times as many contacts with 10+"),
        ("8,9\n1,9\n", "reciprocal = true", "from 1 to 3.5. Its transpose would be no nearer"),
        ("8,3\n3,9\n", "", "per_capita = true"),
    ],
)
def test_a_matrix_that_disagrees_with_its_population(matrix, text, keys, said):
    (warning,) = matrix(text, keys).warnings
    assert said in warning


def test_a_matrix_per_capita_beside_its_population(read):
    text = "age,population,0-9,10+\n0-9,400,0.02,0.0075\n10+,600,0.0075,0.015\n"
    assert read(text).values.tolist() == [400, 600]
    assert read(text, "per_capita = true", PAIR, "contacts").values == pytest.approx(np.array(JOINED))


@pytest.mark.parametrize(
    ("text", "keys", "by", "said"),
    [
        (MATRIX, "", PAIR, "a population is needed to join"),
        (BARE, "", PAIR, "band_width = 5"),
        ("1,2,3\n4,5,6\n7,8,9\n1,2,3\n4,5,6\n", "", PAIR, "not a square"),
        (BARE.replace("7", "seven"), "band_width = 5", PAIR, "row 2, column '#2': 'seven'"),
        ("age,0-9,10-19\n0-9,1,2\n10-19,3,4\n20+,5,6\n", "", PAIR, "rows end with 20+, and its columns with 10-19"),
        ("age,0-9,10+\n0-9,1,\n10+,3,4\n", "", PAIR, "no number for '0-9' with '10+'"),
        ("year,age,n\n2020,0-9,1\n2020,10+,2\n2021,0-9,4\n2021,10+,6\n", "", ("age",), "differ in 'year'"),
        ("age,a,b\n0-9,1,2\n10+,3,4\n", "", ("age",), 'column = "b"'),
        ("age,n\n0-4,1\n10+,3\n", "", ("age",), "5-9 of '0-9'"),
        (PEOPLE, "reciprocal = true", ("age",), "is for a matrix"),
    ],
)
def test_refusals(read, text, keys, by, said):
    with pytest.raises(InputError) as raised:
        read(text, keys, by)
    assert said in str(raised.value)


@pytest.mark.parametrize("corner", [",", "zone,", ""])
def test_numbers_on_both_sides_of_a_matrix_are_its_labels(read, corner):
    text = f"{corner}10,01,02\n10,9,7,8\n01,3,1,2\n02,6,4,5\n"
    array = read(text, by=PAIR, name="travel", levels=("01", "02", "10"))
    np.testing.assert_array_equal(array.values, [[1, 2, 3], [4, 5, 6], [7, 8, 9]])
