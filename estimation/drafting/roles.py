"""What a table's columns seem to hold, by their names in seven languages and by their cells."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable

import numpy as np

from estimation.reading.columns import Column
from estimation.reading.date_texts import date_readings, looks_like_time
from estimation.reading.dates import unit_named
from estimation.reading.numbers import is_numeric, suppressed_range
from estimation.reading.tables import Table
from estimation.reading.texts import words
from simulators.errors import listed

ROLES = {
    "deaths": r"deaths?|dead|died|fatalities|deceduti|decessi|morti|obitos?|mortes|muertes|fallecidos"
    r"|defunciones|deces|dc|tote|todesfalle|verstorben\w*|meninggal|kematian",
    "admissions": r"admissions?|admitted|discharges|hospitali[sz]ations|ingressi|ricoveri|ingresos|internacoes"
    r"|\w*aufnahmen|masuk",
    "beds": r"beds?|hosp|hospital|hospitali[sz]ed|(in)?patients|inpatient|occupancy|occupied"
    r"|ospedalizzati|ricoverati|internados"
    r"|leitos|camas|hospitalizados|hospitalises|lits|\w*betten|aktuell|dirawat|rawat",
    "cases": r"cases?|confirmed|positives?|infections?|infected|incidence|notifications|dengue|casi|positivi|casos"
    r"|confirmados|cas|falle|faelle|fallzahl|neuinfektionen|kasus|positif|konfirmasi",
}
_ORDER = ("cases", "admissions", "beds", "deaths")
_NOT_A_SERIES = re.compile(
    r"variazione|change|active|attivi|aktif|tests?|tamponi|testati|rate|per|ratio|percent|pct|avg|average|smoothed"
    r"|recover\w*|sospetto|screening|free|frei|capacity|belegt|qf|lat|long|code|codice|id|note|definition|intensiva"
    r"|available|vacant|empty|staffed|disponibili|disponibles|tersedia|no|nr|mrn"
)
_NEW = re.compile(r"new|daily|weekly|nuovi|novos|nuevos|nouveaux|neue?|baru|harian")
_WHOLE = re.compile(r"total[ei]?|all|cum\w*|a[ck]+umul\w*|kumul\w*|gesamt")
_TIME = re.compile(r"dates?|data|datum|fecha|tanggal|tgl|jour|day|dia|hari|tag|giorno|time|t|period|onset|start")
_BIRTH = re.compile(r"birth\w*|dob|born|lahir|nascimento|nacimiento|naissance|nascita|geburt\w*")
_POPULATION = re.compile(r"pop|population|popolazione|populacao|poblacion|penduduk|einwohner")


def _share(column: Column, test: Callable[[str], object]) -> float:
    texts = column.texts[~column.missing_texts][:500]
    return float(np.mean([bool(test(text)) for text in texts])) if len(texts) else 0.0


def _has(pattern: re.Pattern[str] | str, name: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def is_numbers(column: Column) -> bool:
    return _share(column, lambda text: is_numeric(text) or suppressed_range(text)) > 0.6


def named_columns(table: Table) -> list[Column]:
    return [table.column_at(i) for i, name in enumerate(table.headers) if name and table.headers.count(name) == 1]


def time_columns(columns: list[Column]) -> list[str]:
    """Return the columns that give the time: dates, or else a year with its week or month, or else numbers."""
    dated = [column for column in columns if _share(column, date_readings) > 0.6]
    if dated:
        return [
            max(
                dated, key=lambda own: (not _has(_BIRTH, own.name), own.missing.mean() < 0.3, _has(_TIME, own.name))
            ).name
        ]
    timelike = [column for column in columns if _share(column, looks_like_time) > 0.6]
    units = {unit_named(column.name): column.name for column in reversed(timelike)}
    days = [column.name for column in timelike if _has("day|dia|hari|tag|giorno|jour|tanggal", column.name)]
    part = next((units[unit] for unit in ("week", "month", "quarter") if unit in units), None)
    if "year" in units and part:
        return [units["year"], units["month"], days[0]] if days and "month" in units else [units["year"], part]
    named = [column.name for column in timelike if _has(_TIME, column.name) or unit_named(column.name)]
    return named[:1] or [column.name for column in timelike if not is_numbers(column)][:1]


def role_of(name: str) -> str | None:
    return next((role for role, pattern in ROLES.items() if _has(pattern, name)), None)


def value_columns(columns: list[Column]) -> tuple[dict[str, str], list[str]]:
    """Return the likeliest column for each role, and doubts about that choice."""
    found: dict[str, list[str]] = {}
    doubts = []
    for column in columns:
        if not (role := role_of(column.name)) or _has(_NOT_A_SERIES, column.name):
            continue
        role = "admissions" if role == "beds" and _has(_NEW, column.name) else role
        if not is_numbers(column) and _share(column, is_numeric):
            doubts.append(
                f"{column.name!r} is left out, as many cells are no numbers. Name their mark: --key missing=MARK."
            )
        elif is_numbers(column) and not (role == "beds" and len(column.texts) == 1 < len(column)):  # else a capacity
            found.setdefault(role, []).append(column.name)

    def merit(role: str, name: str) -> tuple[bool, bool, bool, int]:
        # All beds are better than one kind of bed; new events are better than their running total.
        sure = not _has(r"suspect\w*|probable|possible", name)
        return sure, _has(_NEW, name), _has(_WHOLE, name) == (role == "beds"), -len(words(name))

    chosen = {role: max(found[role], key=functools.partial(merit, role)) for role in _ORDER if role in found}
    for role, name in chosen.items():
        if rivals := [own for own in found[role] if own != name and merit(role, own)[1:3] == merit(role, name)[1:3]]:
            doubts.append(
                f"{name!r} is taken for {role}, and {listed(map(repr, rivals))} left out. Check that it is the whole."
            )
    return chosen, doubts


def is_about_people(name: str) -> bool:
    """Whether a column of numbers describes who or where, not how many."""
    return _has(r"id|age|umur|usia|idade|edad|eta|alter|sexe?|code|codice|no|nr|lat|long|lon|pop\w*|year", name)


def says_new(name: str) -> bool:
    return _has(_NEW, name)


def says_total(name: str) -> bool:
    return _has(_WHOLE, name)


def population_column(columns: list[Column]) -> Column | None:
    return next((own for own in columns if _has(_POPULATION, own.name) and is_numbers(own)), None)


def says_intensive(name: str) -> bool:
    return _has(r"icu|uti|uci|intensiv\w*|reanimation", name)
