"""A known series is saved in one of the ways that people save them. Exactly its dates and values must come back."""

import csv
import gzip
import io
import random
import zipfile
from pathlib import Path

import pandas as pd

from epicalib import InputError
from fuzzers.calendars import written_times
from fuzzers.studies import FILE, read_series, rectangle
from fuzzers.verdicts import WrongAnswer, check_refusal, demand

# The mark between thousands, and the decimal mark.
NOTATIONS = [("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("\xa0", ","), ("'", ".")]
SETTLING_KEYS = {"date_format", "decimal", "weeks", "year_starts", "encoding", "sum", "where"}


def check(seed):
    rng = random.Random(seed)
    times = written_times(rng)
    decimals = rng.choice([0, 0, 0, 1, 2, 3])
    values = some_values(rng, len(times.cells), decimals)
    write_number, keys = number_writer(rng, decimals)
    keys |= times.keys
    if times.columns == ["date"] and not times.keys and rng.random() < 0.15:
        rows = wide_rows(times, list(map(write_number, values)), keys)
    else:
        rows = long_rows(rng, times, values, write_number, keys)
    save(rng, rows, keys)
    if times.order:
        demand_a_question(keys)
        keys["date_format"] = times.order
    shown = f"{rows[:4]} with {keys}"
    try:
        _, read = read_series(keys)
    except InputError as error:
        raise WrongAnswer(f"{shown} is refused: {error}") from None
    expected = {str(day): value for day, value in zip(times.last_days, values, strict=True) if value is not None}
    demand(read == expected, f"{shown} differs in {sorted(read.items() ^ expected.items())[:4]}")
    needed = sorted(keys.keys() & SETTLING_KEYS)
    if "weeks" in needed and "W" in str(times.cells[0][0])[4:]:
        needed.remove("weeks")  # 2021-W05 is ISO's own form, and is taken at its word
    if needed:
        del keys[rng.choice(needed)]
        demand_no_silent_mistake(keys, expected, f"{rows[:4]} with only {keys}")


def demand_no_silent_mistake(keys, expected, shown):
    """With a key left out, the reader may refuse or warn. If it does neither, it must be right."""
    try:
        study, read = read_series(keys)
    except InputError as error:
        check_refusal(error, [FILE, "s_dataframe.csv", "series.s"])
        return
    (record,) = study.sources.values()
    demand(read == expected or record.warnings, f"{shown} differs in {sorted(read.items() ^ expected.items())[:4]}")


def demand_a_question(keys):
    try:
        read_series(keys)
    except InputError as error:
        check_refusal(error, [FILE, "s_dataframe.csv"])
        demand("date_format" in str(error), f"the refusal does not ask for date_format: {error}")
    else:
        raise WrongAnswer("the order of day and month is open, and was guessed")


def some_values(rng, count, decimals):
    largest = rng.choice([20, 3000, 3000, 5_000_000])
    values = [rng.randrange(largest * 10**decimals) for _ in range(count)]
    if decimals:
        values = [float(f"{value}e-{decimals}") for value in values]
    if count > 5 and rng.random() < 0.4:
        values[rng.randrange(count)] = None
    return values


def number_writer(rng, decimals):
    """Return a function that makes a value's cell, and the keys that the manual asks for with such cells."""
    thousands, decimal_mark = rng.choice(NOTATIONS)
    missing_mark, is_typed = rng.choice(["", "", "NA", "n/a", "#N/A", "null", ".."]), rng.random() < 0.25
    shown_decimals = decimals or rng.choice([0, 0, 0, 1, 2])
    keys = {}
    if decimals:
        keys["noise"] = "normal"
    if decimals == 3:  # 1.250 may be a rate or a count
        keys["decimal"] = "." if is_typed else decimal_mark

    def write(value):
        if value is None:
            return missing_mark
        if is_typed:
            return value
        return f"{value:,.{shown_decimals}f}".translate({ord(","): thousands, ord("."): decimal_mark})

    return write, keys


def wide_rows(times, cells, keys):
    keys["where"] = {"region": "North"}
    return [["region", *(time for (time,) in times.cells)], ["South", *reversed(cells)], ["North", *cells]]


def long_rows(rng, times, values, write_number, keys):
    name = rng.choice(["cases", "New cases", "décès", "Fälle"])
    keys |= {"time": times.columns, "value": name}
    grouping = rng.choice(["none", "none", "regions", "ages"])
    if grouping == "ages" and "noise" not in keys:
        keys["sum"] = True
    elif grouping != "none":
        keys["where"] = {"group": "São Paulo"}
    rows = []
    for cells, value in zip(times.cells, values, strict=True):
        for group, part in groups_of(rng, value, keys):
            rows.append([*cells, group, write_number(part)])
    order = rng.choice(["forward", "forward", "backward", "shuffled"])
    if order == "backward":
        rows.reverse()
    elif order == "shuffled":
        rng.shuffle(rows)
    header = [*times.columns, "group", rng.choice([name, name.upper(), f" {name} "])]
    if rng.random() < 0.15:  # two files, joined
        rows.insert(rng.randrange(1, len(rows)), header)
    if rng.random() < 0.15:
        rows.insert(rng.randrange(len(rows)), [])
    if rng.random() < 0.2:
        total = sum(value for value in values if value is not None)
        rows.append(["Total", *[""] * len(times.columns), write_number(total)])
    footnotes = rng.choice([[], [], [], [[], ["Source: Ministry of Health, 2021"]], [["* Provisional figures"]]])
    titles = rng.choice([[], [], [], [["Table 3. Notified cases"], []], [["Weekly report"], ["Printed 2021-08-09"]]])
    return [*titles, header, *rows, *footnotes]


def groups_of(rng, value, keys):
    """Return the rows of one period, each as its group and its value."""
    if "where" in keys:
        return [("São Paulo", value), ("Recife, PE", rng.randrange(5000))]
    if "sum" not in keys:
        return [("North", value)]
    if value is None:
        return [("young", None), ("old", None)]
    young = rng.randint(0, value)
    return [("young", young), ("old", value - young)]


def save(rng, rows, keys):
    """Write the file; or put a DataFrame among the ``keys``."""
    kind = rng.choices(["text", "xlsx", "ods", "xls", "parquet", "frame"], [20, 2, 1, 1, 1, 2])[0]
    is_rectangle = len({len(row) for row in rows}) == 1
    if kind == "frame" and is_rectangle:
        keys["file"] = pd.DataFrame(rows[1:], columns=rows[0])
        return
    if kind == "parquet" and is_rectangle:
        frame = pd.DataFrame(rows[1:], columns=list(map(str, rows[0])))
        mixed = [name for name, cells in frame.items() if len(set(map(type, cells))) > 1]
        content = frame.astype(dict.fromkeys(mixed, str)).to_parquet()
    elif kind == "xls":
        content = xls_content(rows)
    elif kind in ("xlsx", "ods"):
        stream = io.BytesIO()
        engine = "openpyxl" if kind == "xlsx" else "odf"
        pd.DataFrame(rectangle(rows), dtype=object).to_excel(stream, header=False, index=False, engine=engine)
        content = stream.getvalue()
    else:
        content = text_content(rng, rows, keys)
    Path(FILE).write_bytes(packed(rng, content))


def text_content(rng, rows, keys):
    if rng.random() < 0.5:  # as a spreadsheet exports them
        rows = rectangle(rows)
    stream = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    line_end = rng.choice(["\n", "\n", "\r\n", "\r"])
    csv.writer(stream, delimiter=rng.choice(",,;\t|"), quoting=quoting, lineterminator=line_end).writerows(rows)
    text = stream.getvalue()
    if rng.random() < 0.3:
        text = text.removesuffix(line_end)
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"])
    if encoding == "mac_roman":  # only a name that the study gives can tell it from cp1252
        keys["encoding"] = encoding
    return text.encode(encoding)


def xls_content(rows):
    import xlwt

    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet, date_style = book.add_sheet("data"), xlwt.easyxf(num_format_str="M/D/YY")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, date_style if hasattr(cell, "year") else xlwt.Style.default_style)
    book.save(stream)
    return stream.getvalue()


def packed(rng, content):
    kind = rng.random()
    if kind < 0.05:
        return gzip.compress(content, mtime=0)
    if kind < 0.1:
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr("export/table.csv", content)
            archive.writestr("README.txt", "Notified cases")
        return stream.getvalue()
    return content
