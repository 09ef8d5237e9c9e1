"""Files that R itself made (tests/cases/r_files/make.R), against the CSV files that it wrote of the same tables."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile
from compression import zstd
from pathlib import Path

import numpy as np
import pytest

import estimation
from estimation import InputError
from simulators.reading import limits
from simulators.reading.data_files import read_table
from simulators.reading.download_checks import fault_of
from simulators.reading.r_columns import _days_since_1970

FOLDER = Path(__file__).parents[2] / "cases" / "r_files"
KEYS = {"time": "date", "value": "cases"}
WHERE = {"region": "São Tomé"}


def content(name):
    return (FOLDER / name).read_bytes()


def cells(name):
    table = read_table(FOLDER / name, "test")
    return [table.headers, *table.cells.to_numpy().tolist()]


@pytest.fixture
def from_csv(by_date):
    counts = by_date(content("counts.csv"), **KEYS)
    assert len(counts) == 9 and counts["2021-03-31"] == 40
    return counts


@pytest.mark.parametrize(
    "name",
    [
        "gzip.rds",
        "bzip2.rds",
        "xz_version_2.rds",
        "plain.rds",
        "ascii.rds",
        "version_2.rda",
        "crowded.RData",
        "tibble.rds",
        "data_table.rds",
        "latin1.rds",
        "midnights.rds",
        "clock_times.rds",
    ],
)
def test_an_r_file_gives_what_its_csv_does_whatever_its_name(by_date, study_of, from_csv, name):
    assert by_date(content(name), where=WHERE, **KEYS) == from_csv
    assert not study_of(content(name), **KEYS).warnings


def test_each_type_and_its_na_are_as_r_prints_them():
    header, *rows = cells("types.rds")
    stay = header.index("stay")
    assert [row.pop(stay) for row in (header, *rows)] == ["stay", "1.5", "NA", "3"]
    assert [header, *rows] == list(csv.reader(io.StringIO(content("types.csv").decode())))


def test_the_fields_of_strptime_keep_a_mistyped_or_far_year():
    dates = [(221, 1, 1), (1969, 12, 31), (2024, 2, 29), (9999, 12, 31)]
    no_dates = [(2023, 2, 29), (2023, 13, 1), (2023, 1, 0), (np.nan, np.nan, np.nan)]
    expected = [(datetime.date(*date) - datetime.date(1970, 1, 1)).days for date in dates] + [np.nan] * len(no_dates)
    np.testing.assert_array_equal(_days_since_1970(*np.array(dates + no_dates).T), expected)


def test_na_is_not_an_empty_cell(by_date, from_csv):
    assert by_date(content("gzip.rds"), blank="zero", **KEYS) == from_csv


def test_text_in_an_unmarked_code_page(by_date, from_csv):
    # Version 2 does not say what the computer's encoding was. The flags' third byte marks a text as UTF-8.
    marked = b"\x00\x00\x80\x09\x00\x00\x00\x0a" + "São Tomé".encode()
    plain = lzma.decompress(content("xz_version_2.rds"))
    assert marked in plain
    for name, encoding in (("São Tomé", None), ("Новгород", "cp1251")):
        unmarked = plain.replace(marked, b"\x00\x00\x00\x09\x00\x00\x00\x08" + name.encode(encoding or "cp1252"))
        assert by_date(unmarked, where={"region": name}, encoding=encoding, **KEYS) == from_csv


def test_times_with_no_zone_are_warned_of_until_one_is_named(by_date, study_of, from_csv):
    assert any("saved with no time zone" in text for text in study_of(content("no_zone.rds"), **KEYS).warnings)
    assert by_date(content("no_zone.rds"), timezone="Asia/Jakarta", **KEYS) == from_csv
    assert not study_of(content("no_zone.rds"), timezone="Asia/Jakarta", **KEYS).warnings


def test_row_names_are_a_column_if_they_carry_meaning(by_date, from_csv):
    assert by_date(content("row_names.rds"), time="row", value="cases") == from_csv
    assert by_date(content("matrix.rds"), time="day", value="cases") == from_csv
    assert cells("tally.rds") == [["onset", "Freq"], ["2021-03-22", "2"], ["2021-03-23", "1"], ["2021-03-24", "4"]]
    assert cells("subset.rds")[0] == ["date", "region", "cases"]


def test_tables_are_chosen_as_sheets_are_and_no_code_is_run(by_date, from_csv):
    workspace = content("workspace.RData")
    with pytest.raises(InputError, match=r"several tables could hold the data: 'outbreak\$north', 'outbreak\$south'\."):
        by_date(workspace, **KEYS)
    assert by_date(workspace, sheet="outbreak$north", **KEYS) == from_csv
    assert by_date(workspace, member="outbreak$south", **KEYS) == {day: 2 * n for day, n in from_csv.items()}
    assert list(by_date(workspace, time="date", value="deaths").values()) == list(range(10))
    with pytest.raises(InputError, match="the file has no table 'death'"):
        by_date(workspace, sheet="death", **KEYS)
    assert not Path("evaluated").exists()


def test_what_is_no_table_is_named(by_date):
    with pytest.raises(InputError, match="holds no data frame or matrix, but an object of class lm"):
        by_date(content("model.rds"), **KEYS)
    with pytest.raises(InputError, match="column 'visits' holds lists or tables"):
        by_date(content("tibble.rds"), time="date", value="visits")


def test_an_r_file_in_an_archive(by_date, from_csv):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("README", "Counts")
        archive.writestr("data/counts.rds", content("gzip.rds"))
    assert by_date(stream.getvalue(), **KEYS) == from_csv


@pytest.mark.parametrize("compression", [gzip, bz2, lzma, zstd])
def test_any_compression_is_read_and_measured_first(by_date, from_csv, monkeypatch, compression):
    for name in ("plain.rds", "counts.csv"):
        packed = compression.compress(content(name))
        assert by_date(packed, **KEYS) == from_csv
        assert fault_of(packed) is None and "cut short" in fault_of(packed[:-5])
    monkeypatch.setitem(limits.LIMITS, "bytes", 5000)
    with pytest.raises(InputError, match="5,000 bytes once unpacked"):
        by_date(compression.compress(content("plain.rds") + bytes(10_000)), **KEYS)


def test_a_sequence_is_measured_before_it_is_written_out(by_date):
    with pytest.raises(InputError, match="more than 20,000,000 rows"):
        by_date(content("two_billion_rows.rds"), **KEYS)


@pytest.mark.parametrize("name", ["plain.rds", "ascii.rds", "bzip2.rds", "xz_version_2.rds"])
def test_a_file_that_is_cut_short_is_refused(write, name):
    whole = content(name)
    assert fault_of(whole) is None
    for length in range(32, len(whole) - 2, 7):
        with pytest.raises(InputError, match=r"cut short|cannot be unpacked"):
            read_table(Path(write("cut.rds", whole[:length])), "test")
        assert "cut short" in fault_of(whole[:length])


def test_a_draft_is_that_of_the_csv(write):
    drafts = [
        estimation.draft_study(write(f"counts.{ending}", content(name)), model="sir", population=10**6).text
        for ending, name in (("csv", "counts.csv"), ("rds", "tibble.rds"))
    ]
    assert drafts[0] == drafts[1].replace("counts.rds", "counts.csv")
