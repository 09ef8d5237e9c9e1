"""The joint density of many regions as C functions for nutpie: each region's own, and the hierarchy above them.

The unbounded values are each region's in turn, and then the shared ones: the typical values, and the spreads that are
estimated. In a region, a pooled entry holds its deviation from the typical value.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.kernel import ENTRY_SIZE, TRY_ELSEWHERE, add_priors, natural
from simulators.kernels.runtime.cache import allocating_helper
from simulators.kernels.runtime.pointers import as_pointer, call_for_status

# The table of integers: a region's two functions; then the address and the length of each of three arrays.
DENSITY, EXPAND, REGIONS, SHARED, LINKS = 0, 1, 2, 4, 6
# A region: its table's address, its first value, and how many it has.
# A link: the deviation's place, its typical value's place, its spread's place or −1, the spread if that is fixed, and
# the factor that brings the deviation to the region's scale.
LINK_SIZE = 5


@allocating_helper
def _unpack(pointer: Any) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    table = numba.carray(pointer, (LINKS + 2,), np.int64)
    regions = numba.carray(as_pointer(table[REGIONS]), (table[REGIONS + 1], 3), np.int64)
    shared = numba.carray(as_pointer(table[SHARED]), (table[SHARED + 1], ENTRY_SIZE), np.float64)
    return table, regions, shared, numba.carray(as_pointer(table[LINKS]), (table[LINKS + 1], LINK_SIZE), np.float64)


@allocating_helper
def _regional(x: NDArray, links: NDArray) -> NDArray:
    y = x.copy()
    for link in links:
        y[int(link[0])] = x[int(link[1])] + link[4] * x[int(link[0])]
    return y


def log_density(size: int, x_pointer: Any, gradient_pointer: Any, value: Any, table_pointer: Any) -> int:
    n = np.int64(size)
    table, regions, shared, links = _unpack(table_pointer)
    x, gradient, first = numba.carray(x_pointer, (n,)), numba.carray(gradient_pointer, (n,)), n - len(shared)
    y, own, total = _regional(x, links), np.zeros(1), 0.0
    for region in regions:
        start = region[1]
        status = call_for_status(
            table[DENSITY], np.uint64(region[2]), y[start:], gradient[start:], own, as_pointer(region[0])
        )
        if status:
            return status
        total += own[0]
    theta, theta_bar, pulls = np.empty(len(shared)), np.zeros(len(shared)), np.zeros(len(shared))
    natural(shared, x[first:], theta)
    for link in links:
        place, spread = int(link[0]), theta[int(link[2]) - first] if link[2] >= 0 else link[3]
        total -= 0.5 * (x[place] / spread) ** 2 + math.log(spread)
        pulls[int(link[1]) - first] += gradient[place]
        gradient[place] = link[4] * gradient[place] - x[place] / spread**2
        if link[2] >= 0:
            theta_bar[int(link[2]) - first] += ((x[place] / spread) ** 2 - 1.0) / spread
    value[0] = check = total + add_priors(shared, x[first:], theta, theta_bar, gradient[first:])
    for i in range(len(shared)):
        gradient[first + i] += pulls[i]
        check += gradient[first + i]
    return 0 if abs(check) < math.inf else TRY_ELSEWHERE


def expand(size: int, expanded: int, x_pointer: Any, out_pointer: Any, table_pointer: Any) -> int:
    n = np.int64(size)
    table, regions, shared, links = _unpack(table_pointer)
    y, out = _regional(numba.carray(x_pointer, (n,)), links), numba.carray(out_pointer, (n,))
    for region in regions:
        count = np.uint64(region[2])
        call_for_status(table[EXPAND], count, count, y[region[1] :], out[region[1] :], as_pointer(region[0]))
    natural(shared, y[n - len(shared) :], out[n - len(shared) :])
    return 0
