"""Reading a study's [stays]: one row for each stay."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray

from estimation.reading.columns import Column
from estimation.reading.dates import read_times
from estimation.reading.tables import Table
from estimation.reading.texts import words
from estimation.reading.times import Clock, is_dated
from estimation.studies.sources import SOURCE_KEYS, Files, named_column
from estimation.studies.stays import CENSORED, Stays
from estimation.studies.strata import cross, read_strata
from simulators.errors import InputError, listed, suggest
from simulators.language.expressions import names_in
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section

_FEWEST_EXPECTED_OPEN = 5
_UNKNOWN = -2
_DAYS_PER_LENGTH = {"hour": 1 / 24, **DAYS_PER_UNIT}


class StaysReader:
    """Reads in two steps, because t = 0 may depend on the dates of every source."""

    def __init__(self, name: str, section: Section, model: Model, files: Files) -> None:
        self.name, self.section, self.model = name, section, model
        noted = len(section.problems)
        keys = ("state", "enter", "leave", "duration", "duration_unit", "outcome", "transitions", "censored")
        section.allow((*SOURCE_KEYS, *keys, "observed_from", "by", "bands"))
        section.require("state", '"H"')
        self.state = section.choice("state", model.states, "a state")
        self.endings = self._read_endings()
        table = files.rows(section, ("enter", "leave", "duration", "outcome"))
        by_duration = "duration" in section
        if by_duration and "leave" in section:
            section.complain("duration", "there is both a duration and a time of leaving.", "Keep one of them.")
        if "duration_unit" in section and not by_duration:
            section.complain(
                "duration_unit", "there is no duration.", "Remove it: numeric times are in the model's unit."
            )
        self.enter = named_column(section, "enter", table, example=None if by_duration else "admitted")
        self.leave = named_column(section, "leave", table, example=None if by_duration else "left")
        self.duration = named_column(section, "duration", table)
        self.unit = section.choice("duration_unit", _DAYS_PER_LENGTH, "a time unit") or model.time_unit
        self.outcome = named_column(section, "outcome", table, example="outcome")
        self.observed_from = named_column(section, "observed_from", table)
        self.strata = read_strata(section, table) if table is not None else {}
        if table is not None:
            _warn_of_copies(table)
        self.entered: NDArray | None = None
        with section.problems.collecting():
            self.outcomes = self._read_outcomes(self.outcome) if self.outcome else np.empty(0, dtype=int)
        with section.problems.collecting():
            self._read_times()
        self.sound = len(section.problems) == noted and self.outcome is not None and bool(self.leave or self.duration)

    def first_date(self) -> np.datetime64 | None:
        return self.entered.min() if self.sound and self.entered is not None and is_dated(self.entered) else None

    def finish(self, clock: Clock) -> Stays:
        assert self.outcome is not None and self.state is not None
        calendar = self.entered is not None
        dated = self.entered is not None and is_dated(self.entered)
        enter = np.zeros(len(self.outcomes)) if self.entered is None else self.entered
        enter = clock.time(enter, day_share=0.5) if dated else enter
        if self.duration:
            leave = enter + self.lengths * _DAYS_PER_LENGTH[self.unit] / clock.days_per_unit
        else:
            leave = clock.time(self.left, day_share=0.5) if is_dated(self.left) else self.left
        admitted, enter = enter, np.fmax(enter, self._late_entries(clock, enter))
        if self.observed_from:
            self.observed_from.refuse(
                enter > leave, "observation starts at {}, after the stay has ended.", "Correct it."
            )
        start, end = (clock.start, clock.end) if calendar else (0.0, math.inf)
        warnings = self._closed_only(admitted, leave, start, end, clock) if calendar else []
        if end == math.inf:
            end = max(float(np.nanmax([enter, leave])), self._last_anywhere(clock)) + (
                0.5 / clock.days_per_unit if dated else 0.0
            )
            if np.isnan(leave).any():
                warnings.append(
                    f"Stays {self.name!r}: open stays ({np.isnan(leave).sum()}) are followed to the file's last time. "
                    "Set 'end' if the file was made later than that."
                )
        leave = np.where(np.isnan(leave), math.inf, leave)
        kept = ((leave > start) | (enter >= start)) & (enter <= end)
        if not kept.any():
            raise InputError.at(self.section.place(), "no stay lies in the study's span.", "Check 'start' and 'end'.")
        self.outcome.record.drop("outside the study's span", self.outcome.rows[~kept])
        enter, leave, (group_of, groups) = enter[kept], leave[kept], cross(self.strata, kept)
        warnings += self._outlying(np.minimum(leave, end) - np.maximum(enter, start), self.outcome.rows[kept])
        return Stays(
            name=self.name,
            description=self.section.text("description") or "",
            file=self.outcome.file,
            model=self.model,
            state=self.state,
            transitions=tuple(dict.fromkeys(self.endings.values())),
            admitted=admitted[kept],
            enter=np.maximum(enter, start),
            leave=np.minimum(leave, end),
            outcomes=np.where(leave > end, CENSORED, self.outcomes[kept]),
            rows=self.outcome.rows[kept],
            group_of=group_of,
            groups=groups,
            calendar=calendar,
            rounding=1 / clock.days_per_unit if dated and not self.duration else 0.0,
            start=start,
            end=end,
            present_at_start=enter < start,
            present_at_end=leave > end,
            rows_read=len(kept),
            warnings=warnings,
        )

    @property
    def _dated_columns(self) -> list[Column]:
        return [column for column in (self.enter, self.leave) if column]

    def _last_anywhere(self, clock: Clock) -> float:
        """A region's open stays go on until the file ends, not just until that region's last event."""
        columns, last = [own.everywhere() for own in self._dated_columns if own.everywhere], -math.inf
        for column in columns:
            with suppress(InputError):  # another region's slip is its own
                times = read_times(column, columns)
                if len(times := times[~pd.isna(times)]) and is_dated(times) == is_dated(np.asarray(self.entered)):
                    last = max(last, float(clock.time(times.max(), day_share=0.5) if is_dated(times) else times.max()))
        return last

    def _late_entries(self, clock: Clock, admitted: NDArray) -> NDArray:
        """``observed_from`` is written like the stay's end: as a length beside a duration, and otherwise as a time."""
        if self.observed_from is None or self.observed_from.missing.all():
            return admitted
        if self.duration:
            return (
                admitted + self.observed_from.numbers(kind="time") * _DAYS_PER_LENGTH[self.unit] / clock.days_per_unit
            )
        assert self.entered is not None
        times = read_times(self.observed_from, self._dated_columns)
        mixed = ~self.observed_from.missing & (is_dated(times) != is_dated(self.entered))
        self.observed_from.refuse(mixed, "{} is not of the same kind as the start.", "Use dates in both.")
        return clock.time(times, day_share=0.5) if is_dated(times) else times

    def _outlying(self, lengths: NDArray, rows: NDArray) -> list[str]:
        """One placeholder such as 9999-12-31 can outweigh every real stay."""
        long = lengths > 200 * np.quantile(lengths[lengths > 0], 0.5, method="lower") if lengths.any() else lengths > 0
        if lengths[long].sum() <= lengths.sum() / 10:
            return []
        return [
            f"Stays {self.name!r}: {lengths[long].sum() / lengths.sum():.0%} of the time at risk comes from very long "
            f"stays, in rows {listed(rows[long])}. Check their dates, and leave the end of an open stay empty."
        ]

    def _closed_only(self, admitted: NDArray, leave: NDArray, start: float, end: float, clock: Clock) -> list[str]:
        """Set the stays still open when the file ends against how many its own lengths of stay would leave open."""
        last, lengths = np.nanmax([admitted, leave]), np.sort((leave - admitted)[~np.isnan(leave)])
        if not len(lengths):
            return []
        recent = (admitted <= end) & ~(leave < start)
        expected = np.sum(1 - np.searchsorted(lengths, last - admitted[recent], side="right") / len(lengths))
        still_open = np.sum(recent & (self.outcomes == CENSORED) & ~(leave < last))
        if expected < _FEWEST_EXPECTED_OPEN or still_open > expected / 10:
            return []
        safe = last - np.quantile(lengths, 0.99)
        when = clock.day_ending(safe) if self.entered is not None and is_dated(self.entered) else f"t = {safe:.4g}"
        return [
            f"Stays {self.name!r}: the file seems to hold closed stays only, as {still_open} are open at its end where "
            f"{expected:.0f} or more would be. Long stays are then missing, which makes the rates too high and the "
            f"last admissions too few. Add the open stays, or set 'end' to {when} or earlier."
        ]

    def _read_endings(self) -> dict[str, str]:
        """Return the transition that each outcome stands for."""
        section, model = self.section, self.model
        table = section.table("transitions")
        if section.require("transitions", '{ died = "hospital_death", recovered = "discharge" }') and not table.data:
            section.complain("transitions", "no outcome is given a transition.", 'Write { died = "hospital_death" }.')
        endings = {}
        for outcome in table.data:
            if (name := table.choice(outcome, model.transitions, "a transition")) is None or self.state is None:
                continue
            endings[outcome.strip()] = name
            leaving = [other for other, t in model.transitions.items() if t.change(self.state) == -1]
            if name not in leaving:
                table.complain(
                    outcome, f"{name!r} does not take one individual from {self.state}.", suggest(name, leaving)
                )
        return endings

    def _read_outcomes(self, column: Column) -> NDArray:
        stated = self.section.data.get("censored", [])
        censored = [str(value).strip() for value in (stated if isinstance(stated, list) else [stated])]
        for value in set(censored) & self.endings.keys():
            self.section.complain("censored", f"{value!r} is under 'transitions' too.", "Keep it in one of the lists.")
        known = [*(key.strip() for key in self.section.table("transitions").data), *censored]
        remedy = "Add it to 'transitions', or to 'censored' if the stay's end was not seen. "
        index = list(self.model.transitions).index
        meanings = dict.fromkeys(known, CENSORED) | {text: index(name) for text, name in self.endings.items()}
        outcomes = column.meanings(meanings, _UNKNOWN)
        column.refuse(
            column.first_of_each(outcomes == _UNKNOWN),
            "the outcome {} is in neither list.",
            lambda text: remedy + suggest(text, filter(None, known)),
        )
        return outcomes.astype(int)

    def _read_times(self) -> None:
        if self.enter:
            self.entered = read_times(self.enter, self._dated_columns)
            self.enter.refuse(pd.isna(self.entered), "the stay has no start.", "Fill it in, or remove the row.")
        if self.duration:
            self.lengths = self.duration.numbers(kind="time")
            self.duration.refuse(~(self.lengths >= 0), "{} is not a length of stay.", "Give a number, zero or more.")
        elif self.leave and self.entered is not None:
            self.left = read_times(self.leave, self._dated_columns)
            unfinished = pd.isna(self.left)
            if not unfinished.all():
                mixed = np.full(len(self.left), is_dated(self.left) != is_dated(self.entered))
                self.leave.refuse(mixed & ~unfinished, "{} is not of the same kind as the start.", "Use dates in both.")
                self.leave.refuse(self.left < self.entered, "the stay ends on {}, before it starts.", "Correct a date.")
            if hasattr(self, "outcomes") and len(self.outcomes):
                ended = self.outcomes != CENSORED
                self.leave.refuse(unfinished & ended, "the stay has an outcome but no end.", "Fill it in.")


