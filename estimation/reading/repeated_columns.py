"""Each group of a file has the same column of dates, which need be read only once."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.record import Record

_MOST_ROWS = 5000


class LatestReading:
    """Keeps what was made of the last column, if that needed no other column and there was nothing to say of it."""

    def __init__(self) -> None:
        self._latest: tuple[tuple, Any] | None = None

    def of[Result](self, column: Column, options: tuple, read: Callable[[Column], Result]) -> Result:
        """``options`` are all else that ``read`` depends on."""
        if len(column) > _MOST_ROWS:
            return read(column)
        key = (column.name, column.texts.tolist(), column.codes.tolist(), column.notation, options)
        latest = self._latest
        if latest is not None and latest[0] == key:
            return copy.deepcopy(latest[1])
        asked_for_others: list[bool] = []

        def no_neighbours() -> tuple[str, ...]:
            asked_for_others.append(True)
            return ()

        def no_other_regions() -> Column:
            asked_for_others.append(True)
            return replace(alone, everywhere=None)

        alone = replace(column, record=Record(column.file), neighbours=no_neighbours, everywhere=no_other_regions)
        with suppress(InputError):
            result = read(alone)
            if alone.record == Record(column.file) and not asked_for_others:
                self._latest = key, copy.deepcopy(result)
                return result
        return read(column)
