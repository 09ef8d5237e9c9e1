"""One column of a table. Each distinct text is read once, so a long file costs little more than a short one."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from simulators.errors import InputError, Problem, listed
from simulators.reading.numbers import MARKS, NUMBER, TWO_READINGS, marks_shown, readings, suppressed_range
from simulators.reading.record import Record
from simulators.reading.remembering import remembered_by_texts
from simulators.reading.text_dtype import TEXT_DTYPE
from simulators.reading.texts import DASHES, ERROR, MISSING, NO_STORED_VALUE, folded, tidy

_NOT_A_NUMBER = 'Correct it, or empty the cell. If it marks an unknown value, add it to missing = ["..."].'
_NOT_A_COUNT = _NOT_A_NUMBER + ' If it hides a small count, give its range: suppressed = { "..." = [1, 4] }.'
_ROWS_SHOWN = 5
SAVE_AGAIN = "Open the file in a spreadsheet program and save it, so that it holds the formulas' values."


@dataclass(frozen=True)
class Notation:
    """A source's keys that settle what its cells leave open."""

    decimal: str | None = None
    missing: frozenset[str] = frozenset()
    dash: str | None = None
    date_format: str | None = None
    weeks: str | None = None
    week_year: str | None = None
    year_starts: int | None = None
    timezone: str | None = None


