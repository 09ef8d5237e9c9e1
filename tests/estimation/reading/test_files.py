import datetime
import gzip
import hashlib
import http.server
import io
import os
import threading
import unicodedata
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

import estimation
from estimation import InputError
from simulators.reading import downloads, limits

CLEAN = (
    "when,place,n\n2021-03-11,São Paulo,1250\n2021-03-12,São Paulo,7\n2021-03-13,São Paulo,13400\n2021-03-13,Rio,2\n"
)
EXPECTED = {"2021-03-11": 1250, "2021-03-12": 7, "2021-03-13": 13400}
WHERE = {"place": "São Paulo"}
FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["when"])


def saved(write_to):
    stream = io.BytesIO()
    write_to(stream)
    return stream.getvalue()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def old_workbook():
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str="D-MMM-YY" if i and not j else "General"))
    return saved(book.save)


ROWS = [list(FRAME), *([when.date(), place, n] for when, place, n in FRAME.itertuples(index=False))]
NOTES = [["About these data"], ["Made in 2021"]]
SEMICOLONS = CLEAN.replace(",", ";")
SAME_TABLE = {
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "a Mac code page": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "a stray byte": CLEAN.encode().replace("ã".encode(), b"\xe3", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "a sep line": "sep=;\r\n" + SEMICOLONS.replace("\n", "\r\n"),
    "bars": CLEAN.replace(",", "|"),
    "spaces and case": CLEAN.replace("when,place,n", " WHEN , Place ,N ").replace("São Paulo,7", ' " são  paulo ", 7'),
    "titles": "Cases, by day\nExported;2021-04-01\n\n" + SEMICOLONS,
    "a group header": ",Where,What\n" + CLEAN,
    "units": CLEAN.replace("n\n", "n\n(date),,(people)\n", 1),
    "empty rows": CLEAN.replace("7\n", "7\n\n,,\n  \n") + ",,\n\n",
    "a total": CLEAN + "Total,,14659\n",
    "an unlabelled total": CLEAN + ",,14659\n",
    "footnotes": CLEAN + "Total,,14659\n\n* provisional\nSource: Ministry of Health, 2021, table 3, page 4, top\n",
    "a repeated header": CLEAN.replace("7\n", "7\nwhen,place,n\n"),
    "a trailing separator": CLEAN.replace("\n", ",\n"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "thousands commas": CLEAN.replace("1250", '"1,250"').replace("13400", '"13,400"'),
    "thousands points": SEMICOLONS.replace("1250", "1.250").replace("13400", "13.400"),
    "thousands spaces": SEMICOLONS.replace("1250", "1\u202f250,0").replace("13400", "13 400"),
    "full-width digits": CLEAN.replace("1250", "１２５０"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(d_csv=CLEAN, README_txt="About"),
    "xlsx": saved(workbook(notes=NOTES, data=[["Title"], [], *([None, *row] for row in ROWS)]).save),
    "zipped xlsx": zipped(d_xlsx=saved(workbook(data=ROWS).save)),
    "xls": old_workbook(),
    "ods": saved(lambda stream: FRAME.to_excel(stream, engine="odf", index=False)),
    "Parquet": saved(FRAME.to_parquet),
    "a DataFrame": FRAME,
    "a DataFrame with an index and a zone": FRAME.set_index("when").tz_localize("Asia/Tokyo"),
}


@pytest.mark.parametrize("way", SAME_TABLE)
def test_each_way_of_saving_gives_the_clean_files_result(by_date, way):
    assert by_date(SAME_TABLE[way], where=WHERE) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("北京市", "gbk"), ("表参道", "cp932"), ("Łódź", "cp1250")]
)
def test_the_studys_own_names_pick_the_code_page(by_date, name, encoding):
    assert by_date(CLEAN.replace("São Paulo", name).encode(encoding), where={"place": name}) == EXPECTED


def test_dropped_rows_are_counted_with_their_reasons(study_of):
    record = study_of("Title\n\n" + SAME_TABLE["footnotes"], where=WHERE).describe()["sources"]["series.s"]
    assert (record["rows"], record["kept"]) == (8, 3)
    dropped = {reason: entry["first_rows"] for reason, entry in record["dropped"].items()}
    assert dropped == {"empty": [9], "a total": [8], "a footnote": [10, 11], "another place": [7]}


def test_a_label_merged_down_a_workbook_belongs_to_each_row(by_date):
    book = workbook(data=ROWS)
    book["data"].merge_cells("B2:B4")
    assert by_date(saved(book.save), where=WHERE) == EXPECTED


def test_a_sheet_is_named_where_several_would_do(by_date):
    content = saved(workbook(north=[*ROWS[:3], [datetime.date(2021, 3, 13), "São Paulo", 1]], south=ROWS).save)
    with pytest.raises(InputError, match=r"'north', 'south'\.\n.*sheet ="):
        by_date(content, where=WHERE)
    assert by_date(content, where=WHERE, sheet="South") == by_date(content, where=WHERE, sheet=2) == EXPECTED


def test_a_number_in_a_typed_cell_has_one_reading(by_date):
    frame = pd.DataFrame({"when": [1, 2], "n": [1.234, 2.345]})
    for source in (frame, saved(frame.to_parquet), saved(frame.to_excel)):
        assert list(by_date(source, noise="normal").values()) == [1.234, 2.345]


def far_corner():
    book = workbook(data=ROWS)
    book["data"]["XFD1048576"] = 1
    return saved(book.save)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (CLEAN.replace("1250", "1,250"), "row 2: there are more cells"),
        (CLEAN.replace("Rio", '"Rio'), "row 5: a quotation mark"),
        (CLEAN.replace("2021-03-13,Rio", "2021-13-45,São Paulo"), "row 5.*not a date"),
        (CLEAN.replace("2021-03-13,Rio", "soon,São Paulo"), "row 5.*not a date"),
        (CLEAN.replace(",7", ",7¹"), "row 3.*not a number"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        (zipped(a_csv=CLEAN, b_csv=CLEAN), "several files: a.csv, b.csv"),
        (SAME_TABLE["xlsx"][:900], "cannot be unpacked"),
        (SAME_TABLE["Parquet"][:300], "Parquet file cannot be read"),
        (SAME_TABLE["xls"][:700], "workbook cannot be read"),
        (far_corner(), "more than 50,000,000 cells"),
    ],
    ids=range(12),
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(study_of, content, message):
    with pytest.raises(InputError, match=message):
        study_of(content, where=WHERE)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(d_csv=content), bytes])
