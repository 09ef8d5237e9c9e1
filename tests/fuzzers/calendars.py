"""Runs of periods, and the ways in which people write them. The dates come from Python's own calendar."""

import datetime
from dataclasses import dataclass, field

DAY = datetime.timedelta(days=1)
MONTH_NAMES = [
    "January February March April May June July August September October November December",
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "Januari Februari Maret April Mei Juni Juli Agustus September Oktober November Desember",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
]


@dataclass
class WrittenTimes:
    """``cells`` has each period's cell in each of the ``columns``. ``keys`` are those that the manual asks for.

    ``order`` is "dmy" or "mdy" where the cells leave that open, so that the file must be refused without it.
    """

    last_days: list[datetime.date]
    cells: list[list]
    columns: list[str] = field(default_factory=lambda: ["date"])
    keys: dict = field(default_factory=dict)
    order: str | None = None


def written_times(rng):
    start = datetime.date(1995, 1, 1) + rng.randrange(11_000) * DAY
    count = rng.choice([3, 5, 9, 20, 40])
    write = rng.choice([days, days, days, days, weeks, months, quarters, years])
    return write(rng, start, count)


def days(rng, start, count):
    dates = [start + i * DAY for i in range(count)]
    times = dates_in_some_form(rng, dates)
    if rng.random() < 0.08:
        times = WrittenTimes(dates, [[date.year, date.month, date.day] for date in dates], ["year", "month", "day"])
    return times


def dates_in_some_form(rng, dates):
    kind = rng.choice(["iso", "digits", "digits", "digits", "named", "typed", "serial", "pattern"])
    if kind == "digits":
        return dates_in_digits(rng, dates)
    if kind == "typed":
        return WrittenTimes(dates, [[date] for date in dates])
    if kind == "serial":
        serials = [[(date - datetime.date(1899, 12, 30)).days] for date in dates]
        return WrittenTimes(dates, serials, keys={"date_format": "excel"})
    if kind == "named":
        names = rng.choice(MONTH_NAMES).split()
        form = rng.choice(["{d} {m} {y}", "{d:02}-{m}-{y}", "{m} {d}, {y}", "{d}. {m} {y}", "{d} de {m} de {y}"])
        return WrittenTimes(dates, [[form.format(d=date.day, m=names[date.month - 1], y=date.year)] for date in dates])
    if kind == "pattern":
        form = rng.choice(["%d%m%Y", "%m%d%Y", "%Y-%j", "%y%m%d"])
        return WrittenTimes(dates, [[f"{date:{form}}"] for date in dates], keys={"date_format": form})
    form = rng.choice(["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT17:30:00"])
    return WrittenTimes(dates, [[f"{date:{form}}"] for date in dates])


def dates_in_digits(rng, dates):
    order, mark, width = rng.choice(["dmy", "mdy"]), rng.choice("//-."), rng.choice([1, 2])
    year_form, time_of_day = rng.choice(["%Y", "%Y", "%y"]), rng.choice(["", "", "", " 0:00", " 11:59 PM"])
    cells = []
    for date in dates:
        first, second = (date.day, date.month) if order == "dmy" else (date.month, date.day)
        cells.append([f"{first:0{width}}{mark}{second:0{width}}{mark}{date:{year_form}}{time_of_day}"])
    if year_form == "%y":  # the year might be first too
        return WrittenTimes(dates, cells, keys={"date_format": order})
    if all(date.day <= 12 for date in dates):
        return WrittenTimes(dates, cells, order=order)
    return WrittenTimes(dates, cells)


def weeks(rng, start, count):
    mondays = [start + (7 * i - start.weekday()) * DAY for i in range(count)]
    sundays = [monday + 6 * DAY for monday in mondays]
    kind = rng.choice(["first day", "last day", "both days", "iso", "iso", "epi"])
    if kind == "first day":
        times = dates_in_some_form(rng, mondays)
        times.last_days = sundays
        return times
    if kind == "last day":
        times = dates_in_some_form(rng, sundays)
        times.columns = ["Week ending"]
        return times
    if kind == "both days":
        return WrittenTimes(sundays, [list(pair) for pair in zip(mondays, sundays, strict=True)], ["start", "end"])
    if kind == "iso":
        numbers = [monday.isocalendar()[:2] for monday in mondays]
        last_days = sundays
    else:  # from Sunday to Saturday, in the year that holds its Wednesday
        wednesdays = [monday + 2 * DAY for monday in mondays]
        numbers = [(day.year, (day.timetuple().tm_yday - 1) // 7 + 1) for day in wednesdays]
        last_days = [sunday - DAY for sunday in sundays]
    return numbered(rng, last_days, numbers, "week", ["{0}-W{1:02}", "{0}W{1}", "Week {1} {0}"], {"weeks": kind})


def months(rng, start, count):
    firsts = [first_of_month(start.year, start.month + i) for i in range(count)]
    last_days = [first_of_month(first.year, first.month + 1) - DAY for first in firsts]
    kind = rng.choice(["first day", "last day", "named", "numbered"])
    if kind == "named":
        names = rng.choice(MONTH_NAMES).split()
        return WrittenTimes(last_days, [[f"{names[first.month - 1]} {first.year}"] for first in firsts])
    if kind == "numbered":
        numbers = [(first.year, first.month) for first in firsts]
        return numbered(rng, last_days, numbers, "month", ["{0}-{1:02}", "{1}/{0}", "{0}{1:02}"], {})
    times = dates_in_some_form(rng, firsts if kind == "first day" else last_days)
    times.last_days = last_days
    return times


def quarters(rng, start, count):
    firsts = [first_of_month(start.year, 1 + 3 * (start.month % 4 + i)) for i in range(count)]
    last_days = [first_of_month(first.year, first.month + 3) - DAY for first in firsts]
    numbers = [(first.year, first.month // 3 + 1) for first in firsts]
    return numbered(rng, last_days, numbers, "quarter", ["{0}-Q{1}", "Q{1} {0}", "{0}Q{1}"], {})


def years(rng, start, count):
    numbers = range(start.year - count, start.year)
    if rng.random() < 0.5:
        return WrittenTimes([datetime.date(year, 12, 31) for year in numbers], [[year] for year in numbers], ["year"])
    first_month = rng.choice([4, 7, 10])
    last_days = [datetime.date(year + 1, first_month, 1) - DAY for year in numbers]
    cells = [[f"{year}/{(year + 1) % 100:02}"] for year in numbers]
    return WrittenTimes(last_days, cells, ["year"], {"year_starts": first_month})


def numbered(rng, last_days, numbers, unit, forms, keys):
    """``numbers`` has each period's year, and its number within that year."""
    if rng.random() < 0.4:
        return WrittenTimes(last_days, [list(pair) for pair in numbers], ["year", unit], keys)
    form = rng.choice(forms)
    return WrittenTimes(last_days, [[form.format(*pair)] for pair in numbers], [unit], keys)


def first_of_month(year, month):
    """``month`` may be over 12."""
    return datetime.date(year + (month - 1) // 12, (month - 1) % 12 + 1, 1)
