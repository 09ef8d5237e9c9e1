"""Events that are steered towards the next observations, by the conditioned hazard of Golightly and Wilkinson (2015).

Sharp observations y are due after the time τ. Their signals now stand at h, and transition j adds Δⱼ to them. Were the
rates a to hold still, the signals would be nearly normal by then, and given y transition j would have the rate

    gⱼ = aⱼ·(1 + Δⱼᵀ λ),    λ = (τ Σⱼ aⱼ Δⱼ Δⱼᵀ + R)⁻¹ (y − h − τ Σⱼ aⱼ Δⱼ),

with R the noise's variances. Events are drawn at the rates g, and the path's weight undoes that: it gains the factor
aⱼ / gⱼ at each event, and exp(Σ (g − a)·t) between events. So a poor guide costs precision, and never biases.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import sympy as sp

from simulators.kernels.jump.block_functions import (
    Exprs,
    Matrix,
    cell,
    compiled_address,
    firing_lines,
    loop_over_lanes,
    rate_lines,
)
from simulators.kernels.jump.lane_by_lane import CHOICE, TIME_LEFT, WAIT
from simulators.kernels.runtime import source

_LEAST_FACTOR, _MOST_FACTOR = 0.1, 1e6  # of g over a; the first leaves every path possible
_LEAST_TIME = 1e-3  # as a share of the time between observations: the steering grows no harder after this


class Target(NamedTuple):
    """A ``signal`` of the columns should come to the ``value``, within the noise's ``variance``."""

    signal: sp.Expr
    value: sp.Expr
    variance: sp.Expr


class Guide(NamedTuple):
    """The ``targets`` are ``due`` at that time, a ``span`` after the last. Each particle has two more rows."""

    targets: tuple[Target, ...]
    due: sp.Symbol
    span: sp.Symbol
    clock_row: int
    log_weight_row: int


@functools.lru_cache(maxsize=256)
def guided_event_address(rates: Exprs, needs: Matrix, changes: Matrix, guide: Guide) -> int:
    """Like ``block_functions.event_address``."""
    columns = sp.symbols(f"x:{len(needs[0])}")
    gains = [
        [
            sp.Add(*(n * source.derivative(target.signal, x) for n, x in zip(row, columns, strict=True) if n))
            for row in changes
        ]
        for target in guide.targets
    ]
    clock = cell("x", guide.clock_row)
    lines = [*rate_lines(rates, needs), f"least_time = {_LEAST_TIME} * {guide.span}", f"to_go = {guide.due} - {clock}"]
    lines.append("tau = select(to_go > least_time, to_go, least_time)")
    lines += _system_lines(guide.targets, gains)
    lines += _solving_lines(len(guide.targets))
    for j in range(len(rates)):
        pulls = "".join(f" + gain{k}_{j} * b{k}" for k, row in enumerate(gains) if row[j] != 0)
        lines.append(f"m{j} = 1.0{pulls}")
        lines.append(f"m{j} = select(m{j} > {_LEAST_FACTOR}, m{j}, {_LEAST_FACTOR})")
        lines.append(f"m{j} = select(m{j} < {_MOST_FACTOR}, m{j}, {_MOST_FACTOR})")
        lines.append(f"s{j} = s{j - 1} + r{j} * m{j}" if j else "s0 = 0.0 + r0 * m0")
    # While a target is still to be reached, g is worked out afresh each time that half the time has gone.
    is_off = " | ".join(f"(miss{k} * miss{k} > 9.0 * noise{k})" for k in range(len(guide.targets)))
    lines += [
        f"guided = select(is_sound, s{len(rates) - 1}, 0.0)",
        f"left, until_event = {cell('out', TIME_LEFT)}, {cell('out', WAIT)} / guided",
        f"longest = select(({is_off}) & (to_go > least_time) & (0.5 * to_go < left), 0.5 * to_go, left)",
        "elapsed = select(until_event < longest, until_event, longest)",
        f"{cell('out', TIME_LEFT)} = left - elapsed",
        f"{clock} += elapsed",
        f"target = select(until_event < longest, {cell('out', CHOICE)} * guided, -1.0)",
        *firing_lines(changes),
        "factor = 1.0",
        *(f"factor = select(on{j}, m{j}, factor)" for j in range(len(rates))),
        f"{cell('x', guide.log_weight_row)} += (guided - total) * elapsed + minus_log(factor)",
    ]
    used = [*rates, *(expr for target in guide.targets for expr in target), guide.due, guide.span]
    return compiled_address(
        [loop_over_lanes("k", used, lines)], "from simulators.kernels.jump.streams import minus_log\n"
    )


def _system_lines(targets: tuple[Target, ...], gains: list[list[sp.Expr]]) -> list[str]:
    """Write the upper half of the matrix that is inverted as ``a0_0``, ``a0_1``, ..., and the vector as ``b0``, ...."""
    assignments = []
    for k, target in enumerate(targets):
        assignments += [(f"miss{k} =", target.value - target.signal), (f"noise{k} =", target.variance)]
        assignments += [(f"gain{k}_{j} =", gain) for j, gain in enumerate(gains[k]) if gain != 0]
    lines = source.statements(assignments)
    for k, row in enumerate(gains):
        moving = [j for j, gain in enumerate(row) if gain != 0]
        lines.append(f"b{k} = miss{k} - tau * (0.0{''.join(f' + r{j} * gain{k}_{j}' for j in moving)})")
        for other in range(k, len(gains)):
            shared = "".join(f" + r{j} * gain{k}_{j} * gain{other}_{j}" for j in moving if gains[other][j] != 0)
            lines.append(f"a{k}_{other} = tau * (0.0{shared})" + (f" + noise{k}" if other == k else ""))
    return lines


def _solving_lines(count: int) -> list[str]:
    """Write Gaussian elimination, which leaves λ in ``b0``, ``b1``, .... The matrix is positive definite."""
    lines = []
    for k in range(count):
        lines.append(f"inverse{k} = 1.0 / a{k}_{k}")
        for row in range(k + 1, count):
            lines.append(f"b{row} -= a{k}_{row} * inverse{k} * b{k}")
            lines += [f"a{row}_{column} -= a{k}_{row} * inverse{k} * a{k}_{column}" for column in range(row, count)]
    for k in reversed(range(count)):
        known = "".join(f" - a{k}_{column} * b{column}" for column in range(k + 1, count))
        lines.append(f"b{k} = (b{k}{known}) * inverse{k}")
    return lines
