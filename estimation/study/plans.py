"""What a user says about a plan: the keys of [control] for planning over draws, further limits, and schedules."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from estimation.reading.dates import read_dates
from estimation.reading.times import Clock, is_dated
from simulators.errors import InputError, Problems
from simulators.language import entries
from simulators.language.expressions import parse_constraints
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.reading.data_files import DataFile, Request, read_table
from simulators.reading.tables import Table
from simulators.risks import Risk, check_chance
from simulators.schedules import Schedule, Schedules, ScheduleSource, as_schedule, keyed_schedules

PLANNING_KEYS = ("only", "risk", "chance", "strategies")


@dataclass(frozen=True)
class Planning:
    risk: str = "mean"
    chance: float | None = None
    strategies: bool = False


def read_planning(section: Section, model: Model) -> Planning:
    risk, chance = section.text("risk") or "mean", section.number("chance")
    with section.problems.collecting():
        Risk.of(risk, section.place("risk"))
    if chance is not None:
        with section.problems.collecting():
            check_chance(chance, section.place("chance"))
        if model.objective and not model.objective.constraints:
            section.complain("chance", "there is no limit for it to apply to.", 'Add constraints = ["H <= 400"].')
    return Planning(risk, chance, bool(section.flag("strategies")))


def with_limits(model: Model, texts: Sequence[str]) -> Model:
    if not texts or model.objective is None:
        return model
    added = [limit for text in texts for limit in parse_constraints(text, "limits")]
    objective = model.strata.resolved_objective(
        replace(model.objective, constraints=(*model.objective.constraints, *added))
    )
    model, problems = replace(model, objective=objective), Problems()
    entries.check_references(model, problems)
    problems.raise_if_any()
    return model


def read_schedules(
    sources: Schedules | None, model: Model, clock: Clock | None, span: tuple[float, float], notes: list[str]
) -> dict[str, Schedule]:
    """Read a user's schedules, under the keys that they have in the results. All their mistakes are told at once."""
    problems, schedules = Problems(), {}
    for key, place, source in keyed_schedules(sources):
        with problems.collecting():
            schedules[key] = read_schedule(source, model, clock, span, notes, place)
    problems.raise_if_any()
    return schedules


def read_schedule(
    source: ScheduleSource,
    model: Model,
    clock: Clock | None,
    span: tuple[float, float],
    notes: list[str] | None = None,
    place: str = "schedule",
) -> Schedule:
    """Read a table of controls by ``time``, with straight lines between rows; or by ``date``, each held until the next.

    Given ``notes``, it must reach into the ``span``, and they gain a warning if it covers only a part. ``place`` is
    what to call a source that is not a file.
    """
    if isinstance(source, str | os.PathLike):
        place = os.fspath(source)
        schedule = _schedule_in(read_table(Path(source), "schedule", ["time"]), place, model, clock, span[1])
    elif isinstance(source, pd.DataFrame):
        is_indexed = str(source.index.name).casefold() in ("time", "date") and source.index.name not in source
        frame = source.reset_index() if is_indexed else source
        schedule = _schedule_in(DataFile.of_frame(frame, place).table(Request(["time"])), place, model, clock, span[1])
    else:
        schedule = as_schedule(source, place)
    schedule = schedule.by_element(model, place)
    schedule.between_baselines(model, place)
    if notes is not None:
        notes += _coverage_notes(schedule, place, clock, span)
    return schedule


def _schedule_in(table: Table, place: str, model: Model, clock: Clock | None, end: float) -> Schedule:
    names = {str(name).strip().casefold(): name for name in table.cells}
    keys = [names[key] for key in ("time", "date") if key in names]
    controls = {name: table.column(name, "schedule").numbers() for name in table.cells if name not in keys}
    if not controls:
        raise InputError.at(
            place, "there is no column of a control.", f"Add one, such as {next(iter(model.controls), 'u')}."
        )
    if "time" in names or not keys:
        schedule = Schedule(table.column("time", "schedule").numbers(), controls)
    elif clock is None or clock.origin is None:
        raise InputError.at(place, "these are dates, but nothing says which date t = 0 is.", "Use a column 'time'.")
    else:
        column = table.column(keys[0], "schedule")
        dates = read_dates(column).values
        remedy = "Keep one row for each date from which the effort changes, written as 2021-08-09."
        if not (len(dates) and is_dated(dates)):
            raise InputError.at(place, f"the column {column.name!r} holds no dates.", remedy)
        column.refuse(np.isnat(dates), "the date is missing.", remedy)
        remedy += " To score a plan.csv, keep its column 'time'."
        column.refuse(pd.Index(dates).duplicated(), "{} stands twice.", remedy)
        starts = clock.time(dates)
        order = np.argsort(starts)
        times = np.repeat(np.append(starts[order], max(end, starts.max() + 1)), 2)[1:-1]
        schedule = Schedule(times, {name: np.repeat(values[order], 2) for name, values in controls.items()})
    return schedule


def _coverage_notes(schedule: Schedule, place: str, clock: Clock | None, span: tuple[float, float]) -> list[str]:
    first, last = schedule.times[0], schedule.times[-1]
    if clock is None or clock.origin is None:
        covered = f"the schedule runs from t = {first:g} to t = {last:g}"
    else:  # a label is the day that a time ends, and the first time begins one
        covered = f"the schedule runs from {clock.label(first + 1e-6)} to {clock.label(last)}"
    if schedule.times[0] >= span[1] or schedule.times[-1] <= span[0]:
        cause = f"{covered}, wholly outside the plan's span, t = {span[0]:g} to {span[1]:g}."
        remedy = "Time goes on from the fit. Shift the column 'time', or give a column 'date' in its place."
        raise InputError.at(place, cause, remedy)
    if schedule.times[0] > span[0] + 1e-6 or schedule.times[-1] < span[1] - 1e-6:
        return [
            f"In {place} {covered}, only a part of the plan's span. Outside that the controls are at their baselines."
        ]
    return []
