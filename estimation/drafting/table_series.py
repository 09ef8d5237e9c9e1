"""From a table to the keys of its series: its times, any history of reports, and the column for each role."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimation.drafting import layouts, mixed_rows
from estimation.drafting.candidates import Candidate, Columns, Form, survey
from estimation.drafting.choice import MEANINGS, NO_COLUMN, Choice, Chooser, Pick
from estimation.drafting.column_names import ROLES, ColumnName
from estimation.drafting.histories import DraftedHistory, find_history, survey_of_history
from estimation.drafting.model_parts import ModelParts
from estimation.drafting.proposal import Proposal
from estimation.drafting.time_keys import TimeKeys, numbered_keys, weekly_keys
from estimation.sources.files import Files
from estimation.sources.histories import ReportedRows, series_rows
from estimation.sources.moments import moment_of
from estimation.sources.report_dates import TRIANGLE
from estimation.sources.timelines import SourceRows
from simulators.errors import InputError, Problems, listed
from simulators.language.sections import Section
from simulators.reading.data_files import DataFile
from simulators.reading.tables import Table


class TableSeries:
    """``source`` has the keys that all the series share, and ``headers`` the columns that the user named.

    After :meth:`series`, ``choice``, ``candidates`` and ``history`` say what was found.
    """

    def __init__(
        self,
        source: dict[str, Any],
        headers: Mapping[str, str],
        stem: str,
        as_of: Any,
        model: str,
        parts: ModelParts,
        proposal: Proposal,
    ) -> None:
        self.source, self.headers, self.stem, self.as_of = source, headers, stem, as_of
        self.model, self.parts, self.proposal = model, parts, proposal
        self.comments, self.doubts = proposal.comments, proposal.doubts
        self.opened: dict[str, DataFile] = {}
        self.choice = Choice()
        self.candidates: list[Candidate] = []
        self.history: DraftedHistory | None = None
        self.time_keys = TimeKeys()

    def _files(self) -> Files:
        return Files(Path(), self.opened, as_of=moment_of(self.as_of), model_unit=self.parts.model.time_unit)

    def _section(self, keys: Mapping[str, Any]) -> Section:
        return Section(keys, "init", Problems(), ("series", "data"))

    def table(self) -> Table:
        section = self._section(self.source)
        table = self._files().rows(section, ("time", "value"))
        section.problems.raise_if_any()
        assert table is not None
        return table

    def series(self, table: Table, top: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """``top`` has the study's own keys. Its times become model times, if the file has a unit of its own."""
        self.history = find_history(table, self.source, self._files().is_pattern(self._section(self.source)))
        timing = self._timing(table)
        if self.history is not None and self.history.value is not None:
            timing[self.history.key] = self.history.value
        self._settle_numbering(table, timing, top)
        self.choice = self._choose(table, timing)
        self.doubts += self.choice.doubts
        self._settle_dating(timing)
        series = {}
        for role, pick in self.choice.picks.items():
            column = {"value": pick.column.header} if pick.column else {}
            measure = self.source.get("measures") or self.parts.measure(role)
            if measure is None:
                what = repr(pick.column.header) if pick.column else "the table"
                self.doubts.append(f"{self.model} has nothing that {role} measure, so {what} is left out.")
                continue
            series[role] = {"description": MEANINGS[role], **self.source, **timing, **self.time_keys.keys}
            series[role] |= {**column, "measures": measure}
            if pick.column and timing and "period" not in series[role] and role != "beds" and self.history is None:
                mixed_rows.settle_spacing(series[role], role, self.rows(timing), pick.column, self.proposal)
            if "time" in timing and len(series) == 1:
                self.comments["series", role, "time"] = "the rows' times"
            if len(series) == 1:
                explained = {key: why for key, why in self.time_keys.comments.items() if key in series[role]}
                self.comments |= {("series", role, key): why for key, why in explained.items()}
            self.comments["series", role, "value" if column else "file"] = f"taken for {role}: {pick.why}"
            if "measures" not in self.source:
                self.comments["series", role, "measures"] = f"what {role} are in the model"
            if self.history is not None and len(series) == 1:
                self.comments["series", role, self.history.key if self.history.value else "file"] = self.history.why
        if not series:
            raise InputError.at(table.file, " ".join(self.doubts), "Choose another model with `model`.")
        return series

    def _settle_numbering(self, table: Table, timing: Mapping[str, Any], top: dict[str, Any]) -> None:
        span: dict[str, Any] = {key: top[key] for key in ("start", "end", "as_of") if key in top}
        self.time_keys = found = numbered_keys(table, {**self.source, **timing}, span, self.parts.model.time_unit)
        top |= found.span
        self.as_of = found.span.get("as_of", self.as_of)
        self.comments |= {(key,): found.comments[key] for key in found.span}
        self.doubts += found.doubts

    def _settle_dating(self, timing: Mapping[str, Any]) -> None:
        """A line list with no history is counted by the day."""
        has_values = "time" not in timing or any(pick.column for pick in self.choice.picks.values())
        if "dated" in self.source or "period" in timing or not (has_values or self.history):
            return
        if self.source.get("period") in (None, "week", "fortnight") and not self.time_keys.keys:
            self.time_keys = weekly_keys(self.rows(timing))
            self.doubts += self.time_keys.doubts

    def _timing(self, table: Table) -> dict[str, Any]:
        """Return the key ``time``; nothing for a wide table, whose columns are the times."""
        if "time" in self.source:
            return {"time": self.source["time"]}
        if layouts.is_wide(table) and not (self.history and self.history.key == TRIANGLE):
            return {}
        if self.history is not None and self.history.time is not None:
            return {"time": self.history.time}
        if not (times := layouts.time_columns(layouts.named_columns(table))):
            cause = f"no column seems to hold dates. The columns are: {listed(table.headers)}."
            raise InputError.at(table.file, cause, 'Name it: time = "column".')
        if len(times) == 1 and "period" not in self.source:
            return mixed_rows.stated_in_columns(table, times[0], self.rows) or {"time": times[0]}
        return {"time": times[0] if len(times) == 1 else times}

    def _choose(self, table: Table, timing: Mapping[str, Any]) -> Choice:
        labels = [*layouts.indicator_names(table), self.stem]
        if TRIANGLE in timing:
            return self._choose_for_triangle(labels)
        if "time" not in timing:
            return self._choose_for_wide_table(table, labels)
        columns = self._survey(timing)
        self.candidates = columns.candidates
        if columns.rows_a_time.max() > 1:  # in a line list, the date's name says what happened
            labels.insert(0, str(timing["time"]))
        chooser = Chooser(table.file, columns, labels, [role for role in ROLES if self.parts.measure(role)])
        given = {role: self._column_named(header, role, table, columns) for role, header in self.headers.items()}
        chosen = [column for column in given.values() if column]
        if len(chosen) > len(set(chosen)):
            raise InputError.at(table.file, "one column is named for two kinds of data.", "Name each column once.")
        if any(column.header == self.source.get("value") for column in chosen):
            del self.source["value"]  # the argument names the same column, and says what it holds
        if "value" not in self.source:
            choice = chooser.choose(given)
        elif chosen:
            raise InputError.at("keys value", "a column is named in another way too.", "Leave this key out.")
        else:
            column = self._column_named(str(self.source["value"]), "keys value", table, columns, can_be_none=False)
            assert column is not None
            choice = chooser.choose_role(column, given)
        if choice.questions:
            self._refuse_rows_of_one_time(timing, columns)
            raise InputError(*choice.questions)
        return choice

    def _choose_for_wide_table(self, table: Table, labels: list[str]) -> Choice:
        """The table is one series, so any text for a role, as in ``deaths="all"``, says what it counts."""
        asked = [role for role, header in self.headers.items() if header != NO_COLUMN]
        if len(asked) > 1:
            cause = "the columns are times, so the table is one series."
            raise InputError.at(table.file, cause, f"Give only one of {listed(f'`{role}`' for role in asked)}.")
        roles = tuple(asked) or next((name.roles for name in map(ColumnName, labels) if name.roles), ("cases",))
        if len(roles) > 1:
            cause = "the columns are times, and nothing says whether they hold admissions or beds in use."
            raise InputError.at(table.file, cause, 'Add `admissions="all"`, or `beds="all"`.')
        return Choice({roles[0]: Pick(None, "the columns are times")})

    def _choose_for_triangle(self, labels: list[str]) -> Choice:
        """What is reported late is an event, so a name that speaks of hospitals means admissions."""
        roles = [role for role, header in self.headers.items() if header != NO_COLUMN]
        roles += [role for label in labels for role in ColumnName(label).roles if role != "beds"]
        return Choice({[*roles, "cases"][0]: Pick(None, "a guess, unless you named it or the file's name says so")})

    def rows(self, timing: Mapping[str, Any]) -> SourceRows:
        keys = {key: value for key, value in self.source.items() if key != "value"}
        section = self._section({**keys, **timing, **self.time_keys.keys})
        rows = series_rows(section, self._files())
        section.problems.raise_if_any()
        return rows

    def _survey(self, timing: Mapping[str, Any]) -> Columns:
        rows, ignored = self.rows(timing), list(self.source.get("where", ()))
        assert rows.entries is not None
        if "period" in timing:
            ignored.append(timing["period"])
        return survey_of_history(rows, ignored) if isinstance(rows, ReportedRows) else survey(rows.entries, ignored)

    def _column_named(
        self, header: str, argument: str, table: Table, columns: Columns, can_be_none: bool = True
    ) -> Candidate | None:
        if can_be_none and header.casefold() == NO_COLUMN and not table.has(header):
            return None
        name = table.column(header, argument).name
        known = next((candidate for candidate in columns.candidates if candidate.header == name), None)
        # Of a column that does not look like numbers, the study's reader will say which cells are wrong.
        return known or Candidate(ColumnName(name), np.full(len(columns.rows_a_time), np.nan), Form.COUNT, None, False)

    def _refuse_rows_of_one_time(self, timing: Mapping[str, Any], columns: Columns) -> None:
        """Which rows are meant comes before which column, since the columns are judged by those rows."""
        if columns.rows_a_time.max() > 1 and not self.source.get("sum") and columns.candidates:
            keys = {**self.source, **timing, **self.time_keys.keys, "value": columns.candidates[0].header}
            section = self._section(keys)
            series_rows(section, self._files()).timeline("any", counts=False)
