"""Finding the table in a grid: its header, and the titles, units, totals and footnotes around its rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.reading.date_texts import looks_like_time
from simulators.reading.numbers import is_numeric, readings
from simulators.reading.record import Record
from simulators.reading.texts import DASHES, MISSING, folded_name, is_error, tidy, unaccented

HEAD_ROWS = 100

_TOTALS = "totals?|sub-?totals?|totale|totales|totali|totaux|totaal|sum|summe|somme|suma|soma|gesamt|insgesamt|jumlah"
TOTAL = re.compile(rf"(grand |overall |annual |yearly |monthly |weekly )?({_TOTALS}|gesamtergebnis|overall)\b.{{0,30}}")

_STATISTIC = re.compile(r"(average|mean|median|min|max|minimum|maximum|rata-rata|media|moyenne|mittelwert):?")
_NOTE = re.compile(
    r"[*†‡#©¹²³`]|[(\[]\w{1,2}[)\]]|\d\) |\(\d+ rows?|(sources?|notes?|nb|n\.b\.|fontes?|fonti|fuentes?|notas?|quelle"
    r"|sumber|catatan|keterangan|hinweis|anmerkung|footnotes?)\b"
)
_MOST_FOOT_ROWS = 100


def find_header(rows: Sequence[Sequence[str]], names: Collection[str]) -> int:
    """Return the index of the row with most of ``names``; with none, of the fullest row of words above the data."""
    wanted = set(map(folded_name, names))
    filled = [list(filter(None, map(tidy, row))) for row in rows]
    matches = [len(wanted & set(map(folded_name, row))) for row in filled]
    if max(matches):
        best = [i for i, count in enumerate(matches) if count == max(matches)]
        return max(best, key=lambda i: (len(set(filled[i])) - sum(map(_is_datum, filled[i])), -i))
    widths = sorted(len(row) for row in filled if row)
    usual = widths[len(widths) // 2] if widths else 0
    full = [i for i, row in enumerate(filled) if len(row) > usual / 2 and len(row) >= min(usual, 2)]
    wordy = [i for i in full if not any(map(_is_datum, filled[i]))]
    # In a wide table the header is mostly dates, and no row is all words.
    first_data = next((i for i in full if i not in wordy and any(j < i for j in wordy)), None)
    above = [i for i in wordy if i < first_data] if first_data is not None else []
    above = above or [i for i in full if len(filled[i]) >= usual - 1]
    if first_data is None or not above:
        return (above or full or [0])[0]
    return max(above, key=lambda i: (sum(not re.match(r"[(\[#]", cell) for cell in set(filled[i])), -i))


def _is_datum(text: str) -> bool:
    return any(map(str.isdigit, text)) and (is_numeric(text) or looks_like_time(text))


def blank_rows(cells: pd.DataFrame) -> NDArray:
    candidates = np.arange(len(cells))
    for i in range(cells.shape[1]):
        column = cell_array(cells, i)
        column = column[candidates] if len(candidates) < len(column) else column
        if isinstance(column, np.ndarray) and not np.count_nonzero(column):
            continue
        first = _first_characters(column)
        doubtful = (first < ord("!")) | (first >= 0xA0)  # all but those that start with a visible ASCII character
        candidates = candidates[doubtful][_each(column[doubtful], lambda text: not tidy(text))]
    blank = np.zeros(len(cells), dtype=bool)
    blank[candidates] = True
    return blank


def cell_array(cells: pd.DataFrame, position: int) -> Any:
    """Return a column as it is kept: as NumPy's objects, or for a long plain file as Arrow's texts."""
    column = cells.iloc[:, position]
    return column.array if isinstance(column.dtype, pd.StringDtype) else column.to_numpy()


def _first_characters(cells: Any) -> NDArray:
    """Return their code points, with 0 for an empty cell."""
    if isinstance(cells, np.ndarray):
        return cells.astype("U1").view(np.uint32)
    # In UTF-8 a character beyond ASCII starts with a byte from 0xC2, which is all that the callers ask of it.
    texts = pyarrow.table({"texts": cells})["texts"].cast(pyarrow.large_string()).combine_chunks()
    offsets = np.frombuffer(texts.buffers()[1], np.int64)[texts.offset : texts.offset + len(texts) + 1]
    if not len(texts) or offsets[-1] == offsets[0]:
        return np.zeros(len(texts), dtype=np.uint8)
    return np.frombuffer(texts.buffers()[2], np.uint8).take(offsets[:-1], mode="clip") * (np.diff(offsets) > 0)


def _each(cells: Any, test: Callable[[str], bool]) -> NDArray:
    codes, texts = pd.factorize(cells)
    return np.array([test(text) for text in texts], dtype=bool)[codes]


def body_rows(
    cells: pd.DataFrame,
    header: list[str],
    anchor: int | None,
    record: Record,
    first: bool,
    last: bool,
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Return the rows of data among ``cells``, which lie below the header. The column ``anchor`` holds times.

    ``first`` and ``last`` say whether these cells begin and end the file.
    """
    record.rows += len(cells)
    blank = blank_rows(cells)
    reasons = {"empty": blank}
    if last:
        reasons |= _footer_rows(cells, blank, anchor)
    if first and (units := _units_row(cells, blank, anchor)) is not None:
        reasons["a row of units or labels"] = np.arange(len(cells)) == units
        record.warn(f"row {cells.index[units]} holds no data, and is taken for units or labels and left out.")
    reasons |= _inner(cells, header, anchor)
    if keep_totals:
        reasons.pop("a total", None)
    for i in np.flatnonzero(reasons.get("the header again", ()))[:_MOST_FOOT_ROWS]:
        names = list(map(folded_name, _texts(cells, i)))
        if any(name and name != folded_name(expected) for name, expected in zip(names, header, strict=False)):
            cause = "a second header begins here, with other columns or another order than the first."
            raise InputError.at(f"{record.file}, row {cells.index[i]}", cause, "Bring both parts to the same columns.")
    gone = np.zeros(len(cells), dtype=bool)
    for reason, rows in reasons.items():
        record.drop(reason, cells.index[rows & ~gone])
        gone |= rows
    cells = cells[~gone] if gone.any() else cells
    _refuse_overflow(cells, len(header), record)
    return cells.reindex(columns=range(len(header)), fill_value="").set_axis(header, axis=1)


