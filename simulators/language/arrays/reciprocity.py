"""Whether a contact matrix agrees with itself: group i's contacts with group j are also j's with i."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# Published synthetic matrices are 0.07 to 0.25 from reciprocal in a recent population, and 0.2 to 0.3 when transposed.
_FAR = 0.15
_NOTICEABLE = 0.03
_SEVERALFOLD = 3.0
_NEGLIGIBLE_SHARE = 0.01  # of a person's contacts


def distance_from_reciprocal(matrix: NDArray, people: NDArray) -> float:
    """Return the share of the contacts between groups by which making the matrix reciprocal would change them."""
    totals = people[:, np.newaxis] * matrix
    np.fill_diagonal(totals, 0)
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum())) if totals.any() else 0.0


def made_reciprocal(matrix: NDArray, people: NDArray) -> NDArray:
    """Give each pair of groups the mean of its two totals of contacts. A group with nobody keeps its row."""
    sizes = people[:, np.newaxis]
    totals = sizes * matrix
    return np.divide((totals + totals.T) / 2, sizes, out=matrix.astype(float), where=sizes > 0)


def leading_eigenvalue(matrix: NDArray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def reciprocity_warnings(
    matrix: NDArray, transposed: NDArray, people: NDArray, levels: Sequence[str], *, mended: bool, remedy: str
) -> list[str]:
    """Judge a matrix as it is given. ``transposed`` is what the other way round would give.

    ``mended`` says that it is then made reciprocal, and ``remedy`` says how to turn it round.
    """
    distance, turned = (distance_from_reciprocal(each, people) for each in (matrix, transposed))
    is_far = distance > _FAR or (distance > _NOTICEABLE and turned < distance / 3)
    change = _largest_change(matrix, people, levels) if mended else None
    if is_far and np.allclose(matrix, matrix.T, rtol=1e-3, atol=0):
        return [
            "the matrix is symmetric though the groups differ in size, so it is not reciprocal. Its entries may be "
            "contacts for each member of the other group: if so, multiply each column by its group's size, which "
            "per_capita = true does."
        ]
    if turned < 0.8 * distance:
        other_way = (
            f"Its transpose would be nearer to reciprocal ({turned:.0%} off, against {distance:.0%}): "
            f"if it is the wrong way round, {remedy}."
        )
    else:
        other_way = (
            "Its transpose would be no nearer." if turned >= distance else "Its transpose would be little nearer."
        )
    if change:
        return [f"making the matrix reciprocal changes an entry severalfold: {change}. {other_way}"]
    if mended and is_far and turned < 0.8 * distance:
        return [f"the matrix was far from reciprocal before it was made so. {other_way}"]
    if is_far and not mended:
        return [
            f"the matrix is far from reciprocal: {_worst_pair(matrix, people, levels)}. {other_way} "
            "reciprocal = true gives each pair of groups the mean of its two totals."
        ]
    return []


def _worst_pair(matrix: NDArray, people: NDArray, levels: Sequence[str]) -> str:
    totals = people[:, np.newaxis] * matrix
    i, j = divmod(int(np.argmax(totals - totals.T)), len(levels))
    if totals[j, i] == 0:
        return f"{levels[i]} has contacts with {levels[j]}, which has none with {levels[i]}"
    ratio = totals[i, j] / totals[j, i]
    more, fewer = levels[i], levels[j]
    return f"in all, {more} has {ratio:.1f} times as many contacts with {fewer} as {fewer} has with {more}"


def _largest_change(matrix: NDArray, people: NDArray, levels: Sequence[str]) -> str | None:
    mended = made_reciprocal(matrix, people)
    matters = mended > _NEGLIGIBLE_SHARE * mended.sum(axis=1, keepdims=True)
    shares = np.divide(matrix, mended, out=np.ones(matrix.shape), where=matters)
    i, j = divmod(int(np.argmin(shares)), len(levels))
    if shares[i, j] > 1 / _SEVERALFOLD:
        return None
    return (
        f"the contacts of one person of {levels[i]} with {levels[j]} go from {matrix[i, j]:.3g} to {mended[i, j]:.3g}"
    )
