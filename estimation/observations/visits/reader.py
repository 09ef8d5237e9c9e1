"""Reading a study's [visits]: one row for each time that a person's state was seen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.number_text import figure
from estimation.observations.kinds import ObservationReader, ReadingContext
from estimation.observations.mistyped_times import TRUST, MistypedTime, outsized_lengths
from estimation.observations.records import rows_text
from estimation.observations.visits.moves import ALIVE, GONE, Move
from estimation.observations.visits.visits import Visits
from estimation.reading.times import DAY, is_dated
from estimation.sources.clock_times import Instants, read_instants
from estimation.sources.extracts import Extract, labels_of
from estimation.sources.files import SOURCE_KEYS, Files, named_column
from estimation.sources.moments import moment_of
from simulators.errors import InputError, listed, suggest
from simulators.language.expressions import TIME, names_in
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section
from simulators.reading.columns import Column


class _Pairs(NamedTuple):
    """One person's successive visits: the indices of their two rows, and the time between them."""

    before: NDArray
    after: NDArray
    gaps: NDArray


class VisitsReader(ObservationReader):
    kind = Visits.kind
    column_keys = ("time", "id", "state")
    position = 4
    dates_set_origin = False  # years of clinic visits should not move an epidemic's t = 0

    def __init__(self, name: str, section: Section, model: Model, files: Files) -> None:
        super().__init__(name, section, model, files)
        noted = len(section.problems)
        section.allow((*SOURCE_KEYS, "id", "time", "time_unit", "state", "states", "exact", "trust_times"))
        table, named = files.rows(section, self.column_keys), section.table("states")
        self.person = named_column(section, "id", table, example="patient")
        self.time = named_column(section, "time", table, example="years")
        self.state = named_column(section, "state", table, example="stage")
        self.unit = section.choice("time_unit", DAYS_PER_UNIT, "a time unit") or model.time_unit
        meanings = {key: named.choice(key, model.states, "a state") for key in named.data}
        if not meanings:
            meanings = {state: state for state in model.states}
        self.meanings = {key: state for key, state in meanings.items() if state}
        self.exact = section.choices("exact", model.states, "a state")
        self.trusted = bool(section.flag("trust_times"))
        self.times = Instants(np.empty(0), np.empty(0, dtype=bool))
        with section.problems.collecting():
            if self.time:
                (self.times,) = read_instants([self.time], own_clock=True)
                self.time.refuse(pd.isna(self.times.values), "the visit has no time.", "Fill it in, or remove the row.")
        with section.problems.collecting():
            if self.person:
                self.person.refuse(self.person.cells == "", "the visit has no id.", "Fill it in, or remove the row.")
        self.states = np.empty(0, dtype=int)
        with section.problems.collecting():
            if self.state and None not in meanings.values():
                self.states = self._read_states(self.state)
        self.sound = len(section.problems) == noted and all((self.person, self.time, self.state))
        # A mistake that another source of the same file has shown adds no new problem.
        self.sound &= len(self.times) > 0 and len(self.states) > 0

    def first_date(self) -> np.datetime64 | None:
        return self.times.days.min() if self.sound and is_dated(self.times.values) else None

    def finish(self, context: ReadingContext) -> tuple[Visits, Extract] | None:
        if not (self.sound and context.model_is_sound):
            return None
        top, parameters = context.top, context.parameters
        self.model = parameters.model
        first_date, last_date = _date_of(top, "start"), _date_of(top, "end")
        varying = {TIME.name, *parameters.estimated_curves, *parameters.waiting("driver")}
        visits = self._visits(first_date, last_date, varying)
        has_numeric_span = ("start" in top or "end" in top) and first_date is None and last_date is None
        if has_numeric_span and not context.earlier:
            visits.warnings.append("Numeric times of visits are each person's own, so 'start' and 'end' cut none.")
        return visits, self._extract()

    def _visits(self, first_date: np.datetime64 | None, last_date: np.datetime64 | None, varying: set[str]) -> Visits:
        """The dates are the study's own. Numeric times are each person's own, and are not cut."""
        assert self.person is not None and self.state is not None
        index, kept, warnings = list(self.model.states).index, self.states != GONE, []
        if not kept.all():
            self.state.record.drop("no state", self.state.rows[~kept])
            warnings.append(f"Visits {self.name!r}: {np.sum(~kept):,} rows have no state, and are left out.")
        per_unit, end = DAYS_PER_UNIT[self.model.time_unit], math.inf
        exact = np.isin(self.states, [index(state) for state in self.exact])
        people = pd.factorize(self.person.cells)[0]
        if is_dated(self.times.values):
            self.times = self.times.at_midday(self._days_without_order(people, exact))
            moments, first_moment = self.times.values, self.times.values.min()
            times = (moments - first_moment) / DAY / per_unit
            if first_date is not None:
                kept &= moments >= first_date
            if last_date is not None:
                end = (last_date + DAY - first_moment) / DAY / per_unit
        else:
            times = self.times.values * (DAYS_PER_UNIT[self.unit] / per_unit)
        self.people = _numbered_by_history(people, times, self.states)
        self.order = np.lexsort((self.states, exact, times, self.people))
        warnings += self._doubtful_ids(self.person)
        before, after, gaps = self._pairs(times, kept, end)
        first, second = self.states[before], self.states[after]
        moves, distances = self._moves(set(first.tolist()), varying)
        entered = exact[after] & (first != second)
        clash = (gaps == 0) & (first != second) & ~(entered & (distances[first, second] == 1))
        self._refuse(before, after, clash, "at the same time", "Correct a time or a state.")
        remedy = "Correct a state, or add the missing transition to the model."
        self._refuse(before, after, np.isinf(distances[first, second]), "later, which the model forbids", remedy)
        # Deaths up to the end count, so the time that survivors lived up to it must count too.
        final = frozenset(map(index, self.exact)) - {move.source for move in moves}
        beyond = times[after] > end
        informative = ((gaps > 0) | entered) & (~beyond | bool(final))
        if not informative.any():
            raise InputError.at(self.section.place(), "nobody was seen twice in the study's span.", "Check 'end'.")
        informative &= ~(beyond & np.isin(first, list(final)))
        follow_up = np.where(beyond, end - times[before], gaps)[informative]
        warnings += self._outsized_gaps(before[informative], after[informative], gaps[informative], follow_up)
        warnings += self._unseen_exits(moves)
        return Visits(
            name=self.name,
            file=self.state.file,
            model=self.model,
            moves=moves,
            first=first[informative],
            second=np.where(beyond, ALIVE, second)[informative],
            gaps=follow_up,
            exact=(entered & ~beyond)[informative],
            final=final,
            people=len(set(self.people[before])),
            rows_read=len(kept),
            warnings=warnings,
        )

    def _pairs(self, times: NDArray, kept: NDArray, end: float) -> _Pairs:
        """Pair each ``kept`` visit before the ``end`` with the same person's next."""
        assert self.state is not None
        seen_once = int(np.sum(np.bincount(self.people[kept]) == 1))
        if seen_once:
            who = "1 person was" if seen_once == 1 else f"{seen_once:,} people were"
            self.state.record.note(f"{who} seen only once, which says nothing of the rates.")
        order = self.order[kept[self.order]]
        paired = (self.people[order[:-1]] == self.people[order[1:]]) & (times[order[:-1]] < end)
        before, after = order[:-1][paired], order[1:][paired]
        gaps = times[after] - times[before]
        if not np.any(gaps > 0):
            cause = "nobody was seen at two different times in the study's span."
            raise InputError.at(self.section.place(), cause, "Check 'id', 'time', 'start' and 'end'.")
        return _Pairs(before, after, gaps)

    def _extract(self) -> Extract:
        """Return the three columns that were used, with a number in place of each id."""
        assert self.person is not None and self.time is not None and self.state is not None
        extract, order = Extract(row_holds="visit", personal=True), self.order
        labels = pd.Index([f"person_{number}" for number in range(1, self.people.max() + 2)])
        extract.keys["id"] = extract.add(self.person.name, pd.Categorical.from_codes(self.people[order], labels))
        extract.keys["time"] = extract.add(self.time.name, self.times[order])
        extract.keys["state"] = extract.add(self.state.name, labels_of(self.state, list(self.meanings))[order])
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

    def _doubtful_ids(self, column: Column) -> list[str]:
        ids, doubts = column.cells.drop_duplicates(), []  # by the row in which each first stands
        loosely = ids.str.casefold().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        alike = loosely[loosely.duplicated(keep=False)]
        if len(alike):
            rows = rows_text(alike.sort_values(kind="stable").index)
            doubts.append(f"ids are nearly the same in {rows}, and are taken as different people.")
        rounded = ids[ids.str.fullmatch(r"\d[.,]\d+[Ee]\+\d+")]
        if len(rounded):
            doubts.append(
                f"a spreadsheet has rounded ids in {rows_text(rounded.index)}, so different people may count as one."
            )
        return [f"Visits {self.name!r}: {text}" for text in doubts]

    def _read_states(self, column: Column) -> NDArray:
        index = {state: i for i, state in enumerate(self.model.states)}
        states = column.meanings({text: index[state] for text, state in self.meanings.items()}, GONE)
        unknown = column.first_of_each((states == GONE) & ~column.missing)
        remedy = "Add it under 'states', or empty the cell. "
        column.refuse(unknown, "{} stands for no state.", lambda text: remedy + suggest(text, self.meanings))
        return states.astype(int)

    def _moves(self, seen: set[int], varying: set[str]) -> tuple[tuple[Move, ...], NDArray]:
        """Return the moves open to those who were seen, and the fewest moves from each state to each other."""
        model, states = self.model, list(self.model.states)
        holding_people = {*names_in(*model.rates.values()), *self.meanings.values()}
        linked, moves = np.zeros((len(states), len(states))), []
        baselines = model.exact_baselines
        for (name, rate), change in zip(model.rates.items(), model.stoichiometry, strict=True):
            if rate.xreplace(baselines).is_zero:
                continue
            targets = np.flatnonzero(change > 0).tolist()
            # A further target that no rate reads and no visit records is a tally, and holds nobody.
            targets = [i for i in targets if states[i] in holding_people] or targets[:1]
            for source in np.flatnonzero(change < 0).tolist():
                linked[source, targets] = 1
                alone = change[change < 0].sum() == -1 and change[targets].sum() <= 1
                hazard = sp.factor_terms(rate) / sp.Symbol(states[source]) if alone else rate
                moves.append((Move(name, source, targets[0] if targets else GONE, hazard), alone))
        distances = scipy.sparse.csgraph.shortest_path(linked)
        reached = np.isfinite(distances[sorted(seen)]).any(axis=0)
        for move, alone in moves:
            if reached[move.source] and (not alone or names_in(move.hazard) & model.states.keys()):
                cause = f"{move.transition!r} does not move one person at a rate that is free of the states."
                raise InputError.at(self.section.place(), cause, f"Write it as a rate times {states[move.source]}.")
            if reached[move.source] and names_in(move.hazard) & varying:
                cause = f"the rate of {move.transition!r} changes with time, and visits need constant rates."
                raise InputError.at(self.section.place(), cause, "Make it constant, or fit it without the visits.")
        return tuple(move for move, _ in moves if reached[move.source]), distances

    def _refuse(self, before: NDArray, after: NDArray, wrong: NDArray, when: str, remedy: str) -> None:
        assert self.state is not None
        states, rows = list(self.model.states), self.state.rows
        for earlier, later in zip(before[wrong][:5], after[wrong][:5], strict=True):
            first, second = states[self.states[earlier]], states[self.states[later]]
            cause = f"this person is {first} in row {rows[earlier]}, and {second} {when}."
            self.section.problems.add(self.state.place(rows[later]), cause, remedy)

    def _unseen_exits(self, moves: tuple[Move, ...]) -> list[str]:
        recorded = {i for i, state in enumerate(self.model.states) if state in self.meanings.values()}
        sources = {move.source for move in moves}
        lost = [move.transition for move in moves if move.target not in recorded | sources]
        if not lost:
            return []
        return [
            f"Visits {self.name!r} cannot record {listed(lost)}, so everyone in the file seems to escape it, and rates "
            "may be biased. Let it lead to a state, and list that under 'states'."
        ]


def _date_of(top: Section, key: str) -> np.datetime64 | None:
    moment = moment_of(top.data.get(key))
    return moment if isinstance(moment, np.datetime64) else None


def _numbered_by_history(people: NDArray, times: NDArray, states: NDArray) -> NDArray:
    """Number people by their visits alone, so that neither the ids nor the order of the file can be read back."""
    visits = pd.util.hash_pandas_object(pd.DataFrame({"time": times, "state": states}), index=False).to_numpy()
    histories = np.zeros(people.max() + 1, dtype=np.uint64)
    np.add.at(histories, people, visits)
    return np.argsort(np.argsort(histories, kind="stable"))[people]