@dataclass(frozen=True)
class Column:
    """Each cell is ``texts[codes[i]]``, in the row ``rows[i]`` as a spreadsheet numbers them.

    ``neighbours`` gives texts from the table's other columns, which may show how its numbers are written. Where the
    cells come from several columns of a wide table, ``headers`` has each one's. Of one region's column,
    ``everywhere`` gives that of all regions.
    """

    name: str
    codes: NDArray
    texts: pd.Series
    rows: NDArray
    record: Record
    notation: Notation = field(default_factory=Notation)
    neighbours: Callable[[], Iterable[str]] = tuple
    headers: NDArray | None = None
    everywhere: Callable[[], Column] | None = None

    @classmethod
    def of(cls, name: str, cells: ArrayLike, rows: ArrayLike, record: Record, notation: Notation) -> Column:
        is_in_arrow = isinstance(cells, pd.arrays.ArrowStringArray)
        codes, distinct = pd.factorize(cells if is_in_arrow else np.asarray(cells, dtype=object))
        return cls(name, codes, _tidied(distinct).copy(deep=False), np.asarray(rows), record, notation)

    def __len__(self) -> int:
        return len(self.codes)

    def __bool__(self) -> bool:
        return True

    @property
    def file(self) -> str:
        return self.record.file

    @cached_property
    def cells(self) -> pd.Series:
        return self.texts.take(self.codes).set_axis(self.rows)

    @cached_property
    def missing_texts(self) -> NDArray:
        return self._declared_missing | self._error_texts

    @cached_property
    def _declared_missing(self) -> NDArray:
        return _stand_for_missing(self.texts, self.notation.missing)

    @cached_property
    def _error_texts(self) -> NDArray:
        return _are_errors(self.texts)

    @property
    def missing(self) -> NDArray:
        return self.missing_texts[self.codes]

    def take(self, chosen: NDArray) -> Column:
        used, codes = np.unique(self.codes[chosen], return_inverse=True)
        texts, headers = self.texts.iloc[used].reset_index(drop=True), self.headers
        headers = None if headers is None else headers[chosen]
        return replace(self, codes=codes, texts=texts, rows=self.rows[chosen], headers=headers)

    def meanings(self, known: dict[str, int], default: int) -> NDArray:
        """Return each cell's entry in ``known``, whatever its letter case, and whether it is written 1 or 1.0."""
        exact = {tidy(key): value for key, value in known.items()}
        loose = {_plain(key): value for key, value in known.items()}
        by_text = []
        for text, is_missing in zip(self.texts, self.missing_texts, strict=True):
            if text in exact:
                by_text.append(exact[text])
            elif _plain(text) in loose:
                by_text.append(loose[_plain(text)])
            elif is_missing:
                by_text.append(exact.get("", default))
            else:
                by_text.append(default)
        return np.array(by_text, dtype=np.int32)[self.codes]

    def place(self, row: int, header: str | None = None) -> str:
        return f"{self.file}, row {row}, column {header or self.name!r}"

    def cells_named(self, chosen: NDArray) -> str:
        """Name some cells by their texts and their place, as in "'#REF!' in column 'cases' (row 8)"."""
        texts = [repr(text) if text else "an empty cell" for text in self.texts.iloc[pd.unique(self.codes[chosen])]]
        rows = pd.unique(self.rows[chosen])
        headers = [self.name] if self.headers is None else pd.unique(self.headers[chosen])
        columns = f"{'column' if len(headers) == 1 else 'columns'} {listed(map(repr, headers))}"
        return f"{' or '.join(texts[:3])} in {columns} ({'row' if len(rows) == 1 else 'rows'} {listed(rows)})"

    def report_errors(self) -> None:
        """Warn of a spreadsheet's errors and of formulas with no value, which are read as missing."""
        broken = self._error_texts & ~self._declared_missing
        if not broken.any():
            return
        unsaved = (self.texts == NO_STORED_VALUE).to_numpy() & broken
        errors, formulas = (broken & ~unsaved)[self.codes], unsaved[self.codes]
        if errors.any():
            self.record.warn(
                f"{self.cells_named(errors)} is a spreadsheet's error, and is taken as missing. Mend the formula; or "
                f'if the value is unknown, add missing = ["{self.texts.iloc[self.codes[errors][0]]}"].'
            )
        if formulas.any():
            count = "1 cell holds a formula" if formulas.sum() == 1 else f"{formulas.sum():,} cells hold formulas"
            cause = f"{count} with no stored value, {self.cells_named(formulas).partition(' ')[2]}"
            if self.missing_texts.all():
                raise InputError.at(self.file, f"{cause}.", SAVE_AGAIN)
            self.record.warn(f"{cause}. Such a cell is taken as missing. {SAVE_AGAIN}")

    def refuse(self, wrong: NDArray, cause: str, remedy: str | Callable[[str], str]) -> None:
        """Raise for the first few of the ``wrong`` cells, if any. In ``cause``, {} stands for the cell."""
        positions, problems = np.flatnonzero(wrong), []
        for i in positions[:_ROWS_SHOWN]:
            text = self.texts.iloc[self.codes[i]]
            header = None if self.headers is None else self.headers[i]
            shown = repr(text if len(text) <= 80 else text[:77] + "...")
            advice = remedy(text) if callable(remedy) else remedy
            problems.append(Problem(self.place(self.rows[i], header), cause.replace("{}", shown), advice))
        if len(positions) > _ROWS_SHOWN:
            rest = (
                f"the same holds for more rows: {listed(dict.fromkeys(self.rows[positions[_ROWS_SHOWN:]].tolist()))}."
            )
            problems.append(Problem(f"{self.file}, column {self.name!r}", rest, "Correct them in the same way."))
        if problems:
            raise InputError(*problems)

    def first_of_each(self, wrong: NDArray) -> NDArray:
        """Keep, of the ``wrong`` cells, the first with each text."""
        return wrong & ~pd.Series(np.where(wrong, self.codes, -1)).duplicated().to_numpy()

    def numbers(self, remedy: str = _NOT_A_NUMBER, kind: str = "any") -> NDArray:
        """Return the cells as numbers, with NaN for the missing.

        The ``kind`` "count" is whole, which settles 1,250. A "time" is never written with points between thousands.
        """
        plain = self.texts.str.fullmatch(NUMBER).to_numpy() & ~self.missing_texts
        doubtful = self.texts.str.fullmatch(TWO_READINGS).to_numpy() & ~self.missing_texts
        if kind == "time" and self.notation.decimal is None:
            doubtful &= ~plain
        both = np.full((len(self.texts), 2), np.nan)
        both[plain, 0] = self.texts[plain].astype(float)
        others = (~plain | doubtful) & ~self.missing_texts
        both[others] = np.reshape([readings(text) for text in self.texts[others]], (-1, 2))
        values = np.where(np.isnan(both[:, 0]), both[:, 1], both[:, 0])
        self.refuse((~np.isfinite(values) & ~self.missing_texts)[self.codes], "{} is not a number.", remedy)
        if doubtful.any():
            values[doubtful] = both[doubtful, MARKS.index(self._decimal_mark(doubtful, both, kind))]
        if kind == "count":  # a spreadsheet's 0.07*100 is 7.000000000000001
            values = np.where(
                np.isclose(values, np.round(values), rtol=1e-14, atol=1e-9), np.round(values) + 0.0, values
            )
        return self._with_dashes(values)[self.codes]

    def ranges(self, kind: str) -> tuple[NDArray, NDArray]:
        """Like :meth:`numbers`, as the least and the most that each cell allows: a suppressed <5 is 0 to 4."""
        marked = np.flatnonzero(self.texts.str.contains(r"^[<≤]|^[01] ?(?:-|–|to)").to_numpy() & ~self.missing_texts)
        spans = {}
        for i in marked:
            if span := suppressed_range(self.texts.iloc[i]):
                spans[i] = span
        if not spans:
            values = self.numbers(_NOT_A_COUNT, kind)
            return values, values.copy()
        ends, excluded = [], np.zeros(len(self.texts))
        for side in (0, 1):
            texts = self.texts.copy()
            texts.iloc[list(spans)] = [span[side] for span in spans.values()]
            ends.append(replace(self, texts=texts).numbers(_NOT_A_COUNT, kind))
        exact = ends[0][~np.isnan(ends[0])]
        if not np.any(np.append(exact, ends[1]) % 1 > 0):  # among whole numbers, <5 ends at 4
            excluded[list(spans)] = [is_excluded for _, _, is_excluded in spans.values()]
        upper = ends[1] - excluded[self.codes]
        self.refuse(upper < ends[0], "{} leaves no possible value.", "Correct it.")
        return ends[0], upper

    def _decimal_mark(self, doubtful: NDArray, both: NDArray, kind: str) -> str:
        if self.notation.decimal:
            return self.notation.decimal
        example = self.texts[doubtful].iloc[0]
        shown, why = marks_shown(self.texts[~doubtful][:100_000]), "other cells show"
        if not shown and self.everywhere:
            texts = self.everywhere().texts
            shown, why = marks_shown(texts[~texts.str.fullmatch(TWO_READINGS)][:100_000]), "other regions show"
        if not shown and kind == "count":
            shown, why = self._mark_of_counts(doubtful, both), "counts are whole numbers"
        if not shown and kind != "count":
            shown, why = marks_shown(self.neighbours()), "other columns show"
        if len(shown) != 1:
            first = np.arange(len(self)) == doubtful[self.codes].argmax()
            point, comma = both[self.codes[first][0]]
            cause = f"{{}} could be {point:g} or {comma:g}, and the file does not settle which."
            self.refuse(first, cause, f'Add decimal = "." for {point:g}, or decimal = "," for {comma:g}.')
        (mark,) = shown
        value = both[doubtful][0, MARKS.index(mark)]
        if mark not in example:
            text = f"in column {self.name!r}, {example} is read as {value:g}, as {why}"
            if mark == "," and (doubtful | self.missing_texts).all():
                self.record.warn(f'{text}. If these are rates, set noise = "lognormal" and decimal = ".".')
            else:
                self.record.note(f"I{text[1:]}.")
        return mark

    def _mark_of_counts(self, doubtful: NDArray, both: NDArray) -> set[str]:
        """12.000 is whole either way. But a program that writes three decimals writes them in every cell."""
        whole = {mark for i, mark in enumerate(MARKS) if not np.any(both[doubtful, i] % 1)}
        if len(whole) < 2:
            return whole
        bare = self.texts[~doubtful & ~self.missing_texts].str.fullmatch("[1-9][0-9]*").any()
        grouping = {text[-4] for text in self.texts[doubtful]}
        return set(MARKS) - grouping if bare or grouping == {","} else set()

    def _with_dashes(self, values: NDArray) -> NDArray:
        dashes = self.texts.isin(set(DASHES) - self.notation.missing).to_numpy()
        if dashes.any() and self.notation.dash is None:
            rows = listed(dict.fromkeys(self.rows[dashes[self.codes]].tolist()))
            self.record.warn(
                f"in column {self.name!r}, a lone '-' is taken as missing (rows {rows}). "
                'If it means zero, add dash = "zero"; if not, dash = "missing".'
            )
        return np.where(dashes & (self.notation.dash == "zero"), 0.0, values)


@remembered_by_texts
def _tidied(distinct: ArrayLike) -> pd.Series:
    texts = pd.Series(distinct, dtype=TEXT_DTYPE).str.strip()
    untidy = texts.str.contains(r'[^ -~]|  |^="').to_numpy()
    if untidy.any():
        texts.iloc[np.flatnonzero(untidy)] = [tidy(text) for text in texts[untidy]]  # pandas 2 fails at a full mask
    return texts


@remembered_by_texts
def _stand_for_missing(texts: ArrayLike, declared: frozenset[str]) -> NDArray:
    return pd.Series(texts, dtype=TEXT_DTYPE).str.lower().isin([*MISSING, *DASHES, *declared]).to_numpy()


@remembered_by_texts
def _are_errors(texts: ArrayLike) -> NDArray:
    return pd.Series(texts, dtype=TEXT_DTYPE).str.fullmatch(ERROR, case=False).to_numpy()


def _plain(text: str) -> str:
    text = folded(text)
    return repr(float(text)).removesuffix(".0") if re.fullmatch(NUMBER, text) else text
