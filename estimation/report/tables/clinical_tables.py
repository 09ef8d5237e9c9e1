"""The forms of a stay, and the prognosis from stays and visits, as titled tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from estimation.number_text import exact, is_missing, percentage_with_interval, with_interval
from estimation.report.tables.text_table import TextTable
from estimation.results.summaries.clinical import ObservedAndExpected, PrognosisSummary, Reading, StayFormsSummary

NOT_DETERMINED = "not determined"


@dataclass(frozen=True)
class TitledTable:
    title: str
    table: TextTable


def forms_table(comparison: StayFormsSummary) -> TextTable:
    rows = []
    for form in comparison.forms:
        remark = "best" if form.best else "" if form.settled else "a stage that the records cannot time"
        log_likelihood = f"{form.log_likelihood:,.2f}".replace("-", "−")
        rows.append([form.form, remark, str(form.stages), str(form.parameters), log_likelihood, f"{form.aic:,.1f}"])
    return TextTable(["Form", "", "Stages", "Parameters", "Log-likelihood", "AIC"], rows, words=2)


def main_tables(prognosis: PrognosisSummary, unit: str) -> list[TitledTable]:
    """From the first state: the first group at every time, and the others at the last."""
    first, last = prognosis.chances[0], prognosis.times[-1]

    def leading(readings: Iterable[Reading]) -> list[Reading]:
        from_first_state = [reading for reading in readings if reading.start == first.start]
        return [
            reading for reading in from_first_state if reading.group == first.group or reading.after in (last, None)
        ]

    # With one state to leave, the time in it for life is the mean stay.
    has_one_state = len({reading.state for reading in prognosis.mean_stays}) == 1
    times = [reading for reading in leading(prognosis.times_in_states) if reading.after == last or not reading.after]
    times = [reading for reading in times if reading.after or not has_one_state]
    everyone = [count for count in prognosis.prevalence if count.group == prognosis.prevalence[0].group]
    tables = [
        TitledTable(f"Mean {unit}s of one stay", _readings_table(prognosis.mean_stays, "", _number)),
        _chances(leading(prognosis.chances), unit),
        _times(times, unit),
        _prevalence(everyone, unit),
    ]
    return [titled for titled in tables if titled.table.rows]


def all_tables(prognosis: PrognosisSummary, unit: str) -> list[TitledTable]:
    tables = []
    for start in dict.fromkeys(reading.start for reading in prognosis.chances):
        tables.append(_chances([reading for reading in prognosis.chances if reading.start == start], unit))
        tables.append(_times([reading for reading in prognosis.times_in_states if reading.start == start], unit))
    return [*tables, _prevalence(prognosis.prevalence, unit)] if prognosis.prevalence else tables


def _chances(readings: Sequence[Reading], unit: str) -> TitledTable:
    table = _readings_table(readings, f"{unit.capitalize()}s later", _chance)
    return TitledTable(f"Chance of each state, starting in {readings[0].start}", table)


def _times(readings: Sequence[Reading], unit: str) -> TitledTable:
    table = _readings_table(readings, f"Within {unit}s", _number)
    return TitledTable(f"Expected {unit}s in each state, starting in {readings[0].start}", table)


def _readings_table(readings: Sequence[Reading], time_header: str, cell: Callable[[Reading], str]) -> TextTable:
    """A row for each group and time, and a column for each state. With no ``time_header``, no time is shown."""
    states = list(dict.fromkeys(reading.state for reading in readings))
    rows: dict[tuple[str, float | None], list[str]] = {}
    for reading in readings:
        time = [exact(reading.after or "for life")] if time_header else []
        rows.setdefault((reading.group, reading.after), [reading.group, *time]).append(cell(reading))
    return TextTable(["Group", *filter(None, [time_header]), *states], list(rows.values()))


def _prevalence(counts: Sequence[ObservedAndExpected], unit: str) -> TitledTable:
    states = list(dict.fromkeys(count.state for count in counts))
    rows: dict[tuple[str, float], list[str]] = {}
    for count in counts:
        expected = NOT_DETERMINED if count.expected is None else f"{count.expected:,.0f}"
        if not (count.expected is None or count.lower is None or count.upper is None):
            expected += f" ({count.lower:,.0f} to {count.upper:,.0f})"
        cells = rows.setdefault((count.group, count.after), [count.group, exact(count.after), f"{count.people:,}"])
        cells += [f"{count.observed:,.0f}", expected]
    headers = [header for state in states for header in (f"{state}: seen", "expected")]
    table = TextTable(["Group", f"{unit.capitalize()}s later", "People", *headers], list(rows.values()))
    return TitledTable("Observed and expected numbers", table)


def _number(reading: Reading) -> str:
    if is_missing(reading.estimate):
        return NOT_DETERMINED
    return with_interval(reading.estimate, reading.lower, reading.upper)


def _chance(reading: Reading) -> str:
    if reading.estimate is None:
        return NOT_DETERMINED
    if reading.lower is None or reading.upper is None:
        return f"{reading.estimate:.1%}"
    if reading.upper < 0.001:
        return "under 0.1%" if reading.upper else "0%"
    return percentage_with_interval(reading.estimate, reading.lower, reading.upper)
