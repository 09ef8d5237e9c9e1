"""People's ids: those that look wrong, and the numbers that take their place."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.records import rows_text
from simulators.reading.columns import Column


def doubtful_ids(column: Column) -> list[str]:
    ids, doubts = column.cells.drop_duplicates(), []  # by the row in which each first stands
    loosely = ids.str.casefold().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    alike = loosely[loosely.duplicated(keep=False)]
    if len(alike):
        rows = rows_text(alike.sort_values(kind="stable").index)
        doubts.append(f"ids are nearly the same in {rows}, and are taken as different people.")
    rounded = ids[ids.str.fullmatch(r"\d[.,]\d+[Ee]\+\d+")]
    if len(rounded):
        doubts.append(
            f"a spreadsheet has rounded ids in {rows_text(rounded.index)}, so different people may count as one."
        )
    return doubts


def numbered_by_history(people: NDArray, columns: Sequence[NDArray]) -> NDArray:
    """Number people by their visits alone, so that neither the ids nor the order of the file can be read back."""
    visits = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False).to_numpy()
    histories = np.zeros(people.max() + 1, dtype=np.uint64)
    np.add.at(histories, people, visits)
    return np.argsort(np.argsort(histories, kind="stable"))[people]