def _warn_of_copies(table: Table) -> None:
    """Two stays may well be alike, but not in an id too."""
    for i, name in enumerate(table.headers):
        if {"id", "mrn", "patient", "episode"} & set(words(name)) and len(table) / 2 < len(
            (column := table.column_at(i)).texts
        ) < len(table):
            if (copies := table.cells.duplicated().to_numpy() & ~column.missing).any():
                rows = listed(table.cells.index[copies].tolist())
                table.record.warn(
                    f"rows {rows} repeat earlier rows, {name} included, and count again. Remove any copies."
                )
            return


def check_hazards(stays: Stays, model: Model, timed: set[str], section: Section) -> None:
    """Stays tell of a rate only if it is the same for each patient, however many others there are."""
    for name in stays.transitions:
        hazard = sp.factor_terms(model.rates[name]) / sp.Symbol(stays.state)
        if names_in(hazard) & model.states.keys():
            cause = f"the rate of {name!r} is not {stays.state} times something free of the states."
            section.complain("transitions", cause, "List its outcome under 'censored', or fit it with a series.")
        elif not stays.calendar and names_in(hazard) & timed:
            cause = f"the rate of {name!r} changes with time, but durations do not say when each stay was."
            section.complain("duration", cause, "Add 'enter', the column of admission dates.")
