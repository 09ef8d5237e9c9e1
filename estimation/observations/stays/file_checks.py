"""Signs that a file of stays has rows too many, or lacks some."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.stays.stays import CENSORED, Stays
from simulators.errors import listed
from simulators.reading.tables import Table
from simulators.reading.texts import words

_FEWEST_EXPECTED_OPEN = 5
_FEWEST_RESUMED, _SHARE_RESUMED = 5, 0.5  # of the late entries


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


def split_stay_warnings(stays: Stays) -> list[str]:
    """No row says whose it is, so a later part's stage is worked out as if its covariates had held from admission."""
    has_covariates = bool(stays.effects) or len(stays.chain.strata) > 1
    if len(stays.chain.states) == 1 or not has_covariates:
        return []
    is_late = (stays.enter > stays.admitted) & ~stays.present_at_start
    is_open = stays.outcomes == CENSORED
    breaks = Counter(zip(stays.admitted[is_open].round(9), stays.leave[is_open].round(9), strict=True))
    entries = Counter(zip(stays.admitted[is_late].round(9), stays.enter[is_late].round(9), strict=True))
    resumed = (breaks & entries).total()
    if resumed < max(_FEWEST_RESUMED, _SHARE_RESUMED * entries.total()):
        return []
    return [
        f"Stays {stays.name!r}: {resumed:,} rows begin where others are censored. If they are parts of stays whose "
        "covariates change, the estimates are biased, since the stage that a patient had reached is lost between "
        "rows. Give such stays as visits: a row for the admission, for each change and for the end."
    ]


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
