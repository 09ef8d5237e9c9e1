"""A wide file as if it had one column for all ages in the place of each set of bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation.drafting.ages.age_columns import BandColumns
from simulators.reading.data_files import DataFile, Request
from simulators.reading.tables import Table


class FileOfTotals(DataFile):
    """Each of ``groups`` becomes a column under its ``name``. A hidden small count stands at its lowest value."""

    def __init__(self, file: DataFile, groups: Sequence[BandColumns]) -> None:
        super().__init__(file.label, file.path, file.content)
        self._file, self._groups = file, groups

    def table(self, request: Request) -> Table:
        headers = {group.name: next(iter(group.bands)) for group in self._groups}
        table = self._file.table(replace(request, columns=[headers.get(name, name) for name in request.columns]))
        totals, joined = {}, set()
        for group in self._groups:
            parts = [group.total] if group.total else list(group.bands)
            counts = np.array([table.column(header, self.label).ranges("count")[0] for header in parts])
            sums = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
            totals[group.name] = ["" if np.isnan(total) else f"{total:.15g}" for total in sums]
            joined |= {*group.headers, group.total}
        kept = table.cells.loc[:, [header not in joined for header in table.headers]]
        return replace(table, cells=kept.assign(**totals).astype(object))
