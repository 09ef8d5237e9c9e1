"""Nonsense in cells, keys and bytes, read as each kind of source. It must be read or refused, and never crash."""

import gzip
import io
import random
import warnings
from pathlib import Path

import pandas as pd

from epicalib import InputError, draft_study, load_study
from epicalib.cli.check_text import check_lines
from fuzzers.studies import FILE, rectangle, sir
from fuzzers.verdicts import check_refusal, demand

CELLS = ["", "-", "NA", "<5", "<0", "<1e9", "1-4", "0", "-3", "1.250", "1,5", "1e400", "9" * 30, "1e18", "Total", "all"]
CELLS += ['"', "\0", "2021-03-05", "0001-01-01", "9999-12-31", "31/02/2021", "1/2/03", "2021-W53", "0000-W01"]
CELLS += ["9999-W52", "2021-13", "Q5 2021", "Mar-21", "Mai", "44256", "202103", "20211345", "2021", "2020/21", "²", "٣"]
CELLS += ["12:30", "* note", "when", "n", "é", "died", "w"]
KEYS = {
    "cumulative": [True],
    "sum": [True],
    "weekday": [True],
    "absent": ["zero", "missing"],
    "dash": ["zero"],
    "year": [2021, "id", 99999],
    "period": ["week", "month", "year", 2],
    "noise": ["normal", "lognormal", "poisson"],
    "dated": ["last"],
    "header_row": [1, 3, 900],
    "date_format": ["dmy", "ymd", "excel", "number", "%Y-%m-%d", "%Y%Y%"],
    "where": [{"id": 1}, {"end": "died"}, {"end": []}],
    "time": [None, ["when", "out"], ["id", "n"], ["id", "n", "when"], [], 3],
    "value": [None, "id"],
    "measures": ["I", "R"],
    "skip_rows": [[2], 1],
    "encoding": ["utf-16", "cp1251", "hex", "idna"],
    "sheet": [0, "x"],
    "leave_out": [[3], ["2021-03-03"]],
}


def check(seed):
    rng = random.Random(seed)
    Path(FILE).write_bytes(content(rng))
    kind, keys = source(rng)
    try:
        with warnings.catch_warnings(action="error"):
            if kind == "draft":
                study = draft_study(FILE).study
            else:
                study = load_study({"model": sir(), kind: {"s": {"file": FILE, **keys}}})
            description, lines = study.describe(), list(check_lines(study))
    except InputError as error:
        check_refusal(error, [FILE, f"{kind}.s", "study"])
        return
    demand(description and lines, "a study with no description")
    for record in study.sources.values():
        demand(0 < record.to_dict()["kept"] <= record.rows, f"the rows do not add up: {record}")


def source(rng):
    series = {"time": "when", "value": "n", "measures": "infection"}
    for key in rng.sample(sorted(KEYS), rng.choice([0, 1, 1, 2, 3])):
        series[key] = rng.choice(KEYS[key])
    stays = {"state": "I", "enter": "when", "outcome": "end", "transitions": {"died": "recovery"}, "censored": [""]}
    stays |= rng.choice([{"leave": "out"}, {"duration": "n"}])
    keys_by_kind = {
        "series": {key: value for key, value in series.items() if value is not None},
        "stays": stays,
        "draft": {},
        "visits": {"id": "id", "time": "when", "state": "end", "states": {"died": "I"}},
    }
    kind = rng.choice(["series"] * 5 + ["stays", "draft", "visits"])
    return kind, keys_by_kind[kind]


def table(rng):
    days = pd.date_range("2021-03-01", periods=rng.choice([1, 2, 5, 16]), freq=rng.choice(["D", "W", "MS"]))
    form = rng.choice(["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%G-W%V", "%b %Y", "%j", "%Y"])
    rows = [["when", "out", "id", "n", "end"]]
    for i, day in enumerate(days):
        rows.append([f"{day:{form}}", f"{day + pd.Timedelta(days=6):{form}}", str(i % 3), str(i * i), "died"])
    rows += rng.choices(rows, k=rng.choice([0, 0, 0, 2, len(rows)]))
    if rng.random() < 0.1:
        rows = zip(*rows, strict=True)
    rows = [list(row) for row in rows]
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        row = rng.choice(rows)
        row[rng.randrange(len(row))] = rng.choice(CELLS)
    for _ in range(rng.choice([0, 0, 1, 3])):
        rows.insert(rng.choice([0, 1, len(rows)]), rng.choices(CELLS, k=rng.choice([0, 1, 2, 5, 9])))
    return rows


def content(rng):
    rows, kind = table(rng), rng.random()
    if kind < 0.06:
        data = workbook(rng, rectangle(rows))
    elif kind < 0.09:
        names = {0: "when", 1: "n", 2: "id"}
        data = pd.DataFrame(rectangle(rows)[1:]).rename(columns=lambda i: names.get(i, str(i))).to_parquet()
    else:
        data = delimited_text(rng, rows)
    if rng.random() < 0.05:
        data = gzip.compress(data, mtime=0)
    damaged = bytearray(data)
    if damaged:
        for _ in range(rng.choice([0, 0, 0, 0, 1, 4])):
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
    return bytes(damaged)


def workbook(rng, rows):
    stream = io.BytesIO()
    engine = rng.choice(["openpyxl", "odf"])
    pd.DataFrame(rows).replace("\0", "").to_excel(stream, header=False, index=False, engine=engine)
    return stream.getvalue()


def delimited_text(rng, rows):
    """Now and then a row has a separator of its own."""
    odd_separators = [rng.choice(",,;\t") if rng.random() < 0.02 else None for _ in rows]
    separator = rng.choice(",,;\t")
    text = "\n".join((odd or separator).join(row) for odd, row in zip(odd_separators, rows, strict=True))
    return text.encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace")
