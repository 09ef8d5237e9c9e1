"""Reading a study's [events]. A row names its transition, or its ``from`` and ``to``, or gives the states after it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.events.event_log import EventLog
from estimation.observations.events.event_order import settle_order
from estimation.observations.events.jumps import Jumps
from estimation.observations.events.silences import long_silence
from estimation.observations.kinds import ObservationReader, ReadingContext
from estimation.observations.records import rows_text
from estimation.sources.extracts import SMALLEST_GROUP, Extract
from estimation.sources.files import SOURCE_KEYS, Files
from simulators.errors import InputError, listed, suggest
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.reading.columns import Column
from simulators.reading.tables import Table

_HEADERS = ("run", "time", "transition", "from", "to")
_MOST_RUNS = 10_000_000


@dataclass
class _Rows:
    """``what`` holds a transition's index, or a row of the recorded states."""

    owners: NDArray
    times: NDArray
    what: NDArray
    numbers: NDArray

    def keep(self, chosen: NDArray) -> None:
        for column in fields(self):  # one at a time, to hold few copies
            setattr(self, column.name, getattr(self, column.name)[chosen])

    def are_in_order(self) -> bool:
        """Whether they come by run, and by time within each."""
        run_goes_back = self.owners[1:] < self.owners[:-1]
        time_goes_back = (self.owners[1:] == self.owners[:-1]) & (self.times[1:] < self.times[:-1])
        return not np.any(run_goes_back | time_goes_back)


class EventsReader(ObservationReader):
    """A log is replayed from the initial state, so nothing is read until that is settled."""

    kind = EventLog.kind
    column_keys = ("time", "transition")
    position = 3
    has_names = False

    @classmethod
    def tables(cls, section: Section, files: Files) -> Iterator[Table]:
        if (parts := files.parts(section, cls.column_keys)) is not None:
            yield from parts

    def finish(self, context: ReadingContext) -> tuple[EventLog, Extract] | None:
        if not context.model_is_sound:
            return None
        section, parameters = self.section, context.parameters
        staged = [name for name, state in parameters.model.written.states.items() if state.stages > 1]
        if staged:
            cause = f"an event log cannot be replayed, as it does not show the stages of {listed(staged)}."
            raise InputError.at(section.place(), cause, "Remove 'stages', or give each person's stays under [stays].")
        starting = names_in(*parameters.model.initial_expressions.values())
        estimated = sorted(starting & {*parameters.priors, *parameters.estimated_curves})
        if estimated:
            cause = f"an event log is replayed from the initial state, but {listed(estimated)} is to be estimated."
            raise InputError.at(section.place(), cause, "Give it a number.")
        section.allow((*SOURCE_KEYS, "until", "runs", "trust_times"))
        section.require("until", "100")
        until, stated_runs = section.number("until", positive=True), section.count("runs")
        parts = self.files.parts(section, self.column_keys)
        if parts is None or until is None:
            return None
        if context.clock is not None and context.clock.strict:  # a backtest has no sight of later events
            until = min(until, context.clock.end)
        return _read_log(parts, section, parameters.model, until, stated_runs)


def _read_log(
    parts: Iterator[Table], section: Section, model: Model, until: float, stated_runs: int | None
) -> tuple[EventLog, Extract]:
    warnings: list[str] = []
    file, rows, labels, recorded = _read_rows(parts, model, section.place("file"), warnings)
    groups = _count_runs(section, labels, stated_runs)
    late = rows.numbers[rows.times > until]
    if len(late):
        rows.keep(rows.times <= until)
        warnings.append(f"{len(late):,} rows after t = {until:g} are left out: {rows_text(late)}.")
    if not rows.are_in_order():
        rows.keep(np.lexsort((rows.times, rows.owners)))
    initial = np.tile(model.whole_initial_state(), (len(groups), 1))
    extract = Extract(keys={"runs": len(groups)}, row_holds="event", personal=True)
    extract.add("run", rows.owners + 1)
    extract.add("time", rows.times)
    if recorded:
        extract.columns |= dict(zip(recorded, rows.what.T, strict=True))
        chosen, fired = Jumps(model, recorded, file).tell(rows.owners, rows.times, rows.what, rows.numbers, initial)
        rows.keep(chosen)
        rows.what = fired
        warnings += _other_population(model, initial)
    log = EventLog(file, model, initial, groups, rows.owners, rows.times, rows.what, rows.numbers, until, warnings)
    settle_order(log, free_ties=not recorded)
    if not recorded:
        extract.add("transition", pd.Categorical.from_codes(log.fired, pd.Index(log.transitions)))
    if stated_runs is None:
        warnings += _gaps_in_numbering(log, labels)
    if not section.flag("trust_times"):
        warnings += long_silence(log)
    return log, extract


