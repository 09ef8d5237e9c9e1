"""The clock that turns dates into model times, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

DAY = np.timedelta64(1, "D")


def is_dated(times: NDArray) -> bool:
    return times.dtype.kind == "M"


@dataclass(frozen=True)
class Clock:
    """t = 0 is the start of the day ``origin``. The study keeps what lies between the times ``start`` and ``end``."""

    origin: np.datetime64 | None
    days_per_unit: float
    start: float = 0.0
    end: float = math.inf
    strict: bool = False  # whether a period that begins by ``end`` and runs past it is left out

    @property
    def start_date(self) -> str | None:
        return None if self.origin is None else str(self.origin)

    def time(self, dates: ArrayLike, day_share: float = 0.0) -> NDArray:
        """Return the model time at the start of each date, or ``day_share`` of the way through it."""
        assert self.origin is not None
        return ((np.asarray(dates, dtype="datetime64[D]") - self.origin) / DAY + day_share) / self.days_per_unit

    def moment(self, times: ArrayLike) -> NDArray:
        """Return the instant of each model time, to the second."""
        assert self.origin is not None
        return self.origin + np.round(np.asarray(times) * self.days_per_unit * 86400).astype("timedelta64[s]")

    def day_ending(self, times: ArrayLike) -> NDArray:
        """Return the date that each time falls in, where midnight belongs to the day that it ends."""
        return (self.moment(times) - np.timedelta64(1, "s")).astype("datetime64[D]")

    def label(self, time: float) -> str:
        """Name a time by the day that it ends, if there are dates."""
        return f"t = {time:g}" if self.origin is None else str(self.day_ending(time))
