"""Choosing among a column's possible readings: day or month first; months, weeks or financial years."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence

import numpy as np

from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.date_texts import Reading

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MARKS = {"/": "slashes", "-": "dashes", ".": "points"}
_NEAR_DAYS = 13  # the days from 1 to 12 are this near to one that has no second reading
_PERIODS = ("financial", "month", "week")


def settle_forms(
    column: Column, options: dict[int, list[Reading]], others: Sequence[list[Reading]], unit: str | None
) -> dict[int, Reading]:
    """Return one reading for each text, by its index. ``others`` are the readings of cells in companion columns."""
    families: dict[str, dict[int, list[Reading]]] = {}
    for i, readings in options.items():
        families.setdefault(_family(readings), {})[i] = readings
    chosen: dict[int, Reading] = {}
    for family, members in families.items():
        if family == "periods":
            chosen |= _period_form(column, members, unit)
        elif family.startswith("order"):
            chosen |= _order(
                column, members, [readings for readings in others if readings and _family(readings) == family]
            )
        else:
            chosen |= {i: readings[0] for i, readings in members.items()}
    _refuse_days_for_years(column, {i: reading for i, reading in chosen.items() if reading.form == "short year"})
    _refuse_half_converted(column, chosen)
    if column.notation.date_format is None:
        _check_for_both_orders(column, options, chosen)
    return chosen


def _family(readings: list[Reading]) -> str:
    form = readings[0].form
    if form[:3] in _ORDERS:
        return f"order{form[3:]}"
    if form in _PERIODS:
        return "periods"
    return form


def _pick(readings: list[Reading], form: str) -> Reading | None:
    return next((reading for reading in readings if reading.form.startswith(form)), None)


def _span(readings: Iterable[Reading | None]) -> datetime.timedelta:
    dates = list(filter(None, (reading.date() for reading in readings if reading)))
    return max(dates) - min(dates)


def _cell(column: Column, text: int) -> str:
    return f"{column.texts.iloc[text]!r} in row {column.rows[np.argmax(column.codes == text)]}"


def _order(column: Column, options: dict[int, list[Reading]], others: list[list[Reading]]) -> dict[int, Reading]:
    stated, cells = column.notation.date_format, [*options.values(), *others]
    if stated in _ORDERS:
        wrong = np.isin(column.codes, [i for i, readings in options.items() if not _pick(readings, stated)])
        column.refuse(wrong, f"{{}} is not a date with the {_ORDERS[stated]}.", "Correct it, or 'date_format'.")
        possible = [stated]
    else:
        possible = [order for order in _ORDERS if all(_pick(readings, order) for readings in cells)]
        spans = {order: _span(_pick(readings, order) for readings in options.values()) for order in possible}
        # Any two-digit number can be a year, so that reading is a rival only if it makes the dates lie closer.
        if len(possible) > 1 and "ymd" in possible and spans["ymd"] >= min(spans[order] for order in possible[:-1]):
            possible.remove("ymd")
    if not possible:
        return _mixed_orders(column, options)
    picks = {order: {i: _pick(readings, order) or readings[0] for i, readings in options.items()} for order in possible}
    doubtful = [i for i in options if len({picks[order][i].date() for order in possible}) > 1]
    if doubtful:
        ways = {order: picks[order][doubtful[0]].date() for order in possible}
        first = np.arange(len(column)) == np.argmax(column.codes == doubtful[0])
        cause = f"{{}} could be {' or '.join(map(str, ways.values()))}, and no other cell settles which."
        remedy = ", or ".join(f'date_format = "{order}" for the {_ORDERS[order]}' for order in ways)
        column.refuse(first, cause, f"Add {remedy}.")
    column.record.note(f"In column {column.name!r}, dates have the {_ORDERS[possible[0]]}.")
    return picks[possible[0]]


def _mixed_orders(column: Column, options: dict[int, list[Reading]]) -> dict[int, Reading]:
    """One slip in a column looks like a second order, and read that way it would be a wrong date."""
    lacking = {order: [i for i, readings in options.items() if not _pick(readings, order)] for order in ("dmy", "mdy")}
    if lacking["dmy"] and lacking["mdy"]:
        cause = f"{_cell(column, lacking['mdy'][0])} has the day first, but {_cell(column, lacking['dmy'][0])} has not."
    else:
        cause = "its dates have the day and the month in another order than the column beside it has."
    raise InputError.at(f"{column.file}, column {column.name!r}", cause, "Write all dates in one order.")


def _period_form(column: Column, options: dict[int, list[Reading]], unit: str | None) -> dict[int, Reading]:
    possible = [form for form in _PERIODS if all(_pick(readings, form) for readings in options.values())]
    stated = "financial" if unit == "year" else unit
    if "financial" in possible and len(possible) > 1 and len(options) == 1 and stated != "financial":
        possible.remove("financial")
    months = sum(_pick(readings, "month") is not None for readings in options.values())
    # Months with one slip, such as 2021-13, must not turn into weeks.
    years = {readings[0].year for readings in options.values()}
    if (
        possible == ["week"]
        and stated != "week"
        and (stated == "month" or (len(years) > 1 and len(options) - months == 1))
    ):
        possible = []
    if not possible:
        forms = _PERIODS if stated == "week" else ("financial", "month")
        usual = max(forms, key=lambda form: sum(bool(_pick(readings, form)) for readings in options.values()))
        wrong = np.isin(column.codes, [i for i, readings in options.items() if not _pick(readings, usual)])
        column.refuse(wrong, "{} is not the same kind of period as the other rows.", "Correct it, or set 'period'.")
    form = stated if stated in possible else possible[0]
    return {i: _pick(readings, str(form)) or readings[0] for i, readings in options.items()}


def _refuse_days_for_years(column: Column, chosen: dict[int, Reading]) -> None:
    """A spreadsheet shows March 2021 as Mar-21. As months, such cells lie close together; as days, they would not."""
    if chosen and len(chosen) < max(3, _span(chosen.values()).days / 30 / 2):
        first = np.arange(len(column)) == np.argmax(np.isin(column.codes, list(chosen)))
        remedy = 'If the number is a day, add year = 2021 or the like; if it is a year, add date_format = "%b-%y".'
        column.refuse(first, "{} could be a day with no year, or a month.", remedy)


def _refuse_half_converted(column: Column, chosen: dict[int, Reading]) -> None:
    """A spreadsheet set to the other order turns the days up to 12 into wrong dates, and leaves the rest as text."""
    converted = {i: reading for i, reading in chosen.items() if reading.form == "iso"}
    left = [reading for reading in chosen.values() if reading.form[:3] in _ORDERS]
    if (
        not (converted and left)
        or any(reading.day > 12 for reading in converted.values())
        or any(reading.day <= 12 for reading in left)
    ):
        return
    swapped = [Reading("iso", "day", reading.year, reading.day, reading.number) for reading in converted.values()]
    if _span([*swapped, *left]) < _span([*converted.values(), *left]) and not column.notation.date_format:
        example = next(i for i, reading in converted.items() if reading.day != reading.number)
        cause = f"a spreadsheet seems to have swapped day and month where it could, as in {_cell(column, example)}."
        remedy = "Import the original again with this column as text. If the dates are right, set 'date_format'."
        raise InputError.at(f"{column.file}, column {column.name!r}", cause, remedy)


def _days_both_ways(
    options: dict[int, list[Reading]], chosen: dict[int, Reading]
) -> tuple[dict[int, int], dict[int, int]]:
    """Return each text's day as an ordinal; and that of the texts which give another with day and month swapped."""
    days, swapped = {}, {}
    for i, reading in chosen.items():
        date = reading.date()
        if reading.unit == "day" and date:
            days[i] = date.toordinal()
        if reading.form[:3] not in ("dmy", "mdy"):
            continue
        for alternative in options[i]:
            other_date = alternative.date()
            if alternative.form[:3] in ("dmy", "mdy") and other_date and other_date != date:
                swapped[i] = other_date.toordinal()
    return days, swapped


