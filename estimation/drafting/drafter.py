"""The steps from a data file to a study. Every guess is stated, and the draft is checked by reading it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimation.drafting import layouts
from estimation.drafting.choice import NO_COLUMN
from estimation.drafting.disease_choice import choose_disease, doubts_of_beds, doubts_of_periods, write_values
from estimation.drafting.disease_words import mentions_in_file
from estimation.drafting.diseases import OTHER, Disease, diseases
from estimation.drafting.irregular_reports import settle_catch_up, settle_left_out
from estimation.drafting.late_rows import guess_incomplete
from estimation.drafting.model_parts import ModelParts
from estimation.drafting.noise_choice import settle_noise, take_for_census
from estimation.drafting.parameter_choice import ParameterChoice
from estimation.drafting.population import propose_population
from estimation.drafting.process_choice import why_stochastic
from estimation.drafting.proposal import Proposal
from estimation.drafting.sampled_counts import guess_denominator, share_among_others
from estimation.drafting.situation import Situation
from estimation.drafting.span_choice import later_start, start_of_first_week
from estimation.drafting.study_text import StudyText
from estimation.drafting.table_series import TableSeries
from estimation.drafting.value_kinds import ValueKinds
from estimation.observations.series.period_noise import can_differ_by_period
from estimation.reading.dated_files import file_stem
from estimation.sources.moments import moment_of
from estimation.study.process_options import DETERMINISTIC, STOCHASTIC
from estimation.study.study import Study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError, Problems, listed
from simulators.language.model_file import load_model
from simulators.language.sections import Section
from simulators.reading.tables import Table

_MOST_IN_HOSPITAL = 0.03  # as a share of the population


@dataclass(frozen=True)
class Draft:
    """The text of a study file, the guesses in it, and the study that it gives, which is ready to run."""

    text: str
    guesses: list[str]
    warnings: list[str]
    study: Study
    _source: StudyText | None = field(default=None, repr=False, compare=False)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the study file, with paths that suit its folder, and return its path. No file is overwritten.

        A DataFrame is written beside it, as the CSV file that the study names.
        """
        if self._source is None:
            raise InputError.at(os.fspath(path), "this draft was not made by draft_study.", "Write its text yourself.")
        self._source.save(Path(path))
        return Path(path)


def _as_written(moment: Any) -> Any:
    """Return any kind of date as the kind that TOML has. Anything else is left for the study's reader to judge."""
    day = moment_of(moment)
    return day.item() if isinstance(day, np.datetime64) else moment


