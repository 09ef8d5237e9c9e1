"""Finding a system's equilibria with no state below zero: Newton's method from many starts, and the long run."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from simulators.analysis.system import System
from simulators.errors import SolverError
from simulators.language.expressions import TIME
from simulators.ode import Solver

_STARTS = 600
_ITERATIONS = 80
_ITERATIONS_WHEN_LARGE = 12


def is_equilibrium(system: System, points: NDArray, tolerance: float = 1e-10) -> NDArray:
    """Each state's inflow must match its outflow, relative to those flows."""
    rates = system.rates(points)
    with np.errstate(invalid="ignore"):
        balanced = np.abs(rates @ system.changes) <= tolerance * (np.abs(rates) @ np.abs(system.changes))
        # A rate such as r·X·(1 − X/K) is its own balance.
        balanced |= np.abs(rates @ system.changes) <= 1e-13 * np.einsum(
            "...ij,...j->...i", np.abs(system.jacobian(points)), np.abs(points)
        )
    return balanced.all(axis=-1) & np.isfinite(points).all(axis=-1) & np.isfinite(rates).all(axis=-1)


def long_run(system: System) -> NDArray:
    """Return where the path from the initial state is after as long as can be followed."""
    model, point = system.model, system.initial
    if any(rate.has(TIME) for rate in model.rates.values()):
        return np.full(len(point), np.nan)
    fastest = np.abs(np.nan_to_num(system.jacobian(point), posinf=0, neginf=0)).max(initial=0.0) or 1.0
    with suppress(SolverError):
        for until in 10.0 ** np.arange(1, 10) / fastest:
            last = Solver(model, [0, until], tolerance=1e-10, most_steps=50_000).solve()[-1]
            point = last[system.columns]
            if is_equilibrium(system, _snapped(system, point, 1e-22), 1e-8):
                break
    return point


def polished(system: System, points: NDArray) -> NDArray:
    """Run Newton's method from each point, keeping the conserved totals. Those that fail come back as NaN."""
    points, totals = np.array(points, dtype=float), system.totals
    # Every third start may cross zero on its way; the others stay inside, or may land on the boundary.
    floors = np.resize([0.0, 0.01, np.nan], len(points))[:, np.newaxis]
    active = np.isfinite(points).all(axis=1)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS_WHEN_LARGE if system.is_large else _ITERATIONS):
            x = points[active]
            matrix = np.concatenate([system.jacobian(x), np.broadcast_to(totals, (len(x), *totals.shape))], axis=1)
            residual = np.concatenate([system.slope(x), (x - system.initial) @ totals.T], axis=1)
            usable = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
            columns = np.abs(x) + 1e-6 * np.abs(x).max(axis=1, keepdims=True) + 1e-12 * system.size
            matrix = np.where(usable[:, np.newaxis, np.newaxis], matrix * columns[:, np.newaxis, :], 0.0)
            rows = np.abs(matrix).max(axis=2, keepdims=True) + 1e-300
            scaled = np.where(usable[:, np.newaxis], residual, 0.0)[..., np.newaxis] / rows
            step = columns * (np.linalg.pinv(np.nan_to_num(matrix / rows), rcond=1e-13) @ scaled)[..., 0]
            points[active] = np.fmax(x - step, floors[active] * x)
            active[active] = (np.abs(step) > 1e-14 * columns).any(axis=1)
            if not active.any():
                break
        for threshold in (1e-9, 1e-14, 1e-20):
            snapped = _snapped(system, points, threshold)
            points = np.where(is_equilibrium(system, snapped)[:, np.newaxis], snapped, points)
        kept = np.abs((points - system.initial) @ totals.T).max(axis=1, initial=0.0) <= 1e-8 * system.size
        good = is_equilibrium(system, points) & kept & ((points >= 0) & (points < 1e12 * system.size)).all(axis=1)
    return np.where(good[:, np.newaxis], points, np.nan)


def settled(system: System, end: NDArray) -> NDArray:
    """Return the equilibrium at which a long run has ended, or NaN if it was still on its way."""
    point = polished(system, end[np.newaxis])[0]
    arrived = np.allclose(point, end, rtol=1e-3, atol=1e-6 * system.size)
    # In a deep trough between epidemics, a state can round to zero at a point that the true path leaves again.
    faded = (point == 0) & (system.initial > 0)
    if arrived and faded.any():
        faded |= (point == 0) & (system.slope(system.initial) != 0)
        growth = np.linalg.eigvals(np.nan_to_num(system.jacobian(point))[np.ix_(faded, faded)]).real
        arrived = growth.max() <= 1e-9 * np.abs(growth).max()
    return point if arrived else np.full(len(end), np.nan)


def settled_sinks(system: System, point: NDArray) -> dict[str, float]:
    """Return the sinks that a conserved total determines, such as the recovered in a closed SIR model."""
    model, settled = system.model, {}
    active = system.rates(np.full(len(point), system.size) * np.linspace(0.3, 0.9, len(point))) != 0
    gains = model.stoichiometry[active][:, np.isin(list(model.states), system.sinks)]
    weights = np.linalg.lstsq(system.changes[active], gains)[0]
    is_determined = np.isclose(system.changes[active] @ weights, gains).all(axis=0)
    for sink, gained, determined in zip(system.sinks, (point - system.initial) @ weights, is_determined, strict=True):
        if determined:
            value = system.initial_state[sink] + gained
            settled[sink] = float(value) if abs(value) > 1e-10 * system.size else 0.0
    return {sink: value for sink, value in settled.items() if value >= 0}


def random_starts(system: System) -> NDArray:
    """Spread starts over sizes and over the faces on which some states are zero. A large system gets none."""
    if system.is_large:
        return np.empty((0, len(system.states)))
    count = max(30, min(_STARTS, 200_000 // len(system.states) ** 2))
    rng, shape = np.random.default_rng(0), (count, len(system.states))
    sizes = system.size * 10 ** (rng.uniform(-4, 0, shape) * rng.random((count, 1)) + rng.uniform(-2, 2, (count, 1)))
    return sizes * (rng.random(shape) > 0.6 * rng.random((count, 1)) * (rng.random((count, 1)) < 0.6))


def same(point: NDArray, reference: NDArray) -> bool:
    return bool(
        np.allclose(point, reference, rtol=1e-5, atol=1e-12 * np.abs(np.nan_to_num(reference)).max(initial=0.0))
    )


def _snapped(system: System, points: NDArray, share: float) -> NDArray:
    size = np.maximum(np.abs(points).max(axis=-1, keepdims=True), system.size)
    return np.where(np.abs(points) < share * size, 0.0, points)
