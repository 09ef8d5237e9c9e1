"""A compiled density in other :class:`Coordinates`: log p(z) = log p(x(z)) + Σ log √variance, up to a constant."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.compiled import SIGNATURE, CompiledDensity
from estimation.inference.nuts.coordinates import Coordinates, Effect
from simulators.compiler.marks import helper
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.tables import BoundFunction, Call, RealMatrix, Reals, reader


class _Table(NamedTuple):
    density: Call
    matrix: RealMatrix
    offset: Reals
    effects: Annotated[NDArray, Effect]


_read_table = reader(_Table)


def reparameterize(density: CompiledDensity, coordinates: Coordinates) -> CompiledDensity:
    table = _Table(density.call, coordinates.matrix, coordinates.offset, coordinates.effects)
    bound = BoundFunction(c_function(_log_density, SIGNATURE), table, density)
    return CompiledDensity(density.size, bound.call, bound)


@helper
def _posterior_sd(effect: Effect, z: Any) -> tuple[float, float]:
    """Return an effect's √variance, and the derivative of its logarithm for the coordinate of the hierarchy's sd."""
    unbounded = z[effect.sd_place]
    excess = slope = math.exp(unbounded)
    if effect.sd_upper < math.inf:
        share = 1.0 / (1.0 + math.exp(-unbounded))
        excess = (effect.sd_upper - effect.sd_lower) * share
        slope = excess * (1.0 - share)
    sd = effect.sd_lower + excess
    shrinkage = 1.0 / (1.0 + sd * sd * effect.information)
    return sd * math.sqrt(shrinkage), shrinkage * slope / sd


def _log_density(size: int, z: Any, gradient: Any, value: Any, address: int) -> int:
    table = _read_table(address)
    matrix, effects, n = table.matrix, table.effects, len(table.offset)
    y, x, x_bar = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        y[i], gradient[i] = z[i], 0.0
    for k in range(len(effects)):
        effect = effects[k]
        sd = _posterior_sd(effect, z)[0]
        y[effect.place] = sd * (sd * effect.score + z[effect.place])
    for i in range(n):
        total = table.offset[i]
        for j in range(n):
            total += matrix[i, j] * y[j]
        x[i] = total
    status = call_for_integer(table.density.function, (size, x, x_bar, value, table.density.table))
    if status:
        return status
    for i in range(n):
        for j in range(n):
            gradient[j] += matrix[i, j] * x_bar[i]
    for k in range(len(effects)):
        effect = effects[k]
        sd, log_slope = _posterior_sd(effect, z)
        by_sd = gradient[effect.place] * (2 * sd * effect.score + z[effect.place])
        value[0] += math.log(sd)
        gradient[effect.sd_place] += log_slope * (1.0 + sd * by_sd)
        gradient[effect.place] *= sd
    return 0
