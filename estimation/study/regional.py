"""A study with ``by``: which regions its data hold, and the study of each."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from estimation.observations.kinds import readers_named_first
from estimation.parameters.given_values import MissingRegion
from estimation.sources.files import Files
from estimation.sources.moments import read_moment
from estimation.study.study import Study
from estimation.study.study_file import AsOf, StudySource, open_study, with_region
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError, Problem, Problems, listed, suggest
from simulators.reading.data_files import DataFile
from simulators.reading.tables import Table
from simulators.reading.texts import tidy

_MOST_REGIONS = 20_000


def has_regions(source: StudySource) -> bool:
    if isinstance(source, Study):
        return False
    top = open_study(source)[0]
    return "by" in top and "region" not in top


class Regions:
    """``names`` are the regions to fit, and ``known`` all that the data hold."""

    def __init__(
        self, source: str | os.PathLike[str] | Mapping[str, Any], values: Mapping[str, float] | None, as_of: AsOf = None
    ) -> None:
        (self.top, self.folder), self.values = open_study(source, as_of), values or {}
        self.opened: dict[str, DataFile] = {}
        self.column, self.warnings = self.top.text("by") or "", list[str]()
        self.seed = self.top.count("seed", least=0)
        if not self.column:
            self.top.complain("by", "this does not name a column.", 'Write by = "region".')
        self.top.problems.raise_if_any()
        self.known = self._known()
        self.names = self._chosen()
        self.top.problems.raise_if_any()

    def study(self, name: str) -> Study:
        top = replace(with_region(self.top, name), problems=Problems())
        return StudyReader(top, self.folder, self.values, self.opened).read()

    def studies(self) -> Iterator[tuple[str, Study | InputError]]:
        """Yield each region's study, or its own mistakes. At the end, raise those that concern the whole study."""
        missing: list[Problem] = []
        errors = []
        for name in self.names:
            try:
                study = self.study(name)
            except InputError as error:
                errors.append(InputError(*error.problems))
                missing += [problem for problem in error.problems if isinstance(problem, MissingRegion)]
                yield name, errors[-1]
            else:
                yield name, study
        if missing:
            raise InputError(*missing)
        if len(errors) == len(self.names):
            raise errors[0]

    def _known(self) -> list[str]:
        labels: set[str] = set()
        for table in self._tables():
            with self.top.problems.collecting():
                column = table.column(self.column, self.top.place("by"))
                texts = column.texts.to_numpy()[column.codes].tolist()
                labels.update(texts)
                if (blanks := texts.count("")) == 1:
                    self.warnings.append(f"{table.file}: one row has no {self.column}, and is left out.")
                elif blanks:
                    self.warnings.append(f"{table.file}: {blanks:,} rows have no {self.column}, and are left out.")
        self.top.problems.raise_if_any()
        names = sorted(labels - {""})
        if not 1 <= len(names) <= _MOST_REGIONS:
            cause = f"the data hold {len(names):,} values of {self.column!r}."
            raise InputError.at(self.top.place("by"), cause, f"Name a column with from 1 to {_MOST_REGIONS:,} regions.")
        spellings = Counter(name.casefold() for name in names)
        if alike := [name for name in names if spellings[name.casefold()] > 1]:
            self.warnings.append(f"These differ only in case, and are taken as different regions: {listed(alike)}.")
        self.warnings = list(dict.fromkeys(self.warnings))
        return names

    def _tables(self) -> Iterator[Table]:
        files = Files(self.folder, self.opened, as_of=read_moment(self.top, "as_of"))
        for reader in readers_named_first():
            for section in reader.sections(self.top).values():
                yield from reader.tables(section, files)

    def _chosen(self) -> list[str]:
        if (given := self.top.data.get("regions")) is None:
            return self.known
        chosen = []
        for entry in given if isinstance(given, list | tuple) else [given]:
            name = tidy(str(entry))
            alike = [known for known in self.known if known.casefold().lstrip("0") == name.casefold().lstrip("0")]
            if name in self.known:
                chosen.append(name)
            elif len(alike) == 1:
                chosen.append(alike[0])
            else:
                self.top.complain(
                    "regions", f"no row has {name!r} in column {self.column!r}.", suggest(name, self.known)
                )
        if not given:
            self.top.complain("regions", "the list is empty.", "Name some regions, or remove it to fit them all.")
        return sorted(set(chosen))
