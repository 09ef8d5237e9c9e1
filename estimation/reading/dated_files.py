"""Files that were published one after another, and whose names hold their dates: ``cases_*.csv``."""

from __future__ import annotations

import glob
import hashlib
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimation.reading.dates import read_dates
from simulators.errors import InputError, listed
from simulators.files import is_file
from simulators.reading.columns import Column, Notation
from simulators.reading.data_files import DataFile
from simulators.reading.downloads import is_address
from simulators.reading.record import Record

_WILDCARD = re.compile(r"\*+|\{\}|\{date\}")
_YEAR_FIRST = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_./]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])")
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d)([-_.]?)(\d\d)\2((?:19|20)\d\d)(?!\d)")


def is_pattern(name: str, folder: Path) -> bool:
    return bool(_WILDCARD.search(name)) and not is_address(name) and not is_file(folder / name)


def file_stem(name: str) -> str:
    """Return a file's name without its ending; of a pattern, the part that all its files share."""
    stem = Path(name).stem
    return _WILDCARD.sub("", stem).strip("-_. ") or "data" if _WILDCARD.search(stem) else stem


class DatedFiles(DataFile):
    """The ``files`` that match a pattern, in the order of their ``dates``. As one file, it is the latest."""

    def __init__(self, files: list[DataFile], dates: NDArray, undated: list[str]) -> None:
        super().__init__(files[-1].label, files[-1].path, files[-1].content)
        self.files, self.dates, self.undated = files, dates, undated

    def sha256(self) -> str:
        return hashlib.sha256("".join(file.sha256() for file in self.files).encode()).hexdigest()

    @classmethod
    def matching(cls, pattern: str, folder: Path, named_at: str, date_format: str | None) -> DatedFiles:
        parts = _WILDCARD.split(pattern)
        names = sorted(glob.glob("*".join(map(glob.escape, parts)), root_dir=folder))  # noqa: PTH207 - may be absolute
        # Only what the wildcards stand for can hold the date.
        skipped = len(parts[0].rstrip("0123456789-_."))
        texts = {name: _date_in(name[skipped:]) for name in names if is_file(folder / name)}
        dated = {name: text for name, text in texts.items() if text}
        if not dated:
            cause = f"no file matches {str(folder / pattern)!r}."
            if texts:
                cause = f"no date is in the name of {listed(texts)}."
            raise InputError.at(named_at, cause, 'Write "cases_*.csv" for files such as cases_2024-01-31.csv.')
        notation = Notation(date_format=date_format if date_format in ("dmy", "mdy") else None)
        rows = np.arange(1, len(dated) + 1)
        column = Column.of("the files' names", list(dated.values()), rows, Record(pattern), notation)
        dates = read_dates(column, role="moment").values
        order, paths = np.argsort(dates, kind="stable"), np.array(list(dated), dtype=object)
        dates, paths = dates[order], paths[order]
        if len(twins := np.flatnonzero(dates[1:] == dates[:-1])):
            cause = f"{paths[twins[0]]} and {paths[twins[0] + 1]} have the same date."
            raise InputError.at(named_at, cause, "Move one of them, or narrow the pattern.")
        files = [DataFile.open(path, folder, named_at) for path in paths]
        return cls(files, dates, [name for name in texts if name not in dated])

    def published_by(self, date: np.datetime64 | float | None, named_at: str) -> list[tuple[np.datetime64, DataFile]]:
        count = len(self.files)
        if isinstance(date, np.datetime64):
            count = int(np.searchsorted(self.dates, date, side="right"))
        if not count:
            cause = f"the first of the files is dated {self.dates[0]}, so there was none on {date}."
            raise InputError.at(named_at, cause, "Give a later `as_of`.")
        return list(zip(self.dates[:count], self.files[:count], strict=True))


def _date_in(name: str) -> str | None:
    if match := _YEAR_FIRST.search(name):
        return f"{match[1]}-{match[3]}-{match[4]}"
    if match := _YEAR_LAST.search(name):
        return f"{match[1]}/{match[3]}/{match[4]}"
    return None