def _read_rows(
    parts: Iterator[Table], model: Model, place: str, warnings: list[str]
) -> tuple[str, _Rows, list[str], list[str]]:
    """Also return the runs' labels in order, and the states that the file records in place of transitions."""
    pieces: list[list[NDArray]] = [[], [], [], []]
    seen: dict[str, int] = {}
    for table in parts:
        file, time, recorded = table.file, table.column("time", place), []
        times = time.numbers(
            "Give each event its time as a number, in the model's unit from the start of its run.", "time"
        )
        time.refuse(~(times >= 0), "{} is not a time from 0 on.", "Give each event its time in the model's unit.")
        if not table.has("transition") and table.has("from") and table.has("to"):
            what = _by_ends(table.column("from", place), table.column("to", place), model)
        elif not table.has("transition") and (recorded := _recorded_states(table, model)):
            what = np.column_stack([_whole_numbers(table.column(state, place)) for state in recorded])
        else:
            what = _by_name(table.column("transition", place), list(model.transitions))
        owners = _run_numbers(table, place, seen)
        for piece, column in zip(pieces, (owners, times, what, time.rows.astype(np.int32)), strict=True):
            piece.append(column)
    understood = {*_HEADERS, *map(str.lower, model.states)}
    unused = [name for name in table.headers if name and name.lower() not in understood]
    if unused and not table.has("run"):
        warnings.append(f"The log is read as one run. If one of {listed(unused)} tells runs apart, name it 'run'.")
    rows = _Rows(*(np.concatenate(pieces.pop(0)) for _ in range(4)))
    ordered = sorted(seen, key=lambda label: (len(label), label))
    rows.owners = np.argsort([seen[label] for label in ordered]).astype(np.int32)[rows.owners]
    return file, rows, ordered, recorded


def _run_numbers(table: Table, place: str, seen: dict[str, int]) -> NDArray:
    """Return each row's run, numbered in the order in which they are ``seen``. With no column, all are the run "1"."""
    if not table.has("run"):
        return np.full(len(table), seen.setdefault("1", len(seen)), dtype=np.int32)
    run = table.column("run", place)
    run.refuse(run.missing, "the row has no run.", "Fill it in.")
    return np.array([seen.setdefault(label, len(seen)) for label in run.texts], dtype=np.int32)[run.codes]


def _recorded_states(table: Table, model: Model) -> list[str]:
    """Letter case matters only where it tells two states apart."""
    folded = [state.casefold() for state in model.states]
    return [
        state
        for state in model.states
        if state in table.headers or (folded.count(state.casefold()) == 1 and table.has(state))
    ]


def _other_population(model: Model, initial: NDArray) -> list[str]:
    """A parameter such as N sets both the initial state and a rate, and the log's own start does not change it."""
    shared = sorted(
        names_in(*model.initial_expressions.values()) & names_in(*model.rates.values()) & model.parameters.keys()
    )
    totals, expected = initial.sum(axis=1), sum(model.initial_state().values())
    if not shared or np.allclose(totals, expected):
        return []
    held = listed(f"{name} = {model.inputs[name]:g}" for name in shared)
    return [
        f"The log starts with {totals[np.abs(totals - expected).argmax()]:,.0f} in all, and the model with "
        f"{expected:,.0f}. The rates still take {held}, and are wrong if that is: change it with `values`."
    ]


def _by_name(column: Column, names: list[str]) -> NDArray:
    fired = column.meanings({name: i for i, name in enumerate(names)}, -1)
    if (fired < 0).any():
        unknown = column.first_of_each(fired < 0)
        column.refuse(unknown, "{} is not a transition of the model.", lambda text: suggest(text, names))
    return fired


def _by_ends(source: Column, target: Column, model: Model) -> NDArray:
    def side(change: NDArray) -> str:
        return " + ".join(state for state, n in zip(model.states, change, strict=True) if n > 0) or "-"

    moves = [f"{side(-change)} to {side(change)}" for change in model.stoichiometry]
    first, second = (column.cells.where(~column.missing, "-") for column in (source, target))
    written = Column.of("from", first + " to " + second, source.rows, source.record, source.notation)
    fresh = ~written.cells.duplicated().to_numpy()
    allowed = f"It allows: {listed(dict.fromkeys(moves))}. Leave 'from' empty for a birth, and 'to' for a death."
    written.refuse(fresh & ~written.cells.isin(moves).to_numpy(), "the model forbids the jump {}.", allowed)
    written.refuse(
        fresh & written.cells.isin([move for move in moves if moves.count(move) > 1]).to_numpy(),
        "several transitions make the jump {}.",
        lambda text: (
            "Add a column 'transition' that says which of these it was: "
            + listed(name for name, move in zip(model.transitions, moves, strict=True) if move == text)
        ),
    )
    return written.cells.map({move: k for k, move in enumerate(moves)}).to_numpy(np.int32)


def _whole_numbers(column: Column) -> NDArray:
    values = column.numbers(kind="count")
    column.refuse(
        ~(values >= 0) | (values != np.round(values)), "{} is not a count.", "A chain counts whole individuals."
    )
    return values


def _count_runs(section: Section, labels: list[str], stated: int | None) -> list[dict[str, str]]:
    """A run without events leaves no row, yet its time at risk counts."""
    if stated is not None and not len(labels) <= stated <= max(_MOST_RUNS, len(labels)):
        cause = f"the file holds {len(labels)} runs, and the number cannot be {stated:,}."
        raise InputError.at(section.place("runs"), cause, "Correct the number of runs.")
    runs = stated or max(1, len(labels))
    taken = set(labels)
    unused = [str(number) for number in range(1, runs + 1) if str(number) not in taken]
    return [{"run": label} for label in [*labels, *unused][:runs]]


def _gaps_in_numbering(log: EventLog, labels: list[str]) -> list[str]:
    if not labels or not all(label.isdecimal() for label in labels) or int(labels[-1]) <= log.runs:
        return []
    may_be_an_id = log.people_by_run.min() < SMALLEST_GROUP or int(labels[-1]) > 100 * log.runs
    numbering = "with gaps in their numbers" if may_be_an_id else f"numbered up to {labels[-1]}"
    return [
        f"The log holds {log.runs} runs, {numbering}. If the others had no event, give the number of runs (`runs`, "
        "or 'runs' in a study): without their time at risk the rates are too high."
    ]
