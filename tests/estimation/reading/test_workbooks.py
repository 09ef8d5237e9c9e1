"""Errors, unsaved formulas and merged cells, in each format of workbook."""

import io
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

from estimation import load_study
from simulators.errors import InputError

NAN = np.nan
HEADER = ["when", "area", "age", "n"]


def two_ages(days=4, old=100, young=10, area="North"):
    pairs = (("old", old), ("young", young))
    return [HEADER, *([f"2021-03-0{day + 1}", area, age, n] for day in range(days) for age, n in pairs)]


def xlsx(rows, merged=()):
    """``merged`` has the first and last row of each range, and its column, all from 0."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for top, bottom, column in merged:
        book.active.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    book.save(stream)
    return stream.getvalue()


def covered(merged):
    return {(row, column) for top, bottom, column in merged for row in range(top + 1, bottom + 1)}


def xls(rows, merged=()):
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if str(cell).startswith("#"):
                sheet.row(i).set_cell_error(j, cell)
            elif (i, j) not in covered(merged):
                sheet.write(i, j, cell)
    for top, bottom, column in merged:
        sheet.merge(top, bottom, column, column)
    book.save(stream)
    return stream.getvalue()


def zipped(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def ods(rows, merged=()):
    """As LibreOffice writes it. A cell that starts with < is given as XML."""

    def cell(i, j, value):
        span = "".join(f' table:number-rows-spanned="{b - t + 1}"' for t, b, c in merged if (t, c) == (i, j))
        if (i, j) in covered(merged):
            return "<table:covered-table-cell/>"
        if str(value).startswith("<"):
            return value
        if str(value).startswith("#"):
            kind = 'table:formula="of:=A99" office:value-type="string" office:string-value="" calc:value-type="error"'
        elif isinstance(value, str):
            kind = 'office:value-type="string"'
        else:
            kind = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {kind}{span}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(
        f"<table:table-row>{''.join(cell(i, j, value) for j, value in enumerate(row))}</table:table-row>"
        for i, row in enumerate(rows)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calc")
    )
    empty_rows = '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
    table = f'<table:table table:name="data">{empty_rows}{body}</table:table>'
    content = f"<office:document-content {spaces}><office:body><office:spreadsheet>{table}"
    content += "</office:spreadsheet></office:body></office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb(rows, merged=()):
    """The records of [MS-XLSB] that a sheet needs."""

    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128])) + bytes([len(body)]) + body

    def text(string):
        return struct.pack("<I", len(string)) + string.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for i, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", i) + bytes(13))
        for j, value in enumerate(row):
            place = struct.pack("<II", j, 0)
            if str(value).startswith("#"):
                sheet += record(3, place + bytes([xlwt.Cell.error_code_map[value]]))
            elif (i, j) not in covered(merged):
                is_text = isinstance(value, str)
                sheet += record(6, place + text(value)) if is_text else record(5, place + struct.pack("<d", value))
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", t, b, c, c)) for t, b, c in merged) + record(130)
    book = record(131) + record(143) + record(156, struct.pack("<II", 0, 1) + text("rId1") + text("data"))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"
    links = f'<Relationships><Relationship Id="rId1" Type="{kind}" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {"xl/workbook.bin": book + record(144) + record(157) + record(132), "xl/worksheets/sheet1.bin": sheet}
    return zipped({**parts, "xl/_rels/workbook.bin.rels": links})


def edited(content, old, new):
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    return zipped({name: part.replace(old, new) for name, part in parts.items()})


every_format = pytest.mark.parametrize("workbook", [xlsx, xls, ods, xlsb])


def test_the_case_of_a_label_merged_in_ods(case):
    case("merged_label_ods")
    study = load_study("b.toml")
    assert study.series[0].values.tolist() == [110, 112, 114, 116, 118, 120] and not study.warnings


@every_format
@pytest.mark.parametrize("area", ["North", 12])
def test_a_merged_label_or_code_belongs_to_each_row(study_of, workbook, area):
    content = workbook(two_ages(area=area), [(1, 8, 1), (1, 2, 0), (3, 4, 0)])
    study = study_of(content, sum=True, where={"area": area})
    assert study.series[0].values.tolist() == [110] * 4 and not study.warnings


@every_format
@pytest.mark.parametrize("count", [1500, 2000, "2,000"])
def test_a_merged_count_is_read_once(study_of, workbook, count):
    rows = two_ages(old=1950, young=1960)
    rows[3][3] = count
    study = study_of(workbook(rows, [(3, 4, 3)]), sum=True, absent="zero")
    assert study.series[0].values.tolist() == [3910, int(str(count).replace(",", "")), 3910, 3910]
    assert "a count is merged" in study.warnings[0]


def test_a_merged_year_is_copied_down_and_a_merged_count_in_a_wide_table_is_not(by_date):
    rows = [["year", "month", "n"], [2020, 11, 5], [None, 12, 6], [2021, 1, 7]]
    read = by_date(xlsx(rows, [(1, 2, 0)]), time=["year", "month"])
    assert read == {"2020-11-30": 5, "2020-12-31": 6, "2021-01-31": 7}
    wide = [["age", "2021-03-01", "2021-03-02"], ["old", 2000, 30], ["young", None, 4]]
    assert list(by_date(xlsx(wide, [(1, 2, 1)]), time=None, value=None, sum=True, absent="zero").values()) == [2000, 34]


def test_a_tall_row_is_one_event_and_a_remark_across_a_count_is_no_zero(study_of):
    line_list = [["when", "ward"], ["2021-03-01", "A"], [None, None], ["2021-03-02", "B"]]
    assert study_of(xlsx(line_list, [(1, 2, 0), (1, 2, 1)]), value=None).series[0].values.tolist() == [1, 1]
    rows = [["when", "note", "n"], ["2021-03-01", "", 3], ["2021-03-02", "no report"], ["2021-03-03"]]
    across = edited(xlsx(rows, [(2, 3, 1)]), b"B3:B4", b"B3:C3")
    np.testing.assert_array_equal(study_of(across, blank="zero").series[0].values, [3, NAN, 0])


@every_format
@pytest.mark.parametrize("keys", [{"absent": "zero"}, {"blank": "zero"}])
def test_an_error_in_a_workbook_is_never_a_zero(study_of, workbook, keys):
    rows = two_ages()
    rows[3][3], rows[8][3] = "#REF!", "#DIV/0!"
    study = study_of(workbook(rows), sum=True, **keys)
    np.testing.assert_array_equal(study.series[0].values, [110, NAN, 110, NAN])
    first, second = (6, 11) if workbook is ods else (4, 9)
    assert f"'#REF!' or '#DIV/0!' in column 'n' (rows {first}, {second}) is a spreadsheet's error" in study.warnings[0]


def test_an_error_that_an_older_program_stored_as_zero(study_of):
    rows = two_ages()
    stored = 'table:formula="of:=1/0" office:value-type="float" office:value="0"'
    rows[1][3] = f"<table:table-cell {stored}><text:p>Err:502</text:p></table:table-cell>"
    rows[3][3] = '<table:table-cell table:formula="of:=D2+1"/>'
    study = study_of(ods(rows), sum=True, absent="zero")
    np.testing.assert_array_equal(study.series[0].values, [NAN, NAN, 110, 110])
    assert "'Err:502'" in study.warnings[0] and "1 cell holds a formula with no stored value" in study.warnings[1]


def test_an_error_is_found_in_a_sheet_whose_cells_have_no_addresses(study_of):
    content = xlsx([["when", "n"], ["2021-03-01", 3], ["2021-03-02", "#NUM!"], ["2021-03-03", 4]])
    study = study_of(edited(content, b' r="B3"', b""), blank="zero")
    np.testing.assert_array_equal(study.series[0].values, [3, NAN, 4])


def test_the_case_of_formulas_with_no_stored_value(case):
    case("xlsx_uncached_formula")
    (warning,) = load_study("s_formula.toml").warnings
    assert "4 cells hold formulas with no stored value" in warning and "spreadsheet program and save it" in warning


def test_unsaved_formulas_are_told_from_saved_ones(study_of):
    def values(content):
        return study_of(content, blank="zero").series[0].values

    content = xlsx([["when", "n"], ["2021-03-01", 3], ["2021-03-02", "=B2-3"]])
    np.testing.assert_array_equal(values(content), [3, NAN])
    # XlsxWriter stores 0 for every formula, and asks for all to be worked out when the file is opened.
    zero = edited(content, b"<v />", b"<v>0</v>")
    np.testing.assert_array_equal(values(zero), [3, NAN])
    np.testing.assert_array_equal(values(edited(zero, b' fullCalcOnLoad="1"', b"")), [3, 0])
    empty_text = edited(edited(content, b' fullCalcOnLoad="1"', b""), b'r="B3"', b'r="B3" t="str"')
    np.testing.assert_array_equal(values(empty_text), [3, 0])


@pytest.mark.parametrize("row", [["2021-03-02", "=1+1"], ["=A2+1", 2]])
def test_unsaved_formulas_that_leave_nothing_to_read_are_refused(study_of, row):
    with pytest.raises(InputError, match=r"(?s)no stored value.*save it"):
        study_of(xlsx([["when", "n"], ["2021-03-01", "=1+2"], row]))


@pytest.mark.parametrize("workbook", [xlsx, xls, lambda rows: "\n".join(",".join(map(str, row)) for row in rows)])
def test_the_rounding_error_of_a_formula_is_no_fraction(study_of, workbook):
    rows = [["when", "n"], [1, 0.07 * 100], [2, 0.29 * 100], [3, 0.3 - 0.1 - 0.2]]
    assert study_of(workbook(rows)).series[0].values.tolist() == [7, 29, 0]
    with pytest.raises(InputError, match="not a whole number"):
        study_of(workbook([*rows, [4, 7.00001]]))
