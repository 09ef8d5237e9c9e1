"""A sound CSV file gets a few slips. It must be refused, or read as a simple reader reads it, with no row lost."""

import csv
import datetime
import io
import random
import re
from contextlib import suppress
from pathlib import Path

from epicalib import InputError
from fuzzers.studies import FILE, read_series
from fuzzers.verdicts import check_refusal, demand

STRAY_CHARACTERS = '0123456789012345,;.-/ "\nOlx*+e'
STRAY_CELLS = ["", "NA", "-", "#REF!", "-3", "12*", "1 2", "1.5", "1,5", "1.250", "1e3", "see note", "Total", "7 days"]
MISSING_MARKS = ("", "NA", "N/A", "N.A", ".", "..")


def check(seed):
    """Return whether the file was read."""
    rng = random.Random(seed)
    date_form, separator = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"]), rng.choice(",;")
    lines = sound_lines(rng, date_form, separator)
    for _ in range(rng.choice([1, 1, 2])):
        damage(rng, lines, separator)
    text = f"date{separator}cases\n" + "\n".join(lines) + rng.choice(["", "\n"])
    Path(FILE).write_text(text, encoding="utf-8")
    try:
        study, read = read_series({"time": "date", "value": "cases"})
    except InputError as error:
        check_refusal(error, [FILE, "series.s"])
        return False
    (record,) = study.sources.values()
    rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    compare(rows, date_form, read, record, study.series[0].corrections)
    return True


def sound_lines(rng, date_form, separator):
    start = datetime.date(2021, 1, 1) + datetime.timedelta(rng.randrange(365))
    thousands = rng.choice(["", ","] if separator == ";" else [""])
    lines = []
    for i in range(18):  # enough for some days to be over 12
        count = f"{rng.randrange(12, 3000):,}".replace(",", thousands)
        lines.append(f"{start + datetime.timedelta(i):{date_form}}{separator}{count}")
    return lines


def damage(rng, lines, separator):
    row = rng.choice([0, len(lines) - 1, rng.randrange(len(lines))])  # titles and footnotes are looked for at the ends
    line = lines[row]
    place = rng.randrange(len(line) + 1)
    date, _, count = line.partition(separator)
    slips = [
        [line[:place] + rng.choice(STRAY_CHARACTERS) + line[place:]],
        [line[:place] + rng.choice(STRAY_CHARACTERS) + line[place + 1 :]],
        [line[:place] + line[place + 1 :]],
        [line[:place]],
        [date + separator + rng.choice(STRAY_CELLS)],
        [rng.choice(STRAY_CELLS) + separator + count],
        [line, line],
        [],
    ]
    lines[row : row + 1] = rng.choices(slips, [3, 3, 3, 1, 3, 1, 0.5, 1])[0]


def compare(rows, date_form, read, record, corrections):
    """Account for each row of the file, and then for each value that was read."""
    dropped = {row for entry in record.dropped.values() for row in entry["first_rows"]}
    corrected = {correction.row for correction in corrections}
    unexplained = dict(read)
    for number, row in enumerate(rows[1:], start=2):
        date_text, count_text = (cell.strip() for cell in [*row, "", ""][:2])
        date, count = date_of(date_text, date_form), count_of(count_text)
        if date and count is not None:
            value = unexplained.pop(date, None)
            demand(value == count, f"row {number}, {row}, is read as {value}")
        elif count_text in MISSING_MARKS:
            continue
        elif date in unexplained:
            value = unexplained.pop(date)
            demand(value in loose_counts(count_text), f"row {number}, {row}, is read as {value}")
        elif day := loose_match(date_text, count_text, unexplained):
            del unexplained[day]
        else:
            is_warned_of = any(re.search(rf"\brows? [\d, ]*\b{number}\b", warning) for warning in record.warnings)
            demand(number in dropped | corrected or is_warned_of, f"row {number}, {row}, is lost in silence")
    demand(not unexplained, f"no row holds {unexplained}")


def date_of(text, form):
    with suppress(ValueError):
        return str(datetime.datetime.strptime(text, form).date())
    return None


def count_of(text):
    if re.fullmatch(r"\d+|[1-9]\d{0,2}(,\d{3})+", text):
        return int(text.replace(",", ""))
    return None


def loose_counts(text):
    """Return what a person could take an oddly written count for."""
    counts = set()
    if re.fullmatch(r"\+?\d{1,3}([., ]\d{3})+", text):
        counts.add(int(re.sub(r"\D", "", text)))
    for decimal_mark, thousands in (".,", ",."):
        with suppress(ValueError):
            counts.add(float(text.replace(thousands, "").replace(decimal_mark, ".")))
    return counts


def loose_match(date_text, count_text, values):
    """Return a day that has this count, and whose day, month and year are the numbers in an oddly written date."""
    numbers = sorted(map(int, re.findall(r"\d+", date_text)))
    for day, value in values.items():
        year, month, day_of_month = map(int, day.split("-"))
        readings = [sorted([written_year, month, day_of_month]) for written_year in (year, year % 100)]
        if numbers in readings and value in loose_counts(count_text):
            return day
    return None
