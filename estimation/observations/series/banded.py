"""A matrix whose entries lie near a diagonal, as a delay's do, laid out so that its rows are multiplied in vectors."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime.tables import RealMatrix, records_from_columns
from simulators.kernels.runtime.vectors import WIDTH, row_of, vectors_of


class Block(NamedTuple):
    """WIDTH successive rows have all their entries in these columns."""

    first_column: int
    column_count: int


class BandedMatrix(NamedTuple):
    blocks: Annotated[NDArray, Block]
    entries: RealMatrix  # [each column of each block, row of the block]


def banded_matrix(rows: NDArray, columns: NDArray, entries: NDArray) -> BandedMatrix:
    """Entries with the same row and column are added."""
    block, lane = np.divmod(rows, WIDTH)
    block_count = block.max(initial=-1) + 1
    ends = np.zeros(block_count, dtype=int)
    np.maximum.at(ends, block, columns + 1)
    firsts = ends.copy()
    np.minimum.at(firsts, block, columns)
    counts = ends - firsts
    laid_out = np.zeros((counts.sum(), WIDTH))
    np.add.at(laid_out, ((np.cumsum(counts) - ends)[block] + columns, lane), entries)
    return BandedMatrix(records_from_columns(Block, first_column=firsts, column_count=counts), laid_out)


@helper
def multiply(matrix: BandedMatrix, given: NDArray, out: NDArray) -> None:
    """Fill ``out`` up to the end of the last block, which may lie nearly WIDTH beyond the last row."""
    place = 0
    for b in range(len(matrix.blocks)):
        block, total = matrix.blocks[b], 0.0
        for j in range(block.column_count):
            total += row_of(matrix.entries, place + j)[0] * given[block.first_column + j]
        vectors_of(out)[b] = total
        place += block.column_count
