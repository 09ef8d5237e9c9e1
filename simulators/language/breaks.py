"""The times at which a rate has a corner, a jump or a narrow peak, which a solver must not step over."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.functions import Floor

_SAMPLES = 50_001


def find_breaks(exprs: Iterable[sp.Expr], values: Mapping[str, float], start: float, end: float) -> NDArray:
    """Return the breaks strictly inside (start, end), for the parts of ``exprs`` that ``values`` and t determine."""
    known = {*values, TIME.name}
    switches = (switch for expr in exprs if expr.has(TIME) for switch in _switches(expr))
    breaks = np.empty(0)
    # Inner switches come first, and their roots join the samples, so a pulse between two samples is still seen.
    for switch in dict.fromkeys(switches):
        if not (switch.has(TIME) and names_in(switch) <= known):
            continue

        def at(time: NDArray | float, switch: sp.Expr = switch) -> NDArray:
            return evaluate(switch, {**values, TIME.name: time})

        times = np.union1d(np.linspace(start, end, _SAMPLES), breaks)
        signs = np.sign(at(times))
        crossings = [
            scipy.optimize.brentq(at, times[i], times[i + 1]) for i in np.flatnonzero(signs[:-1] * signs[1:] < 0)
        ]
        touches = times[1:-1][(signs[1:-1] == 0) & ((signs[:-2] != 0) | (signs[2:] != 0))]
        breaks = np.union1d(breaks, [*crossings, *touches])
    return breaks[(breaks > start) & (breaks < end)]


def _switches(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Yield expressions that pass through zero at a break."""
    for node in sp.postorder_traversal(expr):
        if isinstance(node, sp.Min | sp.Max):
            yield from (first - second for first, second in itertools.combinations(node.args, 2))
        elif isinstance(node, Floor):
            yield sp.sin(sp.pi * node.args[0])
        elif isinstance(node, sp.exp | sp.Pow):
            yield from (sp.diff(argument, TIME) for argument in node.args if argument.has(TIME))