class Drafter:
    def __init__(
        self,
        data: str | pd.DataFrame,
        model: str | None,
        disease: Disease | None,
        where: dict[str, Any],
        keys: dict[str, Any],
        headers: dict[str, str],
    ) -> None:
        self.data, self.headers, self.asked_model = data, headers, model
        self.disease = disease  # None if the user's model has no preset; settled once the series have been read
        self.model = model or (disease or diseases()[OTHER]).model
        self.stem = file_stem(data) if isinstance(data, str) else "data"
        self.parts = ModelParts(load_model(self.model))
        self.top: dict[str, Any] = {"model": self.model}
        for key in ("start", "end", "as_of"):
            if key in keys:
                self.top[key] = _as_written(keys.pop(key))
        self.out_of = keys.pop("out_of", None)  # a key of one series, and not of them all
        self.source: dict[str, Any] = {"file": data}
        if where:
            self.source["where"] = where
        self.source |= keys
        self.given_keys = list(keys)
        self.already_read: dict[str, Study] = {}
        self.proposal = Proposal()
        as_of = self.top.get("as_of")
        self.found = TableSeries(self.source, headers, self.stem, as_of, self.model, self.parts, self.proposal)
        self.comments, self.doubts = self.proposal.comments, self.proposal.doubts
        if "as_of" in self.top:
            self.comments["as_of",] = "later reports are not used. Remove this line to use them"
        if model is None:
            self.comments["model",] = ""  # keeps the first place among the guesses

    def draft(self, population: float | None, folder: Path) -> Draft:
        return self.finished(*self.document(population), folder)

    def document(self, population: float | None, may_be_stochastic: bool = True) -> tuple[dict[str, Any], Study]:
        """Return the study's keys, and the study that they give."""
        table = self.found.table()
        series = self.found.series(table, self.top)
        kinds = ValueKinds(self.found.choice.picks, self.found.candidates, self.parts.population, self.proposal)
        kinds.settle(series, self._read(series, lenient=True))
        self._keep_given_measure(series)
        disease_doubts = self._settle_disease(table, series)
        self._settle_start(self._read(series, lenient=True))
        self._settle_denominator(series)
        settle_catch_up(series, self._read, self.proposal)
        self._settle_last_periods(series)
        settle_left_out(series, self._read, self.proposal)
        if population is None and (column := layouts.population_column(layouts.named_columns(table))):
            sizes = column.numbers(kind="count")
            population = float(np.nanmax(sizes)) if np.nanmax(sizes) < 1.2 * np.nanmin(sizes) else None
        self._settle_beds(series, population)
        as_read = self._read(series)
        by_role = {observed.name: observed for observed in as_read.series}
        for role, observed in by_role.items():
            settle_noise(series[role], observed, as_read.clock, self.proposal)
        propose_population(self.parts, by_role, population, self.proposal)
        situation = Situation.of(self.parts, by_role)
        choice = ParameterChoice(self.parts, by_role, situation, self.disease, self.proposal)
        choice.propose()
        for role, observed in by_role.items():
            if observed.out_of is not None and "measures" not in self.source:
                share_among_others(series[role], observed, self.parts, self.proposal)
        if "cases" in series and "out_of" not in series["cases"] and "measures" not in self.source:
            choice.share_reported(series["cases"])
        if self.disease is not None:
            write_values(self.disease, self.parts.model, self.proposal)
        self.doubts += [*disease_doubts, *doubts_of_beds(self.parts.model, self.stem, series)]
        document = {"name": self._name(), **self.top, "parameters": self.proposal.parameters, "series": series}
        if self.proposal.derived:
            document["derived"] = self.proposal.derived
        if situation.can_drift:
            document["forecast"] = {"average": True}
            self.comments["forecast", "average"] = "with a statistical forecast, which scored better in backtests"
        reason = why_stochastic(situation, population)
        if reason is not None and not may_be_stochastic:
            self.doubts.append(f'The ODE is fitted, though {reason}. To allow for chance, try process = "stochastic".')
        document = self._with_process(document, reason if may_be_stochastic else None)
        if "beds" in series and situation.can_drift and document["process"] == DETERMINISTIC:
            take_for_census(series["beds"], by_role["beds"], as_read.clock, self.proposal)
        study = self.load(document)
        if unequal := [observed.name for observed in study.series if can_differ_by_period(observed)]:
            for role in unequal:
                document["series"][role].setdefault("noise_by_period", True)
                self.comments["series", role, "noise_by_period"] = "days and weeks do not scatter alike"
            study = self.load(document)
        return document, study

    def _echo_given_keys(self, series: Mapping[str, Mapping[str, Any]]) -> None:
        for role, entry in series.items():
            for key in self.given_keys:
                if key in entry:
                    self.comments.setdefault(("series", role, key), "as you asked")

    def finished(self, document: Mapping[str, Any], study: Study, folder: Path) -> Draft:
        self._echo_given_keys(document["series"])
        text = self._text(document, study)
        guesses = text.guesses(folder)
        if self.found.choice.left_out:
            guesses.append(f"Left out: {self.found.choice.left_out_text()}")
        return Draft(text.text(folder), guesses, [*self.doubts, *study.warnings], study, text)

    def _with_process(self, document: dict[str, Any], reason: str | None) -> dict[str, Any]:
        """Keep to the ODE where the model or the user's keys rule the Markov chain out, as states in shares do."""
        top = {"name": document["name"], "model": self.model}
        if reason is not None:
            with suppress(InputError):
                self.load(stochastic := top | {"process": STOCHASTIC} | document)
                self.comments["process",] = f"{reason}, so chance matters. Without this line the ODE is fitted"
                return stochastic
        self.comments["process",] = "the ODE, which leaves out the chance of single events"
        return top | {"process": DETERMINISTIC} | document

    def _text(self, document: Mapping[str, Any], study: Study) -> StudyText:
        can_plan = bool(study.model.controls and study.model.objective)
        if isinstance(self.data, str):
            return StudyText(document, self.comments, can_plan, self.data, None, Path.cwd())
        # The digest keeps the study from reading some other data.csv that lies in its folder.
        (file,) = self.found.opened.values()
        return StudyText(document, self.comments, can_plan, f"data_{file.sha256()[:8]}.csv", file.content, Path.cwd())

    def _name(self) -> str:
        chosen = [value for value in self.source.get("where", {}).values() if isinstance(value, str)]
        return f"{', '.join(chosen)} ({self.stem})" if chosen else self.stem

    def _settle_disease(self, table: Table, series: dict[str, dict[str, Any]]) -> list[str]:
        """Return the doubts. The presets' models share their measures, so the series stand if the model changes."""
        fitted = [str(entry.get("value", entry.get("time", ""))) for entry in series.values()]
        mentions = mentions_in_file(table, fitted, self.source, self.stem)
        choice = choose_disease(self.disease, self.asked_model, mentions, self._read(series, lenient=True))
        doubts = [choice.doubt] if choice.doubt else []
        if choice.why:
            self.comments["model",] = choice.why
        if choice.disease is not None:
            self.model = self.top["model"] = self.asked_model or choice.disease.model
            model = load_model(self.model)
            self.disease = choice.disease.for_model(model)
            self.parts = ModelParts(model.with_values(self.disease.values))
            doubts += doubts_of_periods(self.disease, model)
        return doubts

    def _settle_start(self, as_read: Study) -> None:
        chosen = start_of_first_week(as_read) if "start" in self.top else later_start(as_read, self.parts)
        if chosen is not None:
            self.top["start"], self.comments["start",] = chosen

    def _keep_given_measure(self, series: dict[str, dict[str, Any]]) -> None:
        if "measures" not in self.source:
            return
        if len(series) > 1:
            cause = f"'measures' is given for the whole file, which has {listed(series)}."
            remedy = 'Leave the others out, as with `deaths="none"`, or change each in the study afterwards.'
            raise InputError.at("draft_study", cause, remedy)
        ((role, entry),) = series.items()
        entry["measures"] = self.source["measures"]
        self.comments.pop(("series", role, "measures"), None)

    def _settle_beds(self, series: dict[str, dict[str, Any]], population: float | None) -> None:
        """No hospital holds so large a share of the people. A school's or a ship's sick beds may."""
        infectious = next(iter(self.parts.spreading.infectious), None)
        if not (population and infectious and "beds" in series and series["beds"]["measures"] == self.parts.hospital):
            return
        (beds,) = [observed for observed in self._read(series).series if observed.name == "beds"]
        if "measures" in self.source:
            return
        if "admissions" not in series and (share := np.nanmax(beds.values) / population) > _MOST_IN_HOSPITAL:
            series["beds"]["measures"] = infectious
            self.comments["series", "beds", "measures"] = (
                f"{share:.0%} of the people are in bed at once, so these are taken for the ill, and not for patients"
            )

    def _settle_denominator(self, series: dict[str, dict[str, Any]]) -> None:
        """It is guessed only where the cases are the one series: beside admissions or deaths, they are no sample."""
        role, entry = next(iter(series.items()))
        count = self.found.choice.picks[role].column
        if self.out_of not in (None, False, NO_COLUMN):
            entry["out_of"] = self.out_of
        elif self.out_of is None and list(series) == ["cases"] and count and self.found.history is None:
            guess_denominator(entry, count, self.found.candidates, self.proposal, lambda keys: self._read({role: keys}))
            self.found.choice.left_out.pop(entry.get("out_of", ""), None)

    def _settle_last_periods(self, series: dict[str, dict[str, Any]]) -> None:
        for observed in self._read(series).series:
            entry = series[observed.name]
            knows_delays = observed.history is not None and observed.history.estimate is not None
            if entry.get("incomplete"):
                why = "as you asked, the file's last periods are lower bounds"
                self.comments["series", observed.name, "incomplete"] = why
            elif observed.noise.takes_lower_bounds and "incomplete" not in entry and not knows_delays:
                entries = self.found.rows({"time": entry["time"]}).entries if "time" in entry else None
                guess_incomplete(entry, observed, entries, self.found.choice.picks[observed.name].column, self.proposal)

    def _read(self, series: dict[str, dict[str, Any]], lenient: bool = False) -> Study:
        """Read the series, and drop any that is empty in the span. ``lenient`` accepts numbers of any kind."""
        # A draft reads its series after each step, though most steps change nothing.
        keys = repr([self.top, {role: {**entry, "file": None} for role, entry in series.items()}])
        try:
            if keys not in self.already_read:
                self.already_read[keys] = self.load({**self.top, "series": series})
            return self.already_read[keys]
        except InputError as error:
            if self._drop_empty(series, error):
                return self._read(series, lenient)
            if not (lenient and "whole number" in str(error)):
                raise
        relaxed = {name: {"noise": "normal", **entry} for name, entry in series.items()}
        study = self._read(relaxed)
        for name in series.keys() - relaxed.keys():
            del series[name]
        return study

    def _drop_empty(self, series: dict[str, dict[str, Any]], error: InputError) -> bool:
        """An office may start a column late, or give it up. Return whether any series was dropped for that."""
        places = [problem.place for problem in error.problems if problem.cause.startswith("no value lies")]
        empty = [role for role in series if any(f"series.{role}" in place for place in places)]
        if not empty or len(empty) == len(series) or self.headers.keys() & empty:
            return False
        for role in empty:
            self.doubts.append(
                f"{series.pop(role)['value']!r} has no value in the span that is fitted, and is left out."
            )
            for path in [path for path in self.comments if path[:2] == ("series", role)]:
                del self.comments[path]
        return True

    def load(self, document: Mapping[str, Any]) -> Study:
        return StudyReader(Section(document, "init", Problems()), Path(), {}, self.found.opened).read()
