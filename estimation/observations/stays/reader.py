"""Reading a study's [stays]: one row for each stay."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.number_text import figure
from estimation.observations.kinds import ObservationReader, ReadingContext
from estimation.observations.mistyped_times import (
    TRUST,
    MistypedTime,
    far_from_the_rest,
    lone_last_times,
    outsized_lengths,
)
from estimation.observations.multistate.chain import PersonChain
from estimation.observations.multistate.covariates import COVARIATE_KEYS, Covariates, left_out_warning
from estimation.observations.multistate.intervals import Intervals, given_the_past
from estimation.observations.multistate.report_times import read_report_times
from estimation.observations.records import rows_text
from estimation.observations.stays.endings import Endings
from estimation.observations.stays.file_checks import end_for_closed_stays, split_stay_warnings, warn_of_copies
from estimation.observations.stays.stay_intervals import least_length, stay_intervals
from estimation.observations.stays.stay_times import read_stay_times
from estimation.observations.stays.stays import CENSORED, Stays
from estimation.observations.stays.strata import UNKNOWN, cross, read_strata, without_rare_labels
from estimation.reading.times import Clock, is_dated
from estimation.sources.clock_times import Instants, read_instants
from estimation.sources.extracts import Extract, labels_of
from estimation.sources.files import SOURCE_KEYS, Files, named_column
from estimation.sources.moments import read_moments
from simulators.errors import InputError, listed
from simulators.language.expressions import TIME
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section

_DAYS_PER_LENGTH = {"hour": 1 / 24, **DAYS_PER_UNIT}


class StaysReader(ObservationReader):
    kind = Stays.kind
    column_keys = ("enter", "leave", "duration", "outcome")
    position = 2

    def __init__(self, name: str, section: Section, model: Model, files: Files) -> None:
        super().__init__(name, section, model, files)
        noted = len(section.problems)
        keys = ("state", "enter", "leave", "duration", "duration_unit", "outcome", "transitions", "censored")
        optional = ("observed_from", "followed_until", "trust_times", "by", "bands")
        section.allow((*SOURCE_KEYS, *keys, *optional, *COVARIATE_KEYS, "report_at"))
        dimensions = [name for name in section.table("strata").data if name in model.strata.dimensions]
        self.endings = Endings(section, model, dimensions)
        table = files.rows(section, self.column_keys)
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
            warn_of_copies(table)
            self.covariates = Covariates(section, table, model, people=np.arange(len(table)))
        self.report_times = read_report_times(section)
        self.trusted = bool(section.flag("trust_times"))
        self.times: dict[str, Instants] = {}  # by the keys that name their columns
        self.followed_until: str | float | None = None  # set where other regions' rows decided it
        self.outcomes = np.empty(0, dtype=int)  # and so it stays after a mistake
        with section.problems.collecting():
            if self.outcome:
                self.outcomes = self.endings.outcomes(self.outcome)
        self.sound = False  # a mistake that another source of the same file has shown adds no new problem
        with section.problems.collecting():
            self._read_times()
            has_columns = bool(self.outcome and (self.duration or (self.enter and self.leave)))
            self.sound = len(section.problems) == noted and has_columns and len(self.outcomes) > 0

    @property
    def dated(self) -> bool:
        return "enter" in self.times and is_dated(self.times["enter"].values)

    @property
    def timed(self) -> bool:
        """Whether most stays begin at a known time of day."""
        return self.dated and bool(self.times["enter"].timed.mean() >= 0.5)

    def first_date(self) -> np.datetime64 | None:
        return self.times["enter"].days.min() if self.sound and self.dated else None

    def finish(self, context: ReadingContext) -> tuple[Stays, Extract] | None:
        if not self.sound or context.clock is None:
            return None
        self.model = context.parameters.model
        warnings: list[str] = []
        chain = self.endings.chain(self.model, warnings)
        if context.model_is_sound:
            self.endings.check_hazards(chain, {TIME.name, *context.parameters.estimated_curves}, "enter" in self.times)
        stays = self._stays(context.clock, chain, warnings)
        stays.warnings += split_stay_warnings(stays)
        return stays, self._extract()

    def _stays(self, clock: Clock, chain: PersonChain, warnings: list[str]) -> Stays:
        assert self.outcome is not None
        calendar = "enter" in self.times
        admitted = self.times["enter"].in_model_time(clock) if calendar else np.zeros(len(self.outcomes))
        if self.duration:
            leave = admitted + self.lengths * _DAYS_PER_LENGTH[self.unit] / clock.days_per_unit
        else:
            leave = self.times["leave"].in_model_time(clock)
        enter = np.fmax(admitted, self._late_entries(clock, admitted))
        if self.observed_from:
            self.observed_from.refuse(
                enter > leave, "observation starts at {}, after the stay has ended.", "Correct it."
            )
        start, end = (clock.start, clock.end) if calendar else (0.0, math.inf)
        if followed_until := read_moments(self.section, "followed_until", clock, day_share=1.0):
            end = min(end, followed_until[0])
        if end == math.inf:
            end = self._end_of_file(enter, leave, clock, warnings)
        warnings += self._outsized_stays(admitted, enter, leave, start, end, clock)
        if calendar and (safe := end_for_closed_stays(admitted, leave, self.outcomes, start, end)):
            when = clock.day_ending(safe.time) if self.dated else f"t = {safe.time:.4g}"
            warnings.append(f"Stays {self.name!r}: {safe.warning(when)}")
        warnings += self._early_strays(admitted, start)
        leave = np.where(np.isnan(leave), math.inf, leave)
        kept = ((leave > start) | (enter >= start)) & (enter <= end)
        if not kept.any():
            raise InputError.at(self.section.place(), "no stay lies in the study's span.", "Check 'start' and 'end'.")
        self.outcome.record.drop("outside the study's span", self.outcome.rows[~kept])
        self.covariates.date_births(admitted, np.arange(len(kept)))
        lacking = kept & self.covariates.lacking()
        warnings += self._left_out(lacking, kept)
        unfitted = np.maximum(enter[lacking], start), np.where(leave[lacking] > end, math.inf, leave[lacking])
        kept &= ~lacking
        admitted, enter, leave = admitted[kept], enter[kept], leave[kept]
        outcomes = np.where(leave > end, CENSORED, self.outcomes[kept])
        rounding = 1 / clock.days_per_unit if self.dated and not (self.duration or self.timed) else 0.0
        times = admitted, np.maximum(enter, start), np.minimum(leave, end)
        intervals, effects = self.covariates.attach(self._intervals(chain, times, outcomes, kept, rounding), chain)
        self._refuse_absent_endings(intervals, chain)
        group_of, groups = cross(self.strata, kept)
        return Stays(
            name=self.name,
            description=self.section.text("description") or "",
            file=self.outcome.file,
            model=self.model,
            state=self.endings.label,
            state_names=tuple(self.endings.states),
            endings=tuple(" or ".join(way) for way in self.endings.ways),
            ending_moves=self.endings.made(chain)[:CENSORED],
            transitions=chain.transitions,
            chain=chain,
            intervals=replace(intervals, rows=np.cumsum(kept)[intervals.rows] - 1),
            effects=effects,
            admitted=admitted,
            enter=times[1],
            leave=times[2],
            outcomes=outcomes,
            rows=self.outcome.rows[kept],
            group_of=group_of,
            groups=groups,
            calendar=calendar,
            rounding=rounding,
            start=start,
            end=end,
            present_at_start=enter < start,
            present_at_end=leave > end,
            rows_read=len(kept),
            report_times=self.report_times,
            unfitted=unfitted,
            warnings=warnings,
        )

    def _left_out(self, lacking: NDArray, in_span: NDArray) -> list[str]:
        assert self.outcome is not None
        if not lacking.any():
            return []
        columns = self.covariates.columns_text(lacking)
        if np.array_equal(lacking, in_span):
            raise InputError.at(self.section.place(), f"every stay lacks a value of {columns}.", "Fill them in.")
        self.outcome.record.drop("no covariate", self.outcome.rows[lacking])
        return [left_out_warning(f"Stays {self.name!r}", int(lacking.sum()), "stay", columns)]

    def _intervals(
        self, chain: PersonChain, times: tuple[NDArray, ...], outcomes: NDArray, kept: NDArray, rounding: float
    ) -> Intervals:
        assert self.outcome is not None
        admitted, enter, leave = times
        at_once = (leave == admitted) & (outcomes != CENSORED)
        if len(chain.states) > 1 and at_once.any():
            length = least_length(leave - admitted, rounding)
            leave = leave + length * at_once
            taken = f"{figure(length)} {self.model.time_unit}s"
            self.outcome.record.note(f"Stays of no length ({at_once.sum():,}) are taken to end within {taken}.")
        made = self.endings.made(chain)[outcomes]
        intervals = stay_intervals(chain, admitted, enter, leave, made, np.flatnonzero(kept))
        forbidden = np.isin(np.arange(len(kept)), intervals.rows[~given_the_past(intervals, chain).after.any(axis=1)])
        self.outcome.refuse(
            self.outcome.first_of_each(forbidden),
            f"a stay that begins in {chain.states[0]} cannot end as {{}}.",
            "List first the state in which stays begin, or add the missing transition to the model.",
        )
        return intervals

    def _refuse_absent_endings(self, intervals: Intervals, chain: PersonChain) -> None:
        """A transition may leave from some levels of a state alone."""
        assert self.outcome is not None
        exists = np.array([[part is not None for part in move.parts] for move in chain.moves]).T[intervals.strata]
        absent = intervals.made.any(axis=1) & ~(intervals.made & exists).any(axis=1)
        self.outcome.refuse(
            np.isin(np.arange(len(self.outcome)), intervals.rows[absent]),
            "the model has no transition for {} in this row's stratum.",
            "Correct the row, or let the transition leave from every level.",
        )

    def _extract(self) -> Extract:
        """Return the columns that were used. A number that was cut into bands is kept as its band alone."""
        assert self.outcome is not None
        extract = Extract(row_holds="stay", personal=True)
        cells: dict[str, Instants | NDArray] = dict(self.times)
        if self.duration:
            cells["duration"] = self.lengths
            if self.observed_from:
                cells["observed_from"] = self.observed_from.numbers(kind="time")
        cells["outcome"] = labels_of(self.outcome, self.endings.known_outcomes)
        for key, column in cells.items():
            extract.keys[key] = extract.add(getattr(self, key).name, column)
        self.covariates.add_to(extract)
        for name, labels in self.strata.items():
            if not extract.has(name):
                is_banded = name in self.section.table("bands")
                texts = np.asarray(labels if is_banded else without_rare_labels(labels), dtype=object)
                extract.add(name, np.where(texts == UNKNOWN, "", texts))
        if "enter" in self.times and not self.dated:
            extract.keys["date_format"] = "number"
        if self.followed_until is not None:
            extract.keys["followed_until"] = self.followed_until
        return extract

    def _end_of_file(self, enter: NDArray, leave: NDArray, clock: Clock, warnings: list[str]) -> float:
        """Return the time up to which open stays are followed. A region's go on until the whole file ends."""
        assert self.outcome is not None
        last_times = pd.Series(np.fmax(enter, leave), self.outcome.rows)
        region_last = float(last_times.max())
        if (everywhere := self._last_times_everywhere(clock)) is not None:
            last_times = pd.concat([last_times, everywhere.drop(last_times.index, errors="ignore")])
        end = float(last_times.max())
        if self.dated and not self.timed:
            end += 0.5 / clock.days_per_unit
        if last_times.max() > region_last:
            self.followed_until = end
            if self.dated and clock.time(day := clock.day_ending(end), day_share=1.0) == end:
                self.followed_until = str(day)
        is_open = np.isnan(leave)
        if not is_open.any():
            return end
        events, closed_time = int(np.sum(self.outcomes != CENSORED)), float(np.nansum(leave - enter))
        days_per_unit = clock.days_per_unit if self.dated else None
        lone = lone_last_times(last_times.to_numpy(), enter[is_open], events, closed_time, days_per_unit)
        if lone is not None and not self.trusted:
            others_end = np.delete(last_times.to_numpy(), lone.indices).max()
            rows = rows_text(last_times.index[lone.indices])
            cause = (
                f"the file runs to {self._label(last_times.max(), clock)}, but its other rows end by "
                f"{self._label(others_end, clock)}. Following every open stay ({is_open.sum():,}) through that "
                f"silence would make {lone.share:.0%} of the time at risk."
            )
            remedy = "Correct the time; or if it is right, give the last day that the file covers as 'followed_until'."
            if lone.typos:
                raise InputError(MistypedTime(f"{self.outcome.file}, {rows}", cause, remedy))
            warnings.append(f"Stays {self.name!r}: in {rows}, {cause} {remedy}")
        warnings.append(
            f"Stays {self.name!r}: open stays ({is_open.sum()}) are followed to the file's last time. "
            "Set 'end' if the file was made later than that."
        )
        return end

    def _label(self, time: float, clock: Clock) -> str:
        return str(clock.moment(time).astype("datetime64[D]")) if self.dated else f"t = {time:g}"

    def _last_times_everywhere(self, clock: Clock) -> pd.Series | None:
        """Return the latest time in each row of every region."""
        columns = [column.everywhere() for column in (self.enter, self.leave) if column and column.everywhere]
        if not columns:
            return None
        latest = np.full(len(columns[0]), np.nan)
        try:
            readable = read_instants(columns)
        except InputError:  # another region's slip is its own
            readable = []
            for column in columns:
                with suppress(InputError):
                    readable += read_instants([column])
        for instants in readable:
            if is_dated(instants.values) == self.dated:
                latest = np.fmax(latest, instants.in_model_time(clock))
        return pd.Series(latest, columns[0].rows).dropna()

    def _late_entries(self, clock: Clock, admitted: NDArray) -> NDArray:
        """``observed_from`` is written like the stay's end: as a length beside a duration, and otherwise as a time."""
        if self.observed_from is None or self.observed_from.missing.all():
            return admitted
        if self.duration:
            return (
                admitted + self.observed_from.numbers(kind="time") * _DAYS_PER_LENGTH[self.unit] / clock.days_per_unit
            )
        late, left = self.times["observed_from"], self.times["leave"]
        times = late.in_model_time(clock)
        if self.dated and is_dated(left.values):  # on the last day, midday may be after the time of leaving
            times = np.where(late.days == left.days, np.minimum(times, left.in_model_time(clock)), times)
        return times

    def _outsized_stays(
        self, admitted: NDArray, enter: NDArray, leave: NDArray, start: float, end: float, clock: Clock
    ) -> list[str]:
        """One slip in a year, or one placeholder such as 9999-12-31, can outweigh every real stay."""
        assert self.outcome is not None
        if self.trusted:
            return []
        until = np.where(np.isnan(leave), end, leave)
        at_risk = np.maximum(np.minimum(until, end) - np.maximum(enter, start), 0.0)
        lengths = np.maximum(until - admitted, 0.0)
        days_per_unit = clock.days_per_unit if self.dated and not self.duration else None
        suspects = outsized_lengths(lengths, at_risk, days_per_unit)
        if suspects is None:
            return []
        rows, longest_other = self.outcome.rows[suspects.indices], np.delete(lengths, suspects.indices).max()
        effect = f"{suspects.share:.0%} of the time at risk comes from very long stays"
        extent = (
            f"up to {figure(lengths.max())} {self.model.time_unit}s, where no other is over {figure(longest_other)}"
        )
        remedy = f"Check the times, and leave the end of an open stay empty. {TRUST}"
        ends = self.leave.cells.iloc[suspects.indices].unique() if self.leave else []
        if len(rows) > 1 and len(ends) == 1 and ends[0] and np.all(self.outcomes[suspects.indices] == CENSORED):
            remedy = f'If {ends[0]} stands for a stay that is still open, add missing = ["{ends[0]}"]. {TRUST}'
        if suspects.typos:
            cause = f"a year seems to be mistyped here. {effect}, of {extent}."
            raise InputError(MistypedTime(f"{self.outcome.file}, {rows_text(rows)}", cause, remedy))
        return [f"Stays {self.name!r}: {effect}, in rows {listed(rows)}. They last {extent}. {remedy}"]

    def _early_strays(self, admitted: NDArray, start: float) -> list[str]:
        assert self.outcome is not None
        if self.trusted or not self.dated:
            return []
        early = far_from_the_rest(admitted)
        if not len(early) or admitted.min() < start:
            return []
        return [
            f"Stays {self.name!r}: the study begins with {rows_text(self.outcome.rows[early])}, long before every "
            f"other stay. Check the dates there, or set 'start'. {TRUST}"
        ]

    def _read_times(self) -> None:
        if self.duration:
            self.lengths = self.duration.numbers(kind="time")
            self.duration.refuse(~(self.lengths >= 0), "{} is not a length of stay.", "Give a number, zero or more.")
        if self.enter is None:
            return
        if self.duration:
            self.times = read_stay_times(self.enter)
        elif self.leave:
            self.times = read_stay_times(self.enter, self.leave, self.observed_from)
            if len(self.outcomes):
                unfinished, ended = pd.isna(self.times["leave"].values), self.outcomes != CENSORED
                self.leave.refuse(unfinished & ended, "the stay has an outcome but no end.", "Fill it in.")
