"""Seeded random inputs for the expression parser and the readers. Only InputError may come of them.

The tests try a few hundred. To go on for longer: python tests/fuzzing.py expressions|files SECONDS
"""

import gzip
import io
import itertools
import os
import random
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

import estimation
import simulators
from epicalib.cli.check_text import check_lines

ATOMS = ["x", "k", "t", "pi", "0", "1", "2", "9", "0.5", "1e308", "1e-320", "999", "(1/3)", "-1", "β", "lambda", "X"]
SCRAPS = [*"+-*/^(),.;:<>=\"'\\\n\t\0 e_[]{}#", "**", "exp", "min(", "__import__", "٣", "²", "9" * 400]
CELLS = [
    *(
        "",
        "-",
        "NA",
        "<5",
        "<0",
        "<1e9",
        "1-4",
        "0",
        "-3",
        "1.250",
        "1,5",
        "1e400",
        "9" * 30,
        "1e18",
        "Total",
        "all",
        '"',
        "\0",
    ),
    *(
        "2021-03-05",
        "0001-01-01",
        "9999-12-31",
        "31/02/2021",
        "1/2/03",
        "2021-W53",
        "0000-W01",
        "9999-W52",
        "2021-13",
        "Q5 2021",
    ),
    *(
        "Mar-21",
        "Mai",
        "44256",
        "202103",
        "20211345",
        "2021",
        "2020/21",
        "²",
        "٣",
        "12:30",
        "* note",
        "when",
        "n",
        "é",
        "died",
        "w",
    ),
]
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


def expression(rng, depth=0):
    kind = rng.random()
    if depth > 5 or kind < 0.25:
        return rng.choice(ATOMS)
    if kind < 0.75:
        return f"({expression(rng, depth + 1)} {rng.choice('+-*/^^')} {expression(rng, depth + 1)})"
    name = rng.choice(["exp", "log", "sqrt", "sin", "cos", "min", "max"])
    return f"{name}({', '.join(expression(rng, depth + 1) for _ in range(1 + (name in ('min', 'max'))))})"


def try_expression(seed):
    rng = random.Random(seed)
    text = expression(rng)
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(SCRAPS) + text[place + rng.randrange(2) :]
    parameters, rate = {"x": 2, "k": 0.5, "β": 0, "lambda": -1, "y": text}, "y * X"
    if rng.random() < 0.5:
        parameters["y"], rate = 1, text
    with suppress(estimation.InputError):
        model = {"parameters": parameters, "states": {"X": 5}, "transitions": {"go": {"from": "X", "rate": rate}}}
        simulators.load_model(model).rates.values()


def table(rng):
    days = pd.date_range("2021-03-01", periods=rng.choice([1, 2, 5, 16]), freq=rng.choice(["D", "W", "MS"]))
    form = rng.choice(["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%G-W%V", "%b %Y", "%j", "%Y"])
    rows = [["when", "out", "id", "n", "end"]]
    rows += [
        [f"{day:{form}}", f"{day + pd.Timedelta(days=6):{form}}", str(i % 3), str(i * i), "died"]
        for i, day in enumerate(days)
    ]
    rows += rng.choices(rows, k=rng.choice([0, 0, 0, 2, len(rows)]))
    rows = [list(row) for row in (zip(*rows, strict=True) if rng.random() < 0.1 else rows)]
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        row = rng.choice(rows)
        row[rng.randrange(len(row))] = rng.choice(CELLS)
    for _ in range(rng.choice([0, 0, 1, 3])):
        rows.insert(rng.choice([0, 1, len(rows)]), rng.choices(CELLS, k=rng.choice([0, 1, 2, 5, 9])))
    return rows


def content(rng):
    rows, stream, kind = table(rng), io.BytesIO(), rng.random()
    if kind < 0.09:
        rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    if kind < 0.06:
        pd.DataFrame(rows).replace("\0", "").to_excel(
            stream, header=False, index=False, engine=rng.choice(["openpyxl", "odf"])
        )
    elif kind < 0.09:
        pd.DataFrame(rows[1:]).rename(columns=lambda i: ["when", "n", "id"][i] if i < 3 else str(i)).to_parquet(stream)
    else:
        text = "\n".join(
            rng.choice(",,;\t").join(["\1"] * 2).strip("\1").join(row) if rng.random() < 0.02 else "\1".join(row)
            for row in rows
        )
        stream.write(
            text.replace("\1", rng.choice(",,;\t")).encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace")
        )
    data = bytearray(gzip.compress(stream.getvalue(), mtime=0) if rng.random() < 0.05 else stream.getvalue())
    for _ in range(rng.choice([0, 0, 0, 0, 1, 4]) if data else 0):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def try_file(seed):
    """Write a file in the current folder, and read it as one kind of source."""
    rng = random.Random(seed)
    Path("fuzzed.csv").write_bytes(content(rng))
    series = {"time": "when", "value": "n", "measures": "infection"}
    series |= {key: rng.choice(KEYS[key]) for key in rng.sample(sorted(KEYS), rng.choice([0, 1, 1, 2, 3]))}
    stays = {"state": "I", "enter": "when", **rng.choice([{"leave": "out"}, {"duration": "n"}]), "outcome": "end"}
    kind, keys = rng.choice(
        [("series", {key: value for key, value in series.items() if value is not None})] * 5
        + [("stays", stays | {"transitions": {"died": "recovery"}, "censored": [""]}), ("init", {})]
        + [("visits", {"id": "id", "time": "when", "state": "end", "states": {"died": "I"}})]
    )
    with suppress(estimation.InputError), warnings.catch_warnings(action="error"):
        if kind == "init":
            estimation.draft_study("fuzzed.csv")
        else:
            study = estimation.load_study({"model": "sir", kind: {"s": {"file": "fuzzed.csv", **keys}}})
            assert study.describe() and list(check_lines(study))


if __name__ == "__main__":
    attempt, end, places = (
        {"expressions": try_expression, "files": try_file}[sys.argv[1]],
        time.time() + float(sys.argv[2]),
        set(),
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for seed in itertools.takewhile(lambda _: time.time() < end, itertools.count(int((sys.argv[3:] or [0])[0]))):
            began = time.time()
            try:
                attempt(seed)
            except Exception as error:
                own = [frame for frame in traceback.extract_tb(error.__traceback__) if "/lib/" not in frame.filename]
                if (place := f"{Path(own[-1].filename).name}:{own[-1].lineno} {type(error).__name__}") not in places:
                    places.add(place)
                    print(f"seed {seed}: {place}: {str(error)[:100]}", flush=True)
            if time.time() - began > 5:
                print(f"seed {seed}: took {time.time() - began:.0f} s", flush=True)
    print(f"Tried up to seed {seed}; {len(places)} kinds of crash.")