def _texts(cells: pd.DataFrame, position: int) -> list[str]:
    return [tidy(cell) for cell in cells.iloc[position]]


def _has_time(row: list[str], anchor: int | None) -> bool:
    return anchor is not None and looks_like_time(row[anchor])


def _footer_rows(cells: pd.DataFrame, blank: NDArray, anchor: int | None) -> dict[str, NDArray]:
    """Work up from the end, until a row that may be data. One in doubt is kept, to be refused by name."""
    reasons = {reason: np.zeros(len(cells), dtype=bool) for reason in ("a total", "a footnote")}
    filled = np.flatnonzero(~blank)
    usual = np.median([sum(map(bool, _texts(cells, i))) for i in filled[:20]]) if len(filled) else 0
    for i in filled[:0:-1][:_MOST_FOOT_ROWS]:
        row = _texts(cells, i)
        given = [unaccented(text) for text in row if text]
        labelled = TOTAL.fullmatch(given[0]) or _STATISTIC.fullmatch(given[0])
        dated = _has_time(row, anchor) and not is_numeric(row[anchor or 0])
        marked = _NOTE.match(given[0]) and given[0] not in MISSING and not is_error(given[0])
        if not dated and (labelled or _adds_up(cells, filled[filled < i], row, anchor)):
            if _has_time(row, anchor) and _label_recurs(cells, i):
                break
            reasons["a total"][i] = True
        elif not dated and (marked or _is_prose(row, anchor, usual, blank[i - 1])):
            reasons["a footnote"][i] = True
        else:
            break
    return reasons


def _is_prose(row: list[str], anchor: int | None, usual: float, set_apart: bool) -> bool:
    """A sentence may be cut into cells at its commas, but it starts in the first and does not fill a row with data."""
    given = [text for text in row if text]
    if _is_datum(given[0]) or (len(given) > 1 and (not row[0] or _has_time(row, anchor))):
        return False
    if len(given) == 1:
        return set_apart or len(given[0].split()) > 2 or ":" in given[0]
    return ":" in given[0] or (len(given[0].split()) > 3 and len(given) < usual - 1)


def _label_recurs(cells: pd.DataFrame, position: int) -> bool:
    """Whether "Total" is a group like the others, with a row for each time."""
    column = next(i for i, text in enumerate(_texts(cells, position)) if text)
    return int((cells.iloc[:, column] == cells.iloc[position, column]).sum()) > 1


def _adds_up(cells: pd.DataFrame, above: NDArray, row: list[str], anchor: int | None) -> bool:
    """Whether a last row with no label and no time holds the sum of a column."""
    alone = sum(map(bool, row)) == 1 and len(above) and sum(map(bool, _texts(cells, above[-1]))) > 2
    unlabelled = alone if anchor is None else not row[anchor]
    if not unlabelled or not 2 <= len(above) <= 100_000 or not all(is_numeric(text) for text in row if text):
        return False
    column = next(i for i, text in enumerate(row) if text)
    totals = np.nansum([readings(tidy(text)) for text in cells.iloc[above, column]], axis=0)
    return bool(np.isclose(totals, readings(row[column])).any())


def _units_row(cells: pd.DataFrame, blank: NDArray, anchor: int | None) -> int | None:
    filled = np.flatnonzero(~blank)[:6]
    if len(filled) < 2:
        return None
    row, below = _texts(cells, filled[0]), [_texts(cells, i) for i in filled[1:]]
    if _has_time(row, anchor) or any(map(_is_datum, row)):
        return None
    labels = [i for i, text in enumerate(row) if not (text.lower() in MISSING or text in DASHES or is_error(text))]
    return int(filled[0]) if any(all(_is_datum(later_row[i]) for later_row in below) for i in labels) else None


def _inner(cells: pd.DataFrame, header: list[str], anchor: int | None) -> dict[str, NDArray]:
    """Find subtotals, and the header again where files were joined."""
    if anchor is None:
        return {}
    column = cell_array(cells, anchor)
    first = _first_characters(column)
    # All but those that start with a digit or a sign.
    candidates = np.flatnonzero((first > ord("9")) | (first < ord("!")))
    again, total = np.zeros((2, len(cells)), dtype=bool)
    again[candidates] = _each(column[candidates], lambda text: tidy(text) == header[anchor] != "")
    total[candidates] = _each(column[candidates], _is_total)
    undated = candidates[_each(column[candidates], lambda text: not tidy(text))]
    total[undated] = _each(cells.iloc[undated, 0].to_numpy(), _is_total)
    return {"the header again": again, "a total": total}


def _is_total(text: str) -> bool:
    return TOTAL.fullmatch(unaccented(tidy(text))) is not None


def _refuse_overflow(cells: pd.DataFrame, width: int, record: Record) -> None:
    if cells.shape[1] <= width:
        return
    long = ~blank_rows(cells.iloc[:, width:])
    if long.any():
        noun = "rows" if long.sum() > 1 else "row"
        raise InputError.at(
            f"{record.file}, {noun} {listed(cells.index[long])}",
            f"there are more cells here than the header's {width}, so a value may be cut in two.",
            'Put quotes around a value that holds the separator, such as "1,250"; or give each column a name.',
        )