def _check_for_both_orders(column: Column, options: dict[int, list[Reading]], chosen: dict[int, Reading]) -> None:
    """One cell with a day over 12 settles the order for all. That fails where only some were written the other way."""
    orders = {reading.form: i for i, reading in chosen.items() if reading.form[:3] in ("dmy", "mdy")}
    if not orders:
        return
    days, swapped = _days_both_ways(options, chosen)
    certain = np.unique([day for i, day in days.items() if i not in swapped])
    if not swapped or not len(certain):
        return

    def distance(day: int) -> int:
        return int(np.abs(certain - day).min())

    isolated = [i for i in swapped if distance(days[i]) > _NEAR_DAYS]
    misplaced = [i for i in isolated if distance(swapped[i]) < distance(days[i])]
    place = f"{column.file}, column {column.name!r}"
    if len({form[:3] for form in orders}) > 1:
        proofs = orders | {
            reading.form: i for i, reading in reversed(chosen.items()) if reading.form in orders and reading.day > 12
        }
        both = ", but ".join(
            f"cells with {_MARKS.get(form[4:], repr(form[4:]))} have the {_ORDERS[form[:3]]}, as in {_cell(column, i)}"
            for form, i in proofs.items()
        )
        doubt = f"{both}. So {_cell(column, (misplaced or list(swapped))[0])} is in doubt."
        if misplaced:
            raise InputError.at(place, doubt, "Write all dates in one order, such as year-month-day.")
        steps = np.diff([days[code] for code in column.codes.tolist() if code in days])
        if (steps < 0).any() and (steps > 0).any():
            column.record.warn(f"in column {column.name!r}, {doubt} It is read like the others with its separator.")
        return
    # With one order, the sign is a few dates a month apart which, swapped, fill a gap beside days that are close.
    taken = set(days.values())
    misplaced = [i for i in misplaced if distance(swapped[i]) <= _NEAR_DAYS and swapped[i] not in taken]
    is_dense = len(certain) >= 5 and np.median(np.diff(certain)) <= 2
    if is_dense and len(misplaced) >= max(3, 0.8 * len(isolated)):
        example, order = misplaced[0], next(iter(orders))[:3]
        as_read, other_way = (datetime.date.fromordinal(day[example]) for day in (days, swapped))
        cause = (
            f"some dates seem to have the day and the month in the other order. {_cell(column, example)} would be "
            f"{as_read}, far from the rest, while {other_way} is missing among them."
        )
        raise InputError.at(place, cause, f'Write all dates in one order. If they are, add date_format = "{order}".')
