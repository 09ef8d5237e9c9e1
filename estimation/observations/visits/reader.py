"""Reading a study's [visits]: one row for each time that a person's state was seen."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.number_text import figure
from estimation.observations.kinds import ObservationReader, ReadingContext
from estimation.observations.mistyped_times import TRUST, MistypedTime, outsized_lengths
from estimation.observations.multistate.chain import GONE, PersonChain, person_chain, written_names
from estimation.observations.multistate.covariates import COVARIATE_KEYS, Covariates, left_out_warning
from estimation.observations.multistate.intervals import CONTINUES, Intervals, given_the_past
from estimation.observations.multistate.report_times import read_report_times
from estimation.observations.records import rows_text
from estimation.observations.visits.ids import doubtful_ids, numbered_by_history
from estimation.observations.visits.pairs import Pairs, Showings
from estimation.observations.visits.visits import ALIVE, NO_STATE, Visits
from estimation.reading.times import DAY, Clock, is_dated
from estimation.sources.clock_times import Instants, read_instants
from estimation.sources.extracts import Extract, labels_of
from estimation.sources.files import SOURCE_KEYS, Files, named_column
from estimation.sources.moments import moment_of
from simulators.errors import InputError, listed, suggest
from simulators.language.expressions import TIME, names_in
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section
from simulators.reading.columns import Column


class VisitsReader(ObservationReader):
    kind = Visits.kind
    column_keys = ("time", "id", "state")
    position = 4
    dates_set_origin = False  # years of clinic visits should not move an epidemic's t = 0

    def __init__(self, name: str, section: Section, model: Model, files: Files) -> None:
        super().__init__(name, section, model, files)
        noted = len(section.problems)
        keys = ("id", "time", "time_unit", "state", "states", "exact", "trust_times")
        section.allow((*SOURCE_KEYS, *keys, *COVARIATE_KEYS, "report_at"))
        table, named = files.rows(section, self.column_keys), section.table("states")
        self.person = named_column(section, "id", table, example="patient")
        self.time = named_column(section, "time", table, example="years")
        self.state = named_column(section, "state", table, example="stage")
        self.unit = section.choice("time_unit", DAYS_PER_UNIT, "a time unit") or model.time_unit
        names = written_names(model, model.states)
        self.meanings = {key: _states_under(key, named, names) for key in named.data} or {
            name: (name,) for name in names
        }
        self.shown = sorted(set(self.meanings.values()), key=lambda states: [names.index(name) for name in states])
        self.exact = section.choices("exact", names, "a state")
        self.report_times = read_report_times(section)
        self.trusted = bool(section.flag("trust_times"))
        self.times = Instants(np.empty(0), np.empty(0, dtype=bool))
        with section.problems.collecting():
            if self.time:
                (self.times,) = read_instants([self.time], personal_clock=True)
                self.time.refuse(pd.isna(self.times.values), "the visit has no time.", "Fill it in, or remove the row.")
        with section.problems.collecting():
            if self.person:
                self.person.refuse(self.person.cells == "", "the visit has no id.", "Fill it in, or remove the row.")
        self.codes = np.empty(0, dtype=int)
        with section.problems.collecting():
            if self.state and all(self.shown):
                self.codes = self._read_states(self.state)
        if table is not None and self.person:
            self.people = pd.factorize(self.person.cells)[0]
            self.covariates = Covariates(section, table, model, self.people)
        self.sound = len(section.problems) == noted and all((self.person, self.time, self.state))
        # A mistake that another source of the same file has shown adds no new problem.
        self.sound &= len(self.times) > 0 and len(self.codes) > 0

    def first_date(self) -> np.datetime64 | None:
        return self.times.days.min() if self.sound and is_dated(self.times.values) else None

    def finish(self, context: ReadingContext) -> tuple[Visits, Extract] | None:
        if not (self.sound and context.model_is_sound):
            return None
        top, parameters = context.top, context.parameters
        self.model = parameters.model
        first_date, last_date = _date_of(top, "start"), _date_of(top, "end")
        chain = self._chain({*parameters.estimated_curves, *parameters.waiting("driver")})
        times = self._model_times()
        changes_with_time = TIME.name in names_in(*chain.hazards)
        if changes_with_time and context.clock is None:
            return None
        kept, end = self._span(first_date, last_date)
        offset = self._model_time_at_zero(context.clock, times) if changes_with_time and context.clock else 0.0
        visits = self._visits(chain, times + offset, kept, end + offset)
        has_numeric_span = ("start" in top or "end" in top) and first_date is None and last_date is None
        if has_numeric_span and not context.earlier:
            visits.warnings.append("Numeric times of visits are each person's own, so 'start' and 'end' cut none.")
        return visits, self._extract()

    def _chain(self, curves: set[str]) -> PersonChain:
        """Return the chain, with the moves that are open to those who were seen."""
        place, in_file = self.section.place(), [self.shown[code] for code in np.unique(self.codes) if code != NO_STATE]
        named = [name for names in (self.shown if "states" in self.section else in_file) for name in names]
        chain = person_chain(self.model, named, self.covariates.dimensions, place)
        chain = chain.with_moves(chain.active)
        reached = chain.reachable[chain.states_named(name for names in in_file for name in names)].any(axis=0)
        chain = chain.with_moves(reached[chain.sources]).with_hazards(self.model)
        for move in chain.moves:
            names = names_in(*move.hazards)
            if not move.is_alone or names & self.model.states.keys():
                cause = f"{move.transition!r} does not move one person at a rate that is free of the states."
                raise InputError.at(place, cause, f"Write it as a rate times {chain.states[move.source]}.")
            if names & curves:
                cause = f"the rate of {move.transition!r} follows a curve, and visits need constant rates, or steps."
                raise InputError.at(place, cause, 'Give it varies = "steps", or fit it without the visits.')
        return chain.by(self.covariates.dimensions, place)

    def _model_times(self) -> NDArray:
        """Return the times in the model's unit, with dates counted from the first. Also put the rows in order."""
        assert self.time is not None
        per_unit = DAYS_PER_UNIT[self.model.time_unit]
        exact = np.isin(self.codes, [code for code, names in enumerate(self.shown) if set(names) <= set(self.exact)])
        if is_dated(self.times.values):
            self.times = self.times.at_midday(self._days_without_order(self.people, exact))
            times = (self.times.values - self.times.values.min()) / DAY / per_unit
        else:
            times = self.times.values * (DAYS_PER_UNIT[self.unit] / per_unit)
        if differing := self.covariates.share_within_visits(times):
            self.time.record.warn(
                f"some people have rows at one time that differ in {listed(differing)}, and only one of the values "
                "holds until their next visit. Keep one row for each visit."
            )
        traits = [trait.values for trait in self.covariates.traits]
        self.people = numbered_by_history(self.people, [times, self.codes, *traits])
        self.order = np.lexsort((self.codes, exact, times, self.people))
        return times

    def _span(self, first_date: np.datetime64 | None, last_date: np.datetime64 | None) -> tuple[NDArray, float]:
        """Return the rows from the study's start on, and its end. Numeric times are each person's own, and not cut."""
        moments, kept, end = self.times.values, np.ones(len(self.times), dtype=bool), math.inf
        if is_dated(moments) and first_date is not None:
            kept = moments >= first_date
        if is_dated(moments) and last_date is not None:
            end = (last_date + DAY - moments.min()) / DAY / DAYS_PER_UNIT[self.model.time_unit]
        return kept, end

    def _model_time_at_zero(self, clock: Clock, times: NDArray) -> float:
        assert self.time is not None
        if not is_dated(self.times.values):
            self.time.record.note(f"A rate changes with time, and the column {self.time.name!r} is taken for t.")
            return 0.0
        if clock.origin is None:
            cause = "a rate changes with time, and these visits have dates, but t = 0 has none."
            raise InputError.at(self.section.place("time"), cause, "Give the study a date as its 'start'.")
        return float(self.times.in_model_time(clock)[0] - times[0])

    def _visits(self, chain: PersonChain, times: NDArray, kept: NDArray, end: float) -> Visits:
        assert self.person is not None and self.state is not None
        self.covariates.date_births(times, self.order)
        showings, title = Showings.of(self.shown, self.exact, chain), f"Visits {self.name!r}"
        informative, warnings = self._rows_with_news()
        warnings += [f"{title}: {doubt}" for doubt in doubtful_ids(self.person)]
        pairs = self._pairs(times, kept & informative, end, showings)
        people = len(np.unique(pairs.people))
        lacking = self.covariates.lacking()[pairs.before]
        used, goes_on = pairs.going_on(~lacking, showings)
        warnings += self._left_out(pairs.before[lacking], pairs.before[~used & ~lacking])
        if not used.any():
            cause = "every interval lacks a covariate in its first row, or has no known state before it."
            raise InputError.at(self.section.place(), cause, "Fill those in for each person's first visit.")
        pairs, goes_on = pairs.take(used), goes_on[used]
        self._refuse_forbidden(pairs, pairs.intervals(goes_on, showings, chain), chain)
        # Deaths up to the end count, so the time that survivors lived up to it must count too.
        beyond, alive = pairs.ends > end, showings.states[ALIVE]
        counts = ~beyond | ((showings.states[pairs.first] & alive).any(axis=1) & ~alive.all())
        if not counts.any():
            raise InputError.at(self.section.place(), "nobody was seen twice in the study's span.", "Check 'end'.")
        whole_gaps, goes_on = pairs.gaps[counts], goes_on[counts]
        second, ends = np.where(beyond, ALIVE, pairs.second), np.minimum(pairs.ends, end)
        pairs = replace(pairs, second=second, ends=ends, entered=pairs.entered & ~beyond).take(counts)
        warnings += self._outsized_gaps(pairs.before, pairs.after, whole_gaps, pairs.gaps)
        warnings += self._unseen_exits(chain, showings)
        self._note_first_stages(pairs.first[~goes_on], showings)
        intervals, effects = self.covariates.attach(pairs.intervals(goes_on, showings, chain), chain)
        return Visits(
            name=self.name,
            file=self.state.file,
            model=self.model,
            chain=chain,
            intervals=intervals,
            effects=effects,
            shown=tuple(self.shown),
            first=pairs.first,
            second=pairs.second,
            gaps=pairs.gaps,
            exact=pairs.entered,
            people=people,
            rows_read=len(kept),
            report_times=self.report_times,
            person_of_row=self.people,
            warnings=warnings,
        )

    def _rows_with_news(self) -> tuple[NDArray, list[str]]:
        """A row with no state is left out, unless it lies between two others and gives the covariates."""
        assert self.state is not None
        order, has_state = self.order, self.codes != NO_STATE
        by_person = pd.Series(has_state[order]).groupby(self.people[order])
        so_far, in_all = np.empty((2, len(order)), dtype=int)
        so_far[order], in_all[order] = by_person.cumsum(), by_person.transform("sum")
        is_last = ~has_state & (so_far > 0) & (so_far == in_all)
        kept = has_state.copy()
        if self.covariates.traits:
            kept |= (so_far > 0) & ~is_last & ~self.covariates.lacking()
        if kept.all():
            return kept, []
        self.state.record.drop("no state", self.state.rows[~kept])
        warning = f"Visits {self.name!r}: {np.sum(~kept):,} rows have no state, and are left out."
        if self.exact and is_last.any():
            warning += (
                f" {is_last.sum():,} of them end a person's follow-up. If those people were alive then, leaving the "
                f"rows out makes the rates too high: under 'states', give \"\" the list of states they could be in."
            )
        return kept, [warning]

    def _pairs(self, times: NDArray, kept: NDArray, end: float, showings: Showings) -> Pairs:
        """Pair each ``kept`` visit before the ``end`` with the same person's next."""
        assert self.state is not None
        seen_once = int(np.sum(np.bincount(self.people[kept]) == 1))
        if seen_once:
            who = "1 person was" if seen_once == 1 else f"{seen_once:,} people were"
            self.state.record.note(f"{who} seen only once, which says nothing of the rates.")
        pairs = Pairs.of(self.order[kept[self.order]], self.people, times, self.codes, showings)
        pairs = pairs.take(pairs.starts < end)
        if not np.any(pairs.gaps > 0):
            cause = "nobody was seen at two different times in the study's span."
            raise InputError.at(self.section.place(), cause, "Check 'id', 'time', 'start' and 'end'.")
        return pairs

    def _left_out(self, lacking: NDArray, unplaced: NDArray) -> list[str]:
        """Count the rows that open no interval: those ``lacking`` a covariate, and lists with nothing before them."""
        assert self.state is not None
        title, warnings = f"Visits {self.name!r}", []
        self.state.record.drop("no covariate", self.state.rows[np.sort(lacking)])
        self.state.record.drop("a first visit that shows several states", self.state.rows[np.sort(unplaced)])
        if len(lacking):
            left_out = left_out_warning(title, len(lacking), "interval", self.covariates.columns_text(lacking))
            warnings.append(f"{left_out} A value that does not change must be repeated in each of a person's rows.")
        if len(unplaced):
            warnings.append(
                f"{title}: a history must begin in a known state, so visits that show several with none before "
                f"them ({len(unplaced):,}) are left out."
            )
        return warnings

    def _note_first_stages(self, opening_codes: NDArray, showings: Showings) -> None:
        assert self.state is not None
        count = np.sum(showings.states[opening_codes].sum(axis=1) > 1)
        if count:
            self.state.record.note(
                f"Histories that begin in a state with stages ({count:,}) are taken to begin in its first stage."
            )

    def _extract(self) -> Extract:
        """Return the columns that were used, with a number in place of each id."""
        assert self.person is not None and self.time is not None and self.state is not None
        extract, order = Extract(row_holds="visit", personal=True), self.order
        labels = pd.Index([f"person_{number}" for number in range(1, self.people.max() + 2)])
        extract.keys["id"] = extract.add(self.person.name, pd.Categorical.from_codes(self.people[order], labels))
        extract.keys["time"] = extract.add(self.time.name, self.times[order])
        extract.keys["state"] = extract.add(self.state.name, labels_of(self.state, list(self.meanings))[order])
        self.covariates.add_to(extract, order)
        if not is_dated(self.times.values):
            extract.keys["date_format"] = "number"
        return extract

    def _days_without_order(self, people: NDArray, exact: NDArray) -> NDArray:
        """Choose each day on which one of a person's rows has no time, as when a death is known by its date alone."""
        if not self.times.timed.any():
            return self.times.timed
        untimed = ~self.times.timed | (exact & (self.times.values == self.times.days))
        return pd.Series(untimed).groupby([people, self.times.days]).transform("any").to_numpy()

    def _outsized_gaps(self, before: NDArray, after: NDArray, gaps: NDArray, counted: NDArray) -> list[str]:
        assert self.state is not None
        days_per_unit = DAYS_PER_UNIT[self.model.time_unit] if is_dated(self.times.values) else None
        suspects = None if self.trusted else outsized_lengths(gaps, counted, days_per_unit, either_side=True)
        if suspects is None:
            return []
        rows = rows_text(np.unique(self.state.rows[np.append(before[suspects.indices], after[suspects.indices])]))
        longest_other = np.delete(gaps, suspects.indices).max()
        cause = (
            f"{suspects.share:.0%} of the follow-up lies between visits up to {figure(gaps.max())} "
            f"{self.model.time_unit}s apart, where no others are over {figure(longest_other)}."
        )
        remedy = f"Check their times. {TRUST}"
        if suspects.typos:
            raise InputError(
                MistypedTime(f"{self.state.file}, {rows}", f"a year seems to be mistyped, as {cause}", remedy)
            )
        return [f"Visits {self.name!r}: in {rows}, {cause} {remedy}"]

    def _read_states(self, column: Column) -> NDArray:
        codes = column.meanings({text: self.shown.index(names) for text, names in self.meanings.items()}, NO_STATE)
        unknown = column.first_of_each((codes == NO_STATE) & ~column.missing)
        remedy = 'Add it under \'states\', with a list if it means one of several, as in alive = ["well", "ill"]. '
        column.refuse(unknown, "{} stands for no state.", lambda text: remedy + suggest(text, self.meanings))
        return codes.astype(int)

    def _refuse_forbidden(self, pairs: Pairs, intervals: Intervals, chain: PersonChain) -> None:
        assert self.state is not None
        rows, labels = self.state.rows, [*(" or ".join(names) for names in self.shown), "in no given state"]
        for i in np.flatnonzero(~given_the_past(intervals, chain).after.any(axis=1))[:5]:
            when, remedy = "at the same time", "Correct a time or a state."
            if pairs.ends[i] > pairs.starts[i]:
                when = "later, which the model forbids"
                remedy = "Correct a state, or add the missing transition to the model."
                if len(self.shown[pairs.first[i]]) > 1 and intervals.first_states[i] == CONTINUES:
                    when += " after their earlier visits"
            first, second = labels[pairs.first[i]], labels[pairs.second[i]]
            cause = f"this person is {first} in row {rows[pairs.before[i]]}, and {second} {when}."
            self.section.problems.add(self.state.place(rows[pairs.after[i]]), cause, remedy)

    def _unseen_exits(self, chain: PersonChain, showings: Showings) -> list[str]:
        recorded = showings.states[: len(self.shown)].any(axis=0)
        recorded[chain.sources] = True
        lost = [move.transition for move in chain.moves if move.target == GONE or not recorded[move.target]]
        if not lost:
            return []
        return [
            f"Visits {self.name!r} cannot record {listed(dict.fromkeys(lost))}, so everyone in the file seems to "
            "escape it, and rates may be biased. Let it lead to a state, and list that under 'states'."
        ]


def _states_under(key: str, named: Section, names: list[str]) -> tuple[str, ...]:
    """Return the states that a cell's text stands for, in the model's order; or none after a mistake."""
    states = named.choices(key, names, "a state")
    if named.data[key] == []:
        named.complain(key, "the list has no state.", 'Write ["well", "ill"], say.')
    return tuple(sorted(states, key=names.index)) if len(states) == len(set(named.texts(key))) else ()


def _date_of(top: Section, key: str) -> np.datetime64 | None:
    moment = moment_of(top.data.get(key))
    return moment if isinstance(moment, np.datetime64) else None
