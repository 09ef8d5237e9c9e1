"""Drafting a study from a data file. Every guess is stated, and the draft is checked by reading it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimation.drafting import roles
from estimation.drafting.model_parts import ModelParts
from estimation.drafting.proposal import REPORTED, Proposal, propose
from estimation.reading.columns import Column
from estimation.reading.data_files import DataFile
from estimation.reading.downloads import is_address
from estimation.reading.tables import Table
from estimation.reading.time_columns import dated_headers
from estimation.studies.artefacts import has_weekday_pattern
from estimation.studies.corrections import looks_cumulative
from estimation.studies.series import Series
from estimation.studies.sources import Files
from estimation.studies.study import Study
from estimation.studies.study_reader import StudyReader
from simulators.errors import InputError, Problem, Problems, listed
from simulators.language.model_file import built_in_models, load_model
from simulators.language.sections import Section

DEFAULT_MODEL = "covid_hospital"

_MOST_PERIODS, _RECENT_PERIODS = 210, 120
_DESCRIPTIONS = {
    "cases": "new reported cases",
    "admissions": "new admissions",
    "beds": "beds in use",
    "deaths": "new deaths",
}


@dataclass(frozen=True)
class Draft:
    """The text of a study file, the guesses in it, and the study that it gives."""

    text: str
    guesses: list[str]
    warnings: list[str]
    study: Study


def draft_study(
    data: str | os.PathLike[str],
    *,
    model: str | None = None,
    population: float | None = None,
    where: Mapping[str, Any] | None = None,
    keys: Mapping[str, Any] | None = None,
    values: Mapping[str, float] | None = None,
    folder: str | os.PathLike[str] = ".",
) -> Draft:
    """Propose a study for a data file or a web address.

    Parameters
    ----------
    keys
        Keys of a series that settle what the file leaves open, such as ``sheet``, ``date_format`` or ``sum``; and the
        study's ``start`` and ``end``.
    values
        Numbers that fix parameters.
    folder
        Where the study will be saved, since its paths are relative to that.
    """
    drafter = _Drafter(os.fspath(data), model, dict(where or {}), dict(keys or {}))
    drafter.proposal.parameters |= values or {}
    try:
        return drafter.draft(population, Path(folder))
    except InputError as error:
        raise InputError(*dict.fromkeys(map(_for_the_command_line, error.problems))) from None


def _for_the_command_line(problem: Problem) -> Problem:
    remedy = problem.remedy.replace('where = { column = "value" }', "--where COLUMN=VALUE").replace(
        "sum = true", "--sum"
    )
    remedy += " To init, give such a key as --key NAME=VALUE." if " = " in remedy else ""
    return Problem("init" if problem.place.startswith("init (") else problem.place, problem.cause, remedy)


class _Drafter:
    def __init__(self, data: str, model: str | None, where: dict[str, Any], keys: dict[str, Any]) -> None:
        self.data, self.model, self.proposal = data, model or DEFAULT_MODEL, Proposal()
        self.parts, self.opened = ModelParts(load_model(self.model)), dict[str, DataFile]()
        self.top = {"model": self.model} | {key: keys.pop(key) for key in ("start", "end") if key in keys}
        self.source = {"file": data, **({"where": where} if where else {}), **keys}
        self.comments = self.proposal.comments
        if model is None:
            self.comments["model",] = "a guess: its rates are those of COVID-19 in 2020. See 'epicalib models'"

    def draft(self, population: float | None, folder: Path) -> Draft:
        table = self._table()
        series = self._series(table)
        self._settle_kinds(series, self._read(series, lenient=True))
        self._settle_span(self._read(series, lenient=True))
        read = {own.name: own for own in self._read(series).series}
        for role, own in read.items():
            if own.counts_events and own.period == "day" and has_weekday_pattern(own.values):
                series[role]["weekday"], self.comments["series", role, "weekday"] = (
                    True,
                    "reports vary with the weekday",
                )
        if population is None and (column := roles.population_column(roles.named_columns(table))):
            sizes = column.numbers(kind="count")
            population = float(np.nanmax(sizes)) if np.nanmax(sizes) < 1.2 * np.nanmin(sizes) else None
        propose(self.parts, read, population, self.proposal)
        if "cases" in series:
            self._share_reported(series)
        self._doubt_the_model(series)
        document = {"name": self._name(), **self.top, "parameters": self.proposal.parameters, "series": series}
        study = self._load(document)
        for source in series.values():
            source["file"] = self.data if is_address(self.data) else _relative(self.data, folder)
        document["model"] = self.model if self.model in built_in_models() else _relative(self.model, folder)
        guesses = [f"{'.'.join(path)} = {_toml(_entry(document, path))}: {why}" for path, why in self.comments.items()]
        text = "\n".join(_lines(document, self.comments, bool(study.model.controls and study.model.objective)))
        return Draft(text + "\n", guesses, [*self.proposal.doubts, *study.warnings], study)

    def _name(self) -> str:
        stem = Path(self.data).stem
        chosen = [own for own in self.source.get("where", {}).values() if isinstance(own, str)]
        return f"{', '.join(chosen)} ({stem})" if chosen else stem

    def _doubt_the_model(self, series: dict[str, dict[str, Any]]) -> None:
        if self.model != DEFAULT_MODEL:
            return
        named = " ".join([Path(self.data).stem, *(own.get("value", "") for own in series.values())]).casefold()
        if "dengue" in named:
            self.proposal.doubts.append(
                "The data seem to be of dengue, but the model is of COVID-19. Draft again with --model dengue_counts."
            )
        if "beds" in series and roles.says_intensive(named):
            self.proposal.doubts.append(
                "The beds seem to be in intensive care, but the model's rates are for all wards. Check p_hospital, "
                "gamma_h and mu_h."
            )

    def _table(self) -> Table:
        section = Section(self.source, "init", Problems(), ("series",))
        table = Files(Path(), self.opened).rows(section, ("time", "value"))
        section.problems.raise_if_any()
        assert table is not None
        return table

    def _series(self, table: Table) -> dict[str, dict[str, Any]]:
        columns, timing = roles.named_columns(table), {}
        wide = len(dated_headers(table)) > max(2, len(table.headers) / 2)
        if not wide:
            times = [self.source["time"]] if "time" in self.source else roles.time_columns(columns)
            if not times:
                cause = f"no column seems to hold dates. The columns are: {listed(table.headers)}."
                raise InputError.at(table.file, cause, 'Name it: time = "column".')
            timing = {"time": times[0] if len(times) == 1 else times}
            columns = [own for own in columns if own.name not in [*times, *self.source.get("where", ())]]
        named, doubts = ({}, []) if wide else roles.value_columns(columns)
        values: Mapping[str, str | None] = named
        self.proposal.doubts += [] if "value" in self.source else doubts
        why = "by its name"
        if "value" in self.source or not values:
            value = self.source.get("value") or (None if wide else _unnamed_value(table, columns, times[0]))
            role = next(
                filter(None, map(roles.role_of, (value or "", str(timing.get("time")), Path(self.data).stem))), None
            )
            values, why = {role if role and (value or wide or role != "beds") else "cases": value}, "a guess"
        series = {}
        for role, value in values.items():
            if (measure := self.parts.measure(role)) is None:
                self.proposal.doubts.append(f"{self.model} has nothing that {role} measure, so {value!r} is left out.")
                continue
            own = {**self.source, **timing, **({"value": value} if value else {}), "measures": measure}
            series[role] = {"description": _DESCRIPTIONS[role], **own}
            self.comments |= {("series", role, "time"): "the rows' times"} if timing and len(series) == 1 else {}
            counted = "the columns are times" if wide else "each row is one event"
            self.comments["series", role, "value" if value else "file"] = (
                f"taken for {role}: {why if value else counted}"
            )
            self.comments["series", role, "measures"] = f"what {role} are in the model"
        if not series:
            raise InputError.at(table.file, " ".join(self.proposal.doubts), "Choose another model with --model.")
        return series

    def _settle_kinds(self, series: dict[str, dict[str, Any]], study: Study) -> None:
        for read in study.series:
            entry, seen = series[read.name], read.values[~np.isnan(read.values)]
            name = entry.get("value", "")
            rising = (
                len(seen) > 2 and roles.says_total(name) and np.mean(np.diff(seen) >= 0) > 0.9 and seen[-1] > seen[0]
            )
            totals = read.counts_events and (name or "time" not in entry) and not roles.says_new(name)
            if totals and (rising or looks_cumulative(seen)):
                if not (roles.says_total(name) or "cumulative" in entry) and np.all(np.diff(seen) > 0):
                    self.proposal.doubts.append(
                        f"The {read.name} only rise, so they are taken as a total. If not, remove 'cumulative'."
                    )
                entry.setdefault("cumulative", True)
                self.comments["series", read.name, "cumulative"] = (
                    "it hardly ever falls, so it seems to be a running total"
                )
            if np.any(seen % 1) and "noise" not in entry:
                entry["noise"] = "lognormal" if seen.min() > 0 and "cumulative" not in entry else "normal"
                self.comments["series", read.name, "noise"] = "these are not whole numbers"
                self.proposal.doubts.append(
                    f"If {name!r} is a rate, scale 'measures' to match, as in \"1e5 * onset / N\"."
                )

    def _settle_span(self, study: Study) -> None:
        longest: Series = max(study.series, key=lambda own: len(own.times))
        if "start" in self.top or study.clock.origin is None:
            return
        active = min(own.starts[np.argmax(np.nan_to_num(own.values) > 0)] for own in study.series)
        quiet = int(np.searchsorted(longest.starts, active))
        first, why = quiet if quiet > 3 else 0, "the rows before it are all zero"
        if len(longest.times) - first > _MOST_PERIODS:
            first = len(longest.times) - _RECENT_PERIODS
            why = (
                f"the last {_RECENT_PERIODS} rows, since shares such as that of cases reported change over longer spans"
            )
        if first:
            self.top["start"], self.comments["start",] = (
                study.clock.day_ending(longest.starts[first] + 1e-3).item(),
                why,
            )

    def _share_reported(self, series: dict[str, dict[str, Any]]) -> None:
        measure = series["cases"]["measures"]
        series["cases"]["measures"] = f"reported * ({measure})" if "+" in measure else f"reported * {measure}"
        if isinstance(own := self.proposal.parameters.get("reported"), dict) and "varies" in own:
            series["cases"]["autocorrelated"] = True
            self.comments["series", "cases", "autocorrelated"] = "testing runs high or low for days at a time"
        entry = {"prior": "Beta", "alpha": 5, "beta": 5, "description": REPORTED}
        self.proposal.add("reported", entry, "an assumption, 20% to 80%, which sets the scale of infections")

    def _read(self, series: dict[str, dict[str, Any]], lenient: bool = False) -> Study:
        """``lenient`` accepts any numbers, so that their kind can be judged."""
        try:
            return self._load({**self.top, "series": series})
        except InputError as error:
            if not (lenient and "whole number" in str(error)):
                raise
        return self._load({**self.top, "series": {name: {"noise": "normal", **own} for name, own in series.items()}})

    def _load(self, document: Mapping[str, Any]) -> Study:
        return StudyReader(Section(document, "init", Problems()), Path(), {}, self.opened).read()


def _unnamed_value(table: Table, columns: list[Column], time: str | list[str]) -> str | None:
    """Return the first column of numbers that may be counts; None for a line list."""
    numeric = [own.name for own in columns if roles.is_numbers(own) and not roles.is_about_people(own.name)]
    sizes = np.bincount(table.column(time if isinstance(time, str) else time[0], "init").codes)
    # Groups have a row each for every date, while a line list has any number.
    return next(iter(numeric), None) if np.mean(sizes == sizes.max()) > 0.6 else None


def _relative(path: str, folder: Path) -> str:
    if Path(path).is_absolute() and not Path(path).resolve().is_relative_to(folder.resolve()):
        return Path(path).as_posix()
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return Path(path).resolve().as_posix()


def _entry(document: Any, path: tuple[str, ...]) -> Any:
    return _entry(document[path[0]], path[1:]) if path else document


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "") if isinstance(value, str | bool) else str(value)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)


def _lines(document: dict[str, Any], comments: Mapping[tuple[str, ...], str], can_plan: bool) -> Iterator[str]:
    yield "# Drafted by 'epicalib init'. Each comment marks a guess: read them before you rely on the fit."
    tables = [(), ("parameters",), *(("series", name) for name in document["series"])]
    for path in tables:
        yield from ["", f"[{'.'.join(path)}]"] if path else []
        for key, value in _entry(document, path).items():
            if path or not isinstance(value, Mapping):
                line = f"{_key(key)} = {_toml(value)}"
                yield f"{line:<34} # {comments[*path, key]}" if (*path, key) in comments else line
        if path == ("parameters",):
            yield "# One that is not listed keeps the model's value. A number fixes it; between = [a, b] estimates it."
    if can_plan:
        yield from ["", "# For a plan, check the model's costs, and remove the next two #.", "# [control]"]
        yield "# horizon = 90"
