"""A change to a study: as lines for its author to write, and as a study to try."""

from __future__ import annotations

import datetime
import itertools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from estimation.study.study import Study
from estimation.study.study_reader import StudyReader
from simulators.errors import Problems
from simulators.language.sections import Section


class Edit(NamedTuple):
    """Give ``key`` this ``value`` in the table at a path of keys. None removes it."""

    table: tuple[str, ...]
    key: str
    value: Any


@dataclass(frozen=True)
class Change:
    """``purpose`` is a command, such as "let beta vary". A change that ``is_testable`` shows its worth at the mode."""

    purpose: str
    edits: tuple[Edit, ...]
    is_testable: bool = True

    def lines(self) -> list[str]:
        lines = []
        for table, edits in itertools.groupby(self.edits, key=lambda edit: edit.table):
            lines.append(_heading(table))
            lines += [f"# remove {edit.key}" if edit.value is None else _assignment(edit) for edit in edits]
        return lines

    def instruction(self) -> str:
        """Return the same on one line."""
        parts = []
        for table, edits in itertools.groupby(self.edits, key=lambda edit: edit.table):
            steps = [f"remove {edit.key}" if edit.value is None else f"put {_assignment(edit)}" for edit in edits]
            parts.append(f"under {_heading(table)}, {' and '.join(steps)}")
        return "; ".join(parts)

    def applied_to(self, study: Study) -> Study:
        """Read the study again with this change, from the files as they were. Raise ``InputError`` if it is refused."""
        document = dict(study.document)
        for edit in self.edits:
            for table in _tables_behind(edit.table, study):
                document = _edited(document, table, edit)
        top = Section(document | {"model": study.model, "name": study.name}, study.file, Problems())
        changed = StudyReader(top, Path(), {}, dict(study.originals)).read()
        return replace(changed, document=document)


def _tables_behind(table: tuple[str, ...], study: Study) -> list[tuple[str, ...]]:
    """A series by stratum is in the study's document as one for each group."""
    entries = [each.entry for each in study.series if each.part and table == ("series", each.part.of)]
    return [("series", entry) for entry in entries] or [table]


def _edited(table: Mapping[str, Any], path: tuple[str, ...], edit: Edit) -> dict[str, Any]:
    if path:
        return {**table, path[0]: _edited(table.get(path[0], {}), path[1:], edit)}
    if edit.value is None:
        return {key: value for key, value in table.items() if key != edit.key}
    return {**table, edit.key: edit.value}


def _heading(table: tuple[str, ...]) -> str:
    return f"[{'.'.join(map(_key, table))}]"


def _assignment(edit: Edit) -> str:
    return f"{_key(edit.key)} = {_inline(edit.value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: Any) -> str:
    """Write TOML on one line, which tomli-w does not."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    try:
        return f"{float(value):.12g}"
    except TypeError, ValueError:  # a date or the like, of a study that is a dict
        return json.dumps(str(value), ensure_ascii=False)
