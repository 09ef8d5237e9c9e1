"""Signs that a file of stays has rows too many, or lacks some."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.stays.stays import CENSORED
from simulators.errors import listed
from simulators.reading.tables import Table
from simulators.reading.texts import words

_FEWEST_EXPECTED_OPEN = 5


class SafeEnd(NamedTuple):
    """The last ``time`` up to which a file of closed stays is nearly complete."""

    time: float
    still_open: int
    expected_open: float

    def warning(self, when: object) -> str:
        return (
            f"the file seems to hold closed stays only, as {self.still_open} are open at its end where "
            f"{self.expected_open:.0f} or more would be. Long stays are then missing, which makes the rates too high "
            f"and the last admissions too few. Add the open stays, or set 'end' to {when} or earlier."
        )


def end_for_closed_stays(
    admitted: NDArray, leave: NDArray, outcomes: NDArray, start: float, end: float
) -> SafeEnd | None:
    """Set the stays still open when the file ends against how many its own lengths of stay would leave open."""
    last, lengths = np.nanmax([admitted, leave]), np.sort((leave - admitted)[~np.isnan(leave)])
    if not len(lengths):
        return None
    recent = (admitted <= end) & ~(leave < start)
    expected = np.sum(1 - np.searchsorted(lengths, last - admitted[recent], side="right") / len(lengths))
    still_open = np.sum(recent & (outcomes == CENSORED) & ~(leave < last))
    if expected < _FEWEST_EXPECTED_OPEN or still_open > expected / 10:
        return None
    return SafeEnd(last - np.quantile(lengths, 0.99), still_open, expected)


def warn_of_copies(table: Table) -> None:
    """Two stays may well be alike, but not in an id too."""
    for i, name in enumerate(table.headers):
        if not {"id", "mrn", "patient", "episode"} & set(words(name)):
            continue
        column = table.column_at(i)
        if len(table) / 2 < len(column.texts) < len(table):
            copies = table.cells.duplicated().to_numpy() & ~column.missing
            if copies.any():
                rows = listed(table.cells.index[copies].tolist())
                table.record.warn(
                    f"rows {rows} repeat earlier rows, {name} included, and count again. Remove any copies."
                )
            return
