"""What a server sends in a data file's place must not take the place of a good copy."""

import gzip
import hashlib
import http.server
import io
import os
import threading
import time
import zipfile

import pandas as pd
import pytest

from estimation import InputError
from simulators.reading import downloads
from simulators.reading.download_checks import fault_of

GOOD = b"when,n,place\n" + b"".join(b"2021-03-%02d,%d,North\n" % (day, 100 + day) for day in range(1, 11))
PAGE = b"<!DOCTYPE html>\n<html><body><h1>Down for maintenance</h1></body></html>"


def answer(body, status="200 OK", length="true"):
    """``length`` is the Content-Length: the true one, another, or None for none."""
    length = len(body) if length == "true" else length
    header = "" if length is None else f"Content-Length: {length}\r\n"
    return f"HTTP/1.1 {status}\r\nContent-Type: text/csv\r\n{header}\r\n".encode() + body


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("d.csv", content)
    return stream.getvalue()


# Each answer, with words of the cause that must be given.
BAD = {
    "202": (answer(b"", "202 Accepted"), "202 Accepted"),
    "202 with a table": (answer(b"job,percent\n17,40\n", "202 Accepted"), "202 Accepted"),
    "204": (answer(b"", "204 No Content"), "204 No Content"),
    "206": (answer(GOOD[:53], "206 Partial Content"), "206"),
    "503": (answer(PAGE, "503 Service Unavailable"), "503"),
    "empty": (answer(b""), "empty"),
    "blank": (answer(b"\xef\xbb\xbf \r\n"), "empty"),
    "page": (answer(PAGE), "web page"),
    "fragment": (answer(b'\xef\xbb\xbf\n<div class="x">\n1,2\n3,4\n</div>'), "web page"),
    "UTF-16 page": (answer(PAGE.decode().encode("utf-16")), "web page"),
    "packed page": (answer(gzip.compress(PAGE)), "web page"),
    "XML": (answer(b"<Error><Code>SlowDown</Code></Error>"), "XML"),
    "JSON": (answer(b'{\n"error": "rate limit",\n"retry": [\n30,\n60]}'), "JSON.*rate limit"),
    "words": (answer(b"Sorry, we are down.\nError 503, back at 10:00\n"), "Sorry, we are down"),
    "header alone": (answer(b"when,n,place\n"), "no rows"),
    "picture": (answer(b"\x89PNG\r\n\x1a\n" + bytes(range(1, 30))), "not a table"),
    "short of its length": (answer(GOOD[:53], length=len(GOOD)), "connection ended"),
    "chunk missing": (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n35\r\n" + GOOD[:53], "connection ended"),
    "cut within a row": (answer(GOOD[:-9], length=None), "cut short"),
    "cut zip": (answer(zipped(GOOD)[:-30]), "cut short"),
    "cut gzip": (answer(gzip.compress(GOOD)[:-5]), "cut short"),
    "cut Parquet": (answer(pd.DataFrame({"n": [1, 2]}).to_parquet()[:-20]), "cut short"),
    "cut xls": (answer(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(100)), "cut short"),
}
BAD_BESIDE_THE_COPY = {
    "cut between rows": (answer(GOOD[:-21], length=None), "cut short"),
    "half written": (answer(GOOD[:-3]), "cut short"),
    "revised and half written": (answer(GOOD.replace(b"101", b"111")[:-9]), "cut short"),
    "error as a table": (answer(b"status,message\n503,maintenance\n"), "something else"),
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(served.answer)

    monkeypatch.setattr(downloads, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.answer, served.address = answer(GOOD), f"http://127.0.0.1:{served.server_port}/d.csv"
        threading.Thread(target=served.serve_forever, args=(0.005,), daemon=True).start()
        yield served
        served.shutdown()


@pytest.fixture
def read(server, study_of):
    def values_and_warnings(**keys):
        study = study_of(None, file=server.address, **keys)
        return study.series[0].values.tolist(), [text for text in study.warnings if "fetched" in text]

    return values_and_warnings


def aged_copy(tmp_path, days=3):
    (copy,) = (tmp_path / "cache" / "downloads").iterdir()
    os.utime(copy, (time.time() - days * 86400,) * 2)
    return copy


@pytest.mark.parametrize("kind", [*BAD, *BAD_BESIDE_THE_COPY])
def test_the_good_copy_is_kept_and_used_with_its_age(server, read, tmp_path, kind):
    read()
    copy = aged_copy(tmp_path)
    server.answer, cause = (BAD | BAD_BESIDE_THE_COPY)[kind]
    values, (warning,) = read()
    assert values == list(range(101, 111)) and copy.read_bytes() == GOOD
    assert all(words in warning for words in cause.split(".*")) and "(3 days old)" in warning
    # The failure is not remembered: the next answer is taken at once.
    server.answer = answer(GOOD + b"2021-03-11,111,North\n")
    assert read() == (list(range(101, 112)), [])


@pytest.mark.parametrize("kind", BAD)
def test_without_a_copy_there_is_one_message_and_nothing_is_kept(server, read, tmp_path, kind):
    server.answer, cause = BAD[kind]
    with pytest.raises(InputError, match=f"could not be fetched: .*{cause}") as raised:
        read()
    assert len(raised.value.problems) == 1 and not (tmp_path / "cache").exists()


def test_a_maintenance_page_is_not_blamed_on_the_checksum(server, read):
    server.answer = answer(PAGE)
    with pytest.raises(InputError, match="web page"):
        read(sha256=hashlib.sha256(GOOD).hexdigest())


def test_a_pinned_file_is_found_by_its_checksum_under_another_name(server, read, write, monkeypatch, tmp_path):
    write("public/d.csv", GOOD.replace(b"101", b"999"))
    write("public/more/renamed.csv", GOOD)
    monkeypatch.setenv("EPICALIB_DATA", str(tmp_path / "public"))
    server.answer = answer(PAGE, "503 Service Unavailable")
    assert read(sha256=hashlib.sha256(GOOD).hexdigest()) == (list(range(101, 111)), [])


def test_a_page_that_is_already_in_the_cache_is_replaced(read, tmp_path):
    read()
    aged_copy(tmp_path, days=0).write_bytes(PAGE)
    assert read() == (list(range(101, 111)), [])


def test_a_cache_that_cannot_be_written_does_not_stop_the_reading(read, write):
    write("cache/downloads", "a file, where the folder should be")
    assert read() == (list(range(101, 111)), [])


@pytest.mark.parametrize(
    "content",
    [
        GOOD[:-21],  # the last row is withdrawn
        GOOD.rstrip(),
        GOOD + b"Source: the ministry",
        GOOD.replace(b"when,n", b"date,cases"),
        GOOD.decode().encode("utf-16"),
        zipped(GOOD),
        b"<DATE>,<N>,place\n2021-03-01,4,North\n",
        b"<5,5-14,place\n1,2,North\n",
        b"[when];[n];place\n1.3.2021;4,5;North\n",
        b"when,place\n11-Mar-21,North\n",
        b"when,place\n11 March 2021,North\n",
        b'when,place\n"March 11, 2021",North\n',
        b"when\n2021-W03\n",
    ],
    ids=range(13),
)
def test_revised_small_and_unusual_tables_are_taken(content):
    assert fault_of(content, GOOD) is None
    assert fault_of(content, None, length_is_known=False) is None
