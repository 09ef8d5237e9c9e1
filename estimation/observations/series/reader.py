"""Reading a study's [series]: levels, counts per period, running totals and line lists."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.kinds import ObservationReader, ReadingContext
from estimation.observations.noise import NOISE_KEYS, NoiseFamily, named_family, read_noise
from estimation.observations.noise.beta_binomial import BetaBinomial
from estimation.observations.series.artefacts import artefacts, incomplete_periods
from estimation.observations.series.by_stratum import all_groups_table
from estimation.observations.series.catch_up import join_silences, read_catch_up
from estimation.observations.series.corrections import LEFT_OUT, increments
from estimation.observations.series.delays import read_delay
from estimation.observations.series.denominators import Denominators, check_share, filled
from estimation.observations.series.doubts import doubts_of_a_census, doubts_of_reading
from estimation.observations.series.line_lists import MOST_DAYS, count_line_list
from estimation.observations.series.lower_bounds import periods_after, unreported_at, with_lower_bounds
from estimation.observations.series.measures import inflows, read_measures
from estimation.observations.series.mixed_periods import doubts_about_weeks, with_period_mix
from estimation.observations.series.parts import NoValues, read_part
from estimation.observations.series.period_noise import with_noise_by_period
from estimation.observations.series.rolling_sums import (
    last_rows_of_windows,
    read_window,
    rolling_warning,
    rolling_window,
    says_average,
    window_name,
)
from estimation.observations.series.series import Series
from estimation.observations.series.series_data import Correction
from estimation.observations.series.shares import check_whole_counts
from estimation.observations.series.thinning import with_history
from estimation.observations.series.weekdays import first_weekday
from estimation.observations.series.zeros import doubts_about_gaps
from estimation.reading.periods import UNEVEN, Periods, earlier_starts
from estimation.reading.time_columns import Entries
from estimation.reading.times import Clock, is_dated
from estimation.sources.extracts import Extract, timeline_extract
from estimation.sources.files import SOURCE_KEYS, Files, selection_text
from estimation.sources.histories import ReportedRows, series_rows
from estimation.sources.history_extracts import history_extract
from estimation.sources.moments import read_moments
from estimation.sources.part_rows import PART
from estimation.sources.report_dates import HISTORY_KEYS
from estimation.sources.timelines import COLUMN_KEYS, ROW_KEYS, Timeline
from estimation.sources.value_cells import VALUE_KEYS, code_remedy
from simulators.errors import InputError, listed
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.reading.tables import Table

_OWN_KEYS = (
    "measures", "cumulative", "rolling", "weekday", "delay", "leave_out", "incomplete", "out_of", "noise_by_period",
    "catch_up", "strata", "levels", "separate", PART,
)  # fmt: skip
SERIES_KEYS = (*SOURCE_KEYS, *ROW_KEYS, *HISTORY_KEYS, *_OWN_KEYS, *NOISE_KEYS)
_ROUNDING = 1e-9
_WIDEST_RANGE = 5000


class SeriesReader(ObservationReader):
    kind = Series.kind
    column_keys = COLUMN_KEYS
    position = 1
    observes_path = True
    no_values: NoValues | None = None  # why a group was left out

    def __init__(self, name: str, section: Section, model: Model, files: Files) -> None:
        super().__init__(name, section, model, files)
        noted = len(section.problems)
        section.allow(SERIES_KEYS)
        section.require("measures", '"I"')
        self.cumulative, self.delay = bool(section.flag("cumulative")), read_delay(section)
        self.part = read_part(section, model.strata.dimensions)
        self.measures = read_measures(section, model, self.cumulative, self.part)
        self.counts_events = self.measures is not None and bool(model.transitions_in(self.measures))
        if self.delay and self.measures and not self.counts_events:
            section.complain("delay", "a delay applies to events, but this is a level.", "Measure a transition.")
        self.rolling, self.incomplete = read_window(section), section.count("incomplete", 0) or 0
        if self.rolling and self.measures and not self.counts_events:
            section.complain("rolling", "a rolling sum adds up events, but this is a level.", "Measure a transition.")
        self.catches_up = read_catch_up(section, is_level=self.measures is not None and not self.counts_events)
        self.source, self.timeline = series_rows(section, files), None
        self.family = named_family(section)
        kind = "any" if (self.family and not self.family.is_discrete) or "sd" in section else "count"
        if self.source.has_timeline:
            with section.problems.collecting():
                self.timeline = self.source.timeline(kind, self.counts_events and not self.cumulative)
        read = self.source.entries is not None and (self.timeline is not None or not self.source.has_timeline)
        self.denominators: Denominators | None = None
        if "out_of" in section and read and self.measures is not None:
            check_share(section, self.measures, model)
            with section.problems.collecting():
                self.denominators = Denominators.read(self.source, self.timeline)
        self.sound = len(section.problems) == noted and read and self.measures is not None

    @classmethod
    def tables(cls, section: Section, files: Files) -> Iterator[Table]:
        if (table := all_groups_table(section, files)) is not None:
            yield table

    def first_date(self) -> np.datetime64 | None:
        if not (self.sound and self.source.entries and is_dated(self.source.entries.times.values)):
            return None
        if self.timeline:
            return self.timeline.periods.starts[0]
        return self.source.entries.times.values.min()

    def names_used(self) -> set[str]:
        return set() if self.measures is None else set(self.measures.names)

    def finish(self, context: ReadingContext) -> tuple[Series, Extract] | None:
        if not self.sound or context.clock is None:
            return None
        warnings: list[str] = []
        if self.incomplete and self._knows_delays:
            warnings.append("'incomplete' is not used, as the history of reports shows what is incomplete. Remove it.")
            self.incomplete = 0
        # A history has been cut off by the dates of its reports, and may hold a period that is still running.
        clock = context.clock if self.source.reports is None else context.whole_clock or context.clock
        if self.source.is_line_list:
            self._check_line_list()
        line = self.timeline or count_line_list(self.source, clock, warnings)
        # A filter's states carry their errors from row to row, so its noise need not.
        study_varies = bool(context.parameters.estimated_curves) and not context.is_filtered
        try:
            series = self._series(self.source.in_model_time(line), clock, study_varies, warnings)
        except InputError as error:
            if self.part is None or not isinstance(error.problems[0], NoValues):
                raise
            self.no_values = error.problems[0]
            return None
        if series.noise.needs_whole_counts and context.model_is_sound:
            check_whole_counts(self.section, series.noise, series.measures, context)
        if isinstance(self.source, ReportedRows) and self.denominators is None:
            return series, history_extract(self.source)
        out_of = None if self.denominators is None else (self.denominators.column.name, self.denominators.totals)
        extract = timeline_extract(self.source, line, out_of)
        if self.incomplete:  # a line list's counts stop at the study's end, so may have fewer of its last periods
            later = periods_after(self.source, self.source.in_model_time(line), context.clock)
            extract.keys["incomplete"] = int(self.incomplete - np.clip(later[-1], 0, self.incomplete))
        return series, extract

    def _series(self, line: Timeline, clock: Clock, study_varies: bool, warnings: list[str]) -> Series:
        assert self.measures is not None
        times, record = self._entries.times.values, self._entries.time.record
        dated = is_dated(times)
        starts, ends = line.periods.starts, line.periods.ends
        if dated:
            starts, ends = clock.time(starts), clock.time(ends)
        reached, in_time = self._within_span(starts, ends, clock, dated)
        kept = reached & in_time
        # No sight of later rows.
        lower, upper = np.where(in_time, line.lower, np.nan), np.where(in_time, line.upper, np.nan)
        as_written = np.where(upper > lower, np.nan, lower)
        falls: list[tuple[int, float, str]] = []
        period, whole_windows = line.periods.name, np.ones(len(ends), dtype=bool)
        if self.rolling:
            starts, whole_windows = self._windows(line, clock, dated, ~np.isnan(lower))
            period = window_name(period, self.rolling)
        period_starts = starts
        gains = increments(as_written) if self.cumulative else None
        if gains is not None:
            lower, upper, starts, falls = gains.counts, gains.counts.copy(), starts[gains.first], gains.falls
        withheld = np.zeros(len(ends), dtype=bool)
        if self.incomplete and clock.strict:
            withheld = unreported_at(ends, clock.end, self.incomplete) & ~np.isnan(lower)
        joined = None
        if self.catches_up:
            joined = join_silences(starts, ends, lower, upper, falls, withheld, clock.days_per_unit)
            starts, lower, upper, falls = joined.starts, joined.lower, joined.upper, joined.falls
        for time in read_moments(self.section, "leave_out", clock, 1.0, self.source.numbering):
            covering = (starts < time - _ROUNDING) & (time <= ends + _ROUNDING)
            lower[covering] = upper[covering] = np.nan
            starts = np.where(covering, period_starts, starts)
        if self.timeline:
            overlapping = kept & ~whole_windows
            record.drop("outside the study's span", self._rows_in(~kept, line.periods))
            record.drop("overlaps the rolling sums that are kept", self._rows_in(overlapping, line.periods))
        kept &= whole_windows
        early = kept & (starts < -_ROUNDING)
        if self.counts_events and early.any():
            if self.rolling:
                record.drop("its rolling sum begins before t = 0", self._rows_in(early, line.periods))
            elif not np.isnan(lower[early]).all():
                warnings.append("the first count is left out, as its period begins before t = 0.")
            if joined is not None:  # its days within the span stay, as missing ones
                lower[early] = upper[early] = np.nan
                starts = np.where(early, period_starts, starts)
                early &= starts < -_ROUNDING
            kept &= ~early
        if np.isnan(lower[kept]).all():
            cause = f"no value lies in the study's span; the file runs from {times.min()} to {times.max()}."
            raise InputError(NoValues(self.section.place(), cause, "Check 'start', 'end', 'where' and 'value'."))
        is_late = periods_after(self.source, line, clock) < self.incomplete
        withheld &= ~np.isnan(lower)
        lower[withheld] = upper[withheld] = 0.0
        is_late |= withheld
        falls += self._below_zero(lower, upper, kept)
        noise = read_noise(self.section, lower[kept & ~withheld], study_varies and not self.counts_events)
        if self.denominators is not None:
            sizes = self.denominators.of_periods(lower, kept, gains, self.counts_events)
            lower[np.isnan(sizes)] = upper[np.isnan(sizes)] = np.nan
            assert isinstance(noise, BetaBinomial)
            noise = replace(noise, denominators=filled(sizes))
        self._check_cells(noise, line, lower, upper, kept & ~(is_late & (lower == 0)))
        corrections = [
            Correction(ends[i], clock.label(ends[i]), int(line.rows[i]), size, how) for i, size, how in falls if kept[i]
        ]
        series = Series(
            name=self.name,
            description=self.section.text("description") or "",
            measures=self.measures,
            counts_events=self.counts_events,
            noise=noise,
            period=period,
            starts=np.maximum(starts, 0.0),
            times=ends,
            values=lower,
            file=record.file,
            rows=line.rows,
            warnings=(),
            upper=upper,
            cumulative=self.cumulative,
            corrections=tuple(corrections),
            weekday=first_weekday(self.source, clock, dated, period, line.periods),
            delay=self.delay,
            column=self._column_name,
            selection=selection_text(self.section),
            rolling=self.rolling,
            catch_up=None if joined is None else joined.catch_up(ends, kept, clock.days_per_unit),
            numbering=self.source.numbering,
            part=self.part,
            denominator_column=None if self.denominators is None else self.denominators.column.name,
        ).take(kept)
        if self.incomplete:
            series = with_lower_bounds(series, self.incomplete, is_late[kept], self.section)
        elif self.source.reports is not None:
            series = with_history(series, self.source.reports, ends, warnings)
            if np.isnan(series.values).all():
                cause = "the history leaves their final counts too uncertain, so no rows are left to fit."
                raise InputError.at(self.section.place(), cause, "Give a later `as_of`, or a shorter 'max_delay'.")
        if self._entries.times.ends is not None or self.cumulative:
            series = with_period_mix(series, clock, dated)
        if self.section.flag("noise_by_period"):
            series = with_noise_by_period(series, self.section)
        if series.out_of is not None and series.relative_lengths is not None:
            cause = "the rows differ in period, so a share of a period's events would differ with its length."
            raise InputError.at(self.section.place("measures"), cause, 'Measure a share of a state, as in "k * I / N".')
        doubts, short_periods = self._warnings(series, line, clock, kept, as_written[reached & in_time])
        named = tuple(f"Series {self.name!r}: {text}" for text in (*warnings, *doubts))
        return replace(series, warnings=named, short_periods=short_periods)

    def _within_span(self, starts: NDArray, ends: NDArray, clock: Clock, dated: bool) -> tuple[NDArray, NDArray]:
        """Mark the periods that reach the study's start, and those that are in time for its end."""
        reached = ends > clock.start + _ROUNDING if dated else ends >= clock.start - _ROUNDING
        due = ends
        if dated and not (self.source.dated_last or clock.strict):
            # A period dated by its first day is kept if that day is in the span, even where it runs past the end.
            due = starts + 1 / clock.days_per_unit
        return reached, due <= clock.end + _ROUNDING

    def _warnings(
        self, series: Series, line: Timeline, clock: Clock, kept: NDArray, as_written: NDArray
    ) -> tuple[list[str], int]:
        """Return them, and how many last periods look short. ``kept`` marks the series' part of the ``line``."""
        dated = is_dated(self._entries.times.values)
        warnings = doubts_of_reading(series, clock, dated)
        if dated and not self.counts_events:
            warnings += doubts_of_a_census(self.source, line.periods)
        gap_doubts = [] if self.cumulative else list(doubts_about_gaps(line, kept, self.section.data))
        is_read_as_daily = self.timeline and dated and series.period == "day" and "period" not in self.section
        is_read_as_daily = is_read_as_daily and not self.catches_up
        if is_read_as_daily and self.counts_events and (weekly_doubts := doubts_about_weeks(series, clock)):
            return warnings + gap_doubts + weekly_doubts, 0  # the other signs would mislead until this is settled
        if rolling_doubts := self._rolling_doubts(as_written, self.source.numbering.calendar_name(line.periods.name)):
            warnings += rolling_doubts  # the other signs would mislead until this is settled
        else:
            is_sink = inflows(series.measures, self.model) is not None
            is_declared = "cumulative" in self.section.data or bool(self.rolling)
            warnings += artefacts(series, clock, dated, is_sink, is_declared)
        warnings += gap_doubts
        if self._sees_the_last_reports(line, clock, dated, kept) and self.section.data.get("incomplete") != 0:
            ends = clock.time(line.periods.ends) if dated else line.periods.ends
            later = periods_after(self.source, line, clock)[np.searchsorted(ends, series.times)]
            if short := incomplete_periods(series, clock, dated, later):
                return [*warnings, short.warning], short.count_in_file
        return warnings, 0

    @property
    def _knows_delays(self) -> bool:
        reports = self.source.reports
        return reports is not None and self.denominators is None and reports.estimate is not None

    @property
    def _entries(self) -> Entries:
        assert self.source.entries is not None
        return self.source.entries

    @property
    def _column_name(self) -> str | None:
        column = self._entries.value
        return None if column is None or column.headers is not None else column.name

    def _windows(self, line: Timeline, clock: Clock, dated: bool, usable: NDArray) -> tuple[NDArray, NDArray]:
        """Return the time at which each row's rolling sum begins, and mark the rows whose sums are kept."""
        assert self.rolling is not None
        periods = line.periods
        if periods.name == UNEVEN or self.rolling > MOST_DAYS:
            cause = f"the rows do not fall into windows of {self.rolling:,} equal periods."
            raise InputError.at(self.section.place("rolling"), cause, "Check the times and 'rolling'.")
        if dated:
            starts = clock.time(earlier_starts(periods.name, periods.starts, self.rolling - 1))
        else:
            starts = periods.starts - (self.rolling - 1) * np.median(periods.ends - periods.starts)
        return starts, last_rows_of_windows(usable, self.rolling)

    def _rolling_doubts(self, as_written: NDArray, period: str) -> list[str]:
        name = self._column_name or ""
        assert self.measures is not None
        if self.rolling and says_average(name) and "/" not in self.measures.text:
            return [f"by its name, {name!r} is an average and not a sum. If so, divide 'measures' by {self.rolling}."]
        if "rolling" in self.section or not (self.timeline and self.counts_events):
            return []
        if (window := rolling_window(as_written, period, name)) is None:
            return []
        return [rolling_warning(name, window, period, self.cumulative)]

    def _sees_the_last_reports(self, line: Timeline, clock: Clock, dated: bool, kept: NDArray) -> bool:
        """Whether the study ends near the end of the file. Where many later rows follow, its last ones are complete."""
        if clock.strict or not kept.any() or self._knows_delays:
            return False
        ends = clock.time(line.periods.ends) if dated else line.periods.ends
        spacing = float(np.median(np.diff(ends))) if len(ends) > 1 else 1.0
        latest = self.source.numbering.model_time(self._entries.times.values.max())
        periods_after = ((clock.time(latest) if dated else latest) - ends[kept][-1]) / spacing
        return bool(
            periods_after < (7 if self.source.numbering.calendar_name(line.periods.name) in ("day", "1") else 2)
        )

    def _rows_in(self, chosen: NDArray, periods: Periods) -> NDArray:
        source = self._entries
        if source.time.headers is not None:
            return np.empty(0)  # a row of a wide table holds every time
        return source.time.rows[self._entries_in(chosen, periods)]

    def _entries_in(self, chosen: NDArray, periods: Periods) -> NDArray:
        source = self._entries
        return chosen[periods.of_row[np.unique(source.times.values, return_inverse=True)[1]]]

    def _below_zero(self, lower: NDArray, upper: NDArray, kept: NDArray) -> list[tuple[int, float, str]]:
        """A few negative counts are corrections, and are taken out here. Many are left, to be refused."""
        negative = np.flatnonzero(kept & (lower < 0))
        if (self.family and self.family.allows_negative) or len(negative) > np.sum(~np.isnan(lower[kept])) / 5:
            return []
        falls = [(int(i), float(lower[i]), LEFT_OUT) for i in negative]
        lower[negative] = upper[negative] = np.nan
        return falls

    def _check_cells(self, noise: NoiseFamily, line: Timeline, lower: NDArray, upper: NDArray, kept: NDArray) -> None:
        if self.source.entries is None or (column := self.source.entries.value) is None:
            return

        def refuse(wrong: NDArray, cause: str, remedy: str) -> None:
            if (wrong & kept).any():
                if self.cumulative or not line.rows[wrong & kept].all():
                    cause = cause.replace("{}", "the count that comes from {}")
                column.refuse(self._entries_in(wrong & kept, line.periods), cause, remedy)

        negative = lower[kept & (lower < 0)]
        if not noise.allows_negative and negative.size and np.ptp(negative) == 0:
            refuse(lower < 0, f"{{}} is below zero, which {noise} cannot give.", code_remedy(f"{negative[0]:.0f}"))
        noise.check_values(lower, np.where(upper > lower, upper, lower), refuse)
        refuse(upper - lower > _WIDEST_RANGE, f"{{}} leaves over {_WIDEST_RANGE:,} values open.", "Empty the cell.")

    def _check_line_list(self) -> None:
        """With no 'value', the file is a line list."""
        for key in ("rolling", *VALUE_KEYS):
            if self.section.data.get(key):
                cause = f"{key!r} describes a column of values, but with no 'value' the rows are counted as events."
                raise InputError.at(self.section.place(key), cause, 'Add value = "column", or remove this key.')
        if not self.counts_events or self.cumulative:
            cause = "with no 'value', rows are counted as events, but this is not a count of a transition per period."
            remedy = f'Add value = "column", or measure one of: {listed(self.model.transitions)}.'
            raise InputError.at(self.section.place("measures"), cause, remedy)