def test_the_size_limit_holds_once_unpacked(study_of, monkeypatch, pack):
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    with pytest.raises(InputError, match="more than 10,000 bytes"):
        study_of(pack(CLEAN.encode() * 500))


def test_a_study_of_a_dataframe_can_be_run_again_from_its_folder(study_of):
    estimation.run(study_of(FRAME, where=WHERE), "out", method="mle", seed=1)
    assert estimation.load_study("out/study.toml").series[0].values.tolist() == list(EXPECTED.values())


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests += 1
            self.send_response(200 if served.content else 404)
            self.end_headers()
            self.wfile.write(served.content)

        def log_message(self, *_):
            pass

    monkeypatch.setattr(downloads, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.content, served.requests = CLEAN.encode(), 0
        served.address = f"http://127.0.0.1:{served.server_port}/my data.csv?raw=1"
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def test_an_address_with_a_checksum_is_fetched_once(by_date, server):
    keys = {"file": server.address, "where": WHERE, "sha256": hashlib.sha256(server.content).hexdigest()}
    assert by_date("", **keys) == by_date("", **keys) == EXPECTED
    assert server.requests == 1
    with pytest.raises(InputError, match=f"is {keys['sha256']}, not 0000"):
        by_date("", **keys | {"sha256": "0" * 64})


def test_an_address_without_a_checksum_is_fetched_again_when_stale(by_date, study_of, server, tmp_path):
    def age():
        for copy in (tmp_path / "cache" / "downloads").iterdir():
            os.utime(copy, (1e9, 1e9))

    keys = {"file": server.address, "where": WHERE}
    assert by_date("", **keys) == EXPECTED
    server.content = CLEAN.replace(",7", ",8").encode()
    assert by_date("", **keys) == EXPECTED
    age()
    assert by_date("", **keys)["2021-03-12"] == 8
    age()
    server.content = b""
    assert "404" in study_of("", **keys).warnings[0]
    with pytest.raises(InputError, match=r"could not be fetched.*404"):
        by_date("", **keys | {"file": server.address + "2"})
